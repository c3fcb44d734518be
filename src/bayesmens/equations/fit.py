"""A fitted tree equation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.equations import forms
from bayesmens.equations.classical import EquationClassical
from bayesmens.equations.conversion import coefficients_in, response_factor, size_factors
from bayesmens.equations.curves import Curves
from bayesmens.equations.data import read_predictors
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.lookup import LookupTable, lookup_table
from bayesmens.equations.prediction import predict_trees, warn_if_not_positive
from bayesmens.errors import check_choice
from bayesmens.inference.codec import stored
from bayesmens.inference.covariates import Covariate
from bayesmens.inference.fit import Fit
from bayesmens.inference.grouping import GroupFactor, warn_of_near_misses
from bayesmens.inference.linear.likelihood import normal_log_density
from bayesmens.inference.prediction import (
    DEFAULT_CHUNK_ROWS,
    Prediction,
    PredictionTarget,
    PredictOptions,
)
from bayesmens.inference.priors import (
    LocationPrior,
    Normal,
    StudentT,
    location_prior,
    scale_prior,
)
from bayesmens.inference.quantities import as_datatree, flat_draws, quantity
from bayesmens.inference.tails import Shape, is_heavy, tail_df
from bayesmens.tables.ranges import warn_if_outside
from bayesmens.tables.table import Array, Table, TableLike
from bayesmens.tables.units import UnitsLike

_SHAPES: Mapping[str, Shape] = {"identity": "linear", "sqrt": "squared", "log": "exponential"}


@stored("equation_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EquationFit(Fit):
    """The posterior of a `TreeEquation`.

    Attributes
    ----------
    directions
        How each group effect moves the coefficients, if there are groups.
    """

    model: EquationDescription
    classical: EquationClassical

    directions: Array | None = None

    @property
    def group_factors(self) -> tuple[GroupFactor, ...]:
        """The ways in which the trees were grouped."""
        return () if self.model.group is None else (GroupFactor((self.model.group,)),)

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The covariates, with the labels that were fitted."""
        return self.classical.covariates

    @property
    def has_coefficient_error(self) -> bool:
        """Whether the draws carry the error of the coefficients."""
        return True

    @property
    def has_scatter(self) -> bool:
        """Whether the scatter of single trees is known."""
        return True

    def errors_left_out(self) -> list[str]:
        """The errors that a fit would carry and this equation does not, a sentence for each."""
        return []

    @property
    def _not_counted(self) -> str:
        left_out = self.errors_left_out()
        return " ".join(["Not counted:", *left_out]) if left_out else ""

    def predict(
        self,
        new: TableLike,
        *,
        target: PredictionTarget = "new",
        seed: int | None = None,
        client: Any = None,
        chunk_size: int = DEFAULT_CHUNK_ROWS,
    ) -> Prediction:
        """Predict the response of each tree in a table.

        Parameters
        ----------
        new
            The form's predictors, and the group if the model has one. A group that the fit has not
            seen gets one draw from the population of groups for each posterior draw.
        target
            "new" for one new tree; "mean" or "median" for all trees of that size.
        client, chunk_size
            A ``distributed.Client`` to work on, and the rows in each task. Neither changes results.

        Returns
        -------
        Prediction
            Draws for each tree, with ``summary``, ``compare`` and ``total``.

        Examples
        --------
        >>> import bayesmens as bm
        >>> model = bm.TreeEquation("power", units="imperial")
        >>> fit = model.fit(bm.datasets.load("black_cherry"), sampler="exact", seed=1)
        >>> round(fit.predict({"dbh": 15}, target="median", seed=1).summary()["estimate"].item())
        37
        """
        options = PredictOptions.of(target, seed, client, chunk_size)
        table = self.model.table(new)
        trees = read_predictors(self.model.equation_form, table)
        warn_if_outside(self.classical.ranges, trees, table)
        warn_if_not_positive(self.model, self._typical_location(table, trees), table)
        if self.model.group is not None:
            warn_of_near_misses(table.labels(self.model.group), self.posterior["group"].to_numpy())
        return self._predict(table, trees, options)

    def table(
        self,
        dbh: ArrayLike,
        height: ArrayLike | None = None,
        *,
        target: PredictionTarget = "mean",
        prob: float = 0.95,
        at: Mapping[str, object] | None = None,
        seed: int | None = None,
    ) -> LookupTable:
        """A volume or biomass table by dbh and height, with intervals.

        ``at`` fixes any further predictor, and the group: ``{"species": "oak"}``.
        """

        def summary(table: Table, trees: forms.Trees) -> pd.DataFrame:
            return self._predict(table, trees, PredictOptions.of(target, seed)).summary(prob)

        location = self._typical_location
        found = lookup_table(self.classical, summary, location, dbh, height, at, target, prob)
        return replace(found, note=self._not_counted)

    def loo(self) -> Any:
        """ArviZ's leave-one-out score, on the response's own scale so that all forms compare."""
        from arviz_stats import loo

        groups = {"posterior": self.posterior, **self._pointwise_groups()}
        return loo(as_datatree(groups), pointwise=True)

    def as_priors(  # type: ignore[override]
        self,
        coefficients: Sequence[str] | None = None,
        *,
        df: float | None = None,
        units: UnitsLike | None = None,
    ) -> dict[str, LocationPrior]:
        """This posterior as the priors of a later equation of the same form.

        A pooled fit gives the distribution of a new group's coefficients. The priors are
        independent, so by default the intercept is left out: it is tied to the slopes.

        Parameters
        ----------
        coefficients
            Which to give.
        df
            Give Student-t priors with these degrees of freedom, in place of normal ones.
        units
            The later equation's units, if they differ.
        """
        names = self.model.equation_form.coefficients
        wanted = coefficients or [name for name in names if name != "b0"] or names
        draws = self.curves().group_coefficients("", self.run.seed)
        if units is not None:
            draws = coefficients_in(self.model, draws, units)
        priors: dict[str, LocationPrior] = {}
        for name in [wanted] if isinstance(wanted, str) else wanted:
            check_choice("coefficient", name, names)
            mean, sd = draws[names.index(name)].mean(), draws[names.index(name)].std(ddof=1)
            priors[name] = Normal(mean, sd) if df is None else StudentT(df, mean, sd)
        return priors

    def curves(self, units: UnitsLike | None = None) -> Curves:
        """The draws as curves, which take and give ``units`` if those are not the model's."""
        model, posterior, names = self.model, self.posterior, self.model.equation_form.coefficients
        fixed = model.fixed_power
        curves = Curves(
            form=model.equation_form,
            coefficients=np.stack([flat_draws(posterior[name]) for name in names]),
            sigma=flat_draws(posterior["sigma"]),
            power=flat_draws(posterior["variance_power"]) if fixed is None else fixed,
            reference_size=self.classical.reference_size,
        )
        if model.group is not None:
            own = [flat_draws(posterior.get(f"{n}_by_group", posterior[n])).T for n in names]
            each = np.stack(np.broadcast_arrays(*own), axis=1)
            by_group = dict(zip(map(str, posterior["group"].to_numpy()), each, strict=True))
            curves = replace(
                curves,
                by_group=by_group,
                directions=self.directions,
                group_sds=flat_draws(posterior["group_sd"]).T,
            )
        if units is None:
            return curves
        return replace(
            curves,
            input_factors=size_factors(units, model.units),
            output_factor=response_factor(model, units),
        )

    def _typical_location(self, table: Table, trees: forms.Trees) -> Array:
        form, curves = self.model.equation_form, self.curves()
        typical = np.median(curves.coefficients, axis=-1)
        if self.model.group is not None:
            codes, labels = table.groups(self.model.group)
            own = [curves.by_group.get(label, curves.coefficients) for label in labels]
            typical = np.array([np.median(draws, axis=-1) for draws in own])[codes]
        return (forms.design_matrix(form, trees) * typical).sum(axis=-1) + forms.offset_values(
            form, trees
        )

    def _predict(self, table: Table, trees: forms.Trees, options: PredictOptions) -> Prediction:
        prediction = predict_trees(self.model, self.curves(), table, trees, self.run.shape, options)
        return replace(
            prediction,
            caveat=self._not_counted or prediction.caveat,
            heavy={self.model.response: self.has_heavy_predictions()},
            estimate_classically=partial(
                self.classical.predict_checked, table, trees, options.target
            ),
        )

    def has_heavy_predictions(self) -> bool:
        """Whether the trees were too few for a predicted response to have a usable SD."""
        model, form = self.model, self.model.equation_form
        priors = [location_prior(model.priors, name) for name in form.coefficients]
        df = tail_df(self.classical.least_squares.df, scale_prior(model.priors, "sigma"), priors)
        return is_heavy(df, _SHAPES[form.transform])

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if "trees" not in self.data:
            return {}
        return self._pointwise_groups(likelihood=self.can_hold_pointwise(len(self.data["trees"])))

    def _pointwise_groups(self, likelihood: bool = True) -> dict[str, xr.Dataset]:
        model, form = self.model, self.model.equation_form
        table = model.table(self.stored_table("trees", "LOO"))
        name, response = model.response, table.numbers(model.response)
        rows = {model.tree_dim: range(len(table))}
        groups = {"observed_data": xr.Dataset({name: (model.tree_dim, response)}, rows)}
        if likelihood:
            curves = self.curves()
            if model.group is not None:
                curves = curves.for_groups(table.labels(model.group), self.run.seed)
            location, variance = curves.normal(
                {k: v[:, None] for k, v in read_predictors(form, table).items()}
            )
            residuals = forms.transformed(form, response)[:, None] - location
            density = forms.log_jacobian(form, response) + normal_log_density(residuals, variance).T
            pointwise = quantity(density.reshape(*self.run.shape, -1), rows)
            groups["log_likelihood"] = xr.Dataset({name: pointwise})
        return groups
