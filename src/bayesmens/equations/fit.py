"""A fitted tree equation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.equations import forms
from bayesmens.equations.classical import EquationClassical, fit_classical
from bayesmens.equations.conversion import coefficients_in, response_factor, size_factors
from bayesmens.equations.curves import Curves
from bayesmens.equations.lookup import LookupTable, lookup_table
from bayesmens.equations.prediction import predict_trees, warn_if_not_positive, warn_of_near_misses
from bayesmens.equations.trees import as_regression, read_felled, read_predictors
from bayesmens.errors import check_choice
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.linear import Regression, RegressionDraws, sample_regressions
from bayesmens.inference.linear.influence import prior_influence, warn_of_conflict
from bayesmens.inference.prediction import DEFAULT_CHUNK_ROWS, Prediction
from bayesmens.inference.priors import (
    LocationPrior,
    Normal,
    StudentT,
    location_prior,
    scale_prior,
    scale_table,
)
from bayesmens.inference.quantities import flat_draws, quantity, variable_name
from bayesmens.inference.run import Run, chosen_seed
from bayesmens.tables.ranges import warn_if_outside
from bayesmens.tables.table import Array, Table, TableLike
from bayesmens.tables.units import UnitsLike

if TYPE_CHECKING:
    from bayesmens.equations.model import TreeEquation


@stored("equation_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EquationFit(Fit):
    """The posterior of a `TreeEquation`.

    Attributes
    ----------
    prior_influence
        For each coefficient with a prior: the estimate from the data alone, its distance ``z`` from
        the prior with the ``p_value`` of that, and the ``prior_share`` of the precision.
    directions
        How each group effect moves the coefficients, if there are groups.
    """

    model: "TreeEquation"
    classical: EquationClassical
    prior_influence: pd.DataFrame
    directions: Array | None = None

    def predict(
        self,
        new: TableLike,
        *,
        target: str = "new",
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
        """
        table = self.model._read(new)
        trees = read_predictors(self.model._form, table)
        warn_if_outside(self.classical.ranges, trees, table)
        warn_if_not_positive(self.model, self._typical_location(table, trees), table)
        if self.model.group is not None:
            warn_of_near_misses(table.labels(self.model.group), self.posterior["group"].to_numpy())
        return self._predict(table, trees, target, seed, _client=client, _chunk_size=chunk_size)

    def table(
        self,
        dbh: ArrayLike,
        height: ArrayLike | None = None,
        *,
        target: str = "mean",
        prob: float = 0.95,
        at: Mapping[str, object] | None = None,
        seed: int | None = None,
    ) -> LookupTable:
        """A volume or biomass table by dbh and height, with intervals.

        ``at`` fixes any further predictor, and the group: ``{"species": "oak"}``.
        """

        def summary(table: Table, trees: forms.Trees) -> pd.DataFrame:
            return self._predict(table, trees, target, seed).summary(prob)

        return lookup_table(self.classical, summary, dbh, height, at, target, prob)

    def loo(self) -> Any:
        """ArviZ's leave-one-out score, on the response's own scale so that all forms compare."""
        from arviz_stats import loo

        groups = {"posterior": self.posterior, **self._pointwise_groups()}
        return loo(xr.DataTree.from_dict(groups), pointwise=True)

    def as_priors(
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
        names = self.model._form.coefficients
        wanted = coefficients or [name for name in names if name != "b0"] or names
        draws = self._curves().group_coefficients("", self.run.seed)
        if units is not None:
            draws = coefficients_in(self.model, draws, units)
        priors: dict[str, LocationPrior] = {}
        for name in [wanted] if isinstance(wanted, str) else wanted:
            check_choice("coefficient", name, names)
            mean, sd = draws[names.index(name)].mean(), draws[names.index(name)].std(ddof=1)
            priors[name] = Normal(mean, sd) if df is None else StudentT(df, mean, sd)
        return priors

    def _curves(self, units: UnitsLike | None = None) -> Curves:
        """The draws as curves, which take and give ``units`` if those are not the model's."""
        model, posterior, names = self.model, self.posterior, self.model._form.coefficients
        fixed = model._fixed_power
        curves = Curves(
            form=model._form,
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
        form, curves = self.model._form, self._curves()
        typical = np.median(curves.coefficients, axis=-1)
        if self.model.group is not None:
            codes, labels = table.groups(self.model.group)
            own = [curves.by_group.get(label, curves.coefficients) for label in labels]
            typical = np.array([np.median(draws, axis=-1) for draws in own])[codes]
        return (forms.design_matrix(form, trees) * typical).sum(axis=-1) + forms.offset_values(
            form, trees
        )

    def _predict(
        self, table: Table, trees: forms.Trees, target: str, seed: int | None, **options: Any
    ) -> Prediction:
        return predict_trees(
            self.model,
            self._curves(),
            table,
            trees,
            target,
            self.run.shape,
            chosen_seed(seed),
            heavy=self._has_heavy_predictions(),
            classical=partial(self.classical._predict, table, trees, target),
            **options,
        )

    def _has_heavy_predictions(self) -> bool:
        """A t has an SD above 2 df, and its square above 4.

        Its exponential never has one, but above 5 df the part to blame is too far out to be drawn.
        """
        most_df = {"identity": 2, "sqrt": 4, "log": 5}[self.model._form.transform]
        return _tail_df(self.model, self.classical.least_squares.df) <= most_df

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if "trees" not in self.data:
            return {}
        return self._pointwise_groups(likelihood=self._can_hold_pointwise(len(self.data["trees"])))

    def _pointwise_groups(self, likelihood: bool = True) -> dict[str, xr.Dataset]:
        model, form = self.model, self.model._form
        table = model._read(self._stored_table("trees", "LOO"))
        response, rows = table.numbers(model.response), {model._tree_dim: range(len(table))}
        name = variable_name(model.response)
        groups = {"observed_data": xr.Dataset({name: (model._tree_dim, response)}, rows)}
        if likelihood:
            curves = self._curves()
            if model.group is not None:
                curves = curves.for_groups(table.labels(model.group), self.run.seed)
            location, variance = curves.normal(
                {k: v[:, None] for k, v in read_predictors(form, table).items()}
            )
            squares = (forms.transformed(form, response)[:, None] - location) ** 2 / variance
            density = (
                forms.log_jacobian(form, response)
                - 0.5 * (squares + np.log(2 * np.pi * variance)).T
            )
            pointwise = quantity(density.reshape(*self.run.shape, -1), rows)
            groups["log_likelihood"] = xr.Dataset({name: pointwise})
        return groups


def fit_equation(model: "TreeEquation", run: Run, table: Table) -> EquationFit:
    """Check the trees, and sample."""
    trees = read_felled(model, table)
    regression = as_regression(model, trees)
    classical = fit_classical(model, trees, "wls", regression)
    (draws,), statistics = sample_regressions([regression], run)
    influence = prior_influence(regression, draws)
    warn_of_conflict(influence, model.priors)
    return EquationFit(
        model=model,
        run=run,
        posterior=_posterior(model, regression, draws, trees.groups),
        classical=classical,
        sample_stats=statistics,
        data={"trees": table.checked()},
        prior_influence=influence,
        directions=regression.groups.directions if regression.groups else None,
    )


def _posterior(
    model: "TreeEquation", regression: Regression, draws: RegressionDraws, groups: tuple[str, ...]
) -> xr.Dataset:
    heavy = _tail_df(model, regression.least_squares.df) <= 2
    variables = {
        name: quantity(draws.coefficients[..., k], heavy=heavy and name not in model.priors)
        for k, name in enumerate(regression.terms)
    }
    variables["sigma"] = quantity(draws.sigma, heavy=heavy)
    if draws.power is not None:
        variables["variance_power"] = quantity(draws.power)
    if regression.groups and draws.effects is not None and draws.group_sds is not None:
        variables["group_sd"] = quantity(draws.group_sds, {"varying": model._varying})
        for name in model._varying:
            k = regression.terms.index(name)
            own = draws.coefficients[..., k, None] + draws.effects @ regression.groups.directions[k]
            variables[f"{name}_by_group"] = quantity(own, {"group": groups}, row=name)
    return xr.Dataset(variables)


def _tail_df(model: "TreeEquation", residual_df: int) -> float:
    """The degrees of freedom of the posterior's t tails. Each proper prior adds some."""
    shape, _, half_t_df, _ = scale_table([scale_prior(model.priors, "sigma")])[0]
    proper = sum(
        location_prior(model.priors, name) is not None for name in model._form.coefficients
    )
    return residual_df + proper + 2 * shape + half_t_df
