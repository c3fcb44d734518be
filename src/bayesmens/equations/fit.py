"""A fitted tree equation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmens.equations import forms
from bayesmens.equations.checks import suspects_of
from bayesmens.equations.context import TreeContext, read_context, warn_of_unseen_groups
from bayesmens.equations.data import as_regression
from bayesmens.equations.lookup import LookupTable, lookup_table
from bayesmens.equations.posterior import EquationPosterior
from bayesmens.equations.prediction import predict_trees, warn_if_not_positive
from bayesmens.equations.updating import equation_as_priors
from bayesmens.inference.codec import stored
from bayesmens.inference.prediction import (
    DEFAULT_CHUNK_ROWS,
    Prediction,
    PredictionTarget,
    PredictOptions,
)
from bayesmens.inference.priors import (
    Prior,
    coefficient_prior,
    sd_prior,
)
from bayesmens.inference.quantities import as_datatree
from bayesmens.inference.tails import Shape, is_heavy, tail_df
from bayesmens.tables.ranges import warn_if_outside
from bayesmens.tables.table import Array, Table, TableLike
from bayesmens.tables.tree_options import Exclusions
from bayesmens.tables.tree_status import without_excluded
from bayesmens.tables.units import UnitsLike

_SHAPES: Mapping[str, Shape] = {"identity": "linear", "sqrt": "squared", "log": "exponential"}


@stored("equation_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EquationFit(EquationPosterior):
    """The posterior of a `TreeEquation`.

    Attributes
    ----------
    directions
        How each group effect moves the coefficients, if there are groups.
    factors, suspect_trees
        What `group_factors` and `suspects` give, unless the file that this came from lacks them.
    """

    suspect_trees: pd.DataFrame | None = None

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

    def notes_on_groups(self) -> list[str]:
        """Which group SDs are those of the average tree, and not of their bare coefficient."""
        if self.directions is None:
            return []
        rows = self.classical.coefficient_rows
        levels = [rows[k] for k in np.flatnonzero(np.count_nonzero(self.directions, axis=1) > 1)]
        prefix = "" if len(self.group_factors) == 1 else "…, "
        return [
            f"group_sd[{prefix}{name}] is the SD of the groups' levels at the average tree."
            for name in levels
        ]

    def heading(self) -> list[str]:
        return [*super().heading(), *self.notes_on_groups()]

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
        exclude: Exclusions | None = None,
    ) -> Prediction:
        """Predict the response of each tree in a table.

        Parameters
        ----------
        new
            The form's predictors, and the model's groups and covariates. A group that the fit has
            not seen gets one draw from the population of groups for each posterior draw, which all
            its trees share.
        target
            "new" for one new tree; "mean" or "median" for all trees of that size.
        client, chunk_size
            A ``distributed.Client`` to work on, and the rows in each task. Neither changes results.
        exclude
            Trees to leave out, by a column of theirs: ``{"status": ["dead"]}``.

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
        table = without_excluded(self.model.new_rows(new), exclude)
        trees = self.classical.read_trees(table)
        context = read_context(self, table)
        self._warn_of_trees(table, trees)
        warn_of_unseen_groups(self, context, table, only_misspelt=True)
        return self._predict(table, trees, context, options, exclude)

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

        ``at`` fixes any further predictor, covariate and group: ``{"species": "oak"}``. A group
        that it does not name is one that the fit has not seen.
        """

        def summary(table: Table, trees: forms.Trees) -> pd.DataFrame:
            context = read_context(self, table, required=False)
            warn_of_unseen_groups(self, context, table, only_misspelt=True)
            options = PredictOptions.of(target, seed)
            return self._predict(table, trees, context, options).summary(prob)

        location = self._typical_location
        found = lookup_table(self.classical, summary, location, dbh, height, at, target, prob)
        unnamed = [factor.name for factor in self.group_factors if factor.name not in (at or {})]
        whose = f"For a {' and '.join(unnamed)} that the fit has not seen." if unnamed else ""
        return replace(found, note=self._not_counted or whose)

    def suspects(self) -> pd.DataFrame:
        """The felled trees that the others contradict.

        Returns
        -------
        DataFrame
            Indexed as the table was, and empty if there are none. It has the response as
            ``observed``, and as ``expected`` from the other trees; their gap in SDs
            (``studentised``); and its ``p_value``, multiplied by the number of trees.

        Examples
        --------
        >>> import bayesmens as bm
        >>> model = bm.TreeEquation("power", units="imperial")
        >>> model.fit(bm.datasets.load("black_cherry"), sampler="exact", seed=1).suspects().empty
        True
        """
        if self.suspect_trees is not None:
            return self.suspect_trees.copy()
        table, trees = self._felled("suspects()")
        return suspects_of(self.model, table, trees, as_regression(self.model, trees))

    def without_data(self) -> Self:
        return replace(self, data={}, suspect_trees=None)

    def loo(self) -> Any:
        """ArviZ's leave-one-out score, on the response's own scale so that all forms compare."""
        from arviz_stats import loo

        groups = {"posterior": self.posterior, **self._pointwise_groups()}
        return loo(as_datatree(groups), pointwise=True)

    def as_priors(
        self,
        coefficients: Sequence[str] | None = None,
        *,
        joint: bool = False,
        df: float | None = None,
        units: UnitsLike | None = None,
    ) -> dict[Any, Prior]:
        """This posterior as the priors of a later equation of the same form.

        A pooled fit gives the distribution of a new group's coefficients.

        Parameters
        ----------
        coefficients
            Which to give. Independent priors leave out the intercept by default, since it is tied
            to the slopes.
        joint
            Give one `MvNormal` on all the coefficients, with their correlations, and a `LogNormal`
            on sigma unless the variance power was sampled. That updates a fit with more trees of
            the same population.
        df
            Give independent Student-t priors with these degrees of freedom.
        units
            The later equation's units, if they differ.

        Returns
        -------
        dict
            For ``priors=``.

        Examples
        --------
        >>> import bayesmens as bm
        >>> model = bm.TreeEquation("power", units="imperial")
        >>> fit = model.fit(bm.datasets.load("black_cherry"), sampler="exact", seed=1)
        >>> list(fit.as_priors()), list(fit.as_priors(joint=True))
        (['b1'], [('b0', 'b1'), 'sigma'])
        """
        rows, seed = self.classical.coefficient_rows, self.run.seed
        return equation_as_priors(
            self.model,
            self.curves(),
            rows,
            coefficients,
            joint=joint,
            df=df,
            units=units,
            seed=seed,
        )

    def has_heavy_predictions(self) -> bool:
        """Whether the trees were too few for a predicted response to have a usable SD."""
        model, (_, flat_df) = self.model, self.classical.residual
        priors = [coefficient_prior(model.priors, row) for row in self.classical.coefficient_rows]
        df = tail_df(flat_df, sd_prior(model.priors, "sigma"), priors)
        return is_heavy(df, _SHAPES[model.equation_form.transform])

    def _warn_of_trees(self, table: Table, trees: forms.Trees) -> None:
        warn_if_outside(self.classical.ranges, trees, table)
        warn_if_not_positive(self.model, self._typical_location(table, trees), table)

    def _typical_location(self, table: Table, trees: forms.Trees) -> Array:
        context = read_context(self, table, required=False)
        curves = self.curves().central(np.median).at(context, slice(None), self.run.seed)
        location, _ = curves.normal({name: values[:, None] for name, values in trees.items()})
        return location[:, 0]

    def _predict(
        self,
        table: Table,
        trees: forms.Trees,
        context: TreeContext,
        options: PredictOptions,
        exclude: Exclusions | None = None,
    ) -> Prediction:
        prediction = predict_trees(
            self.model, self.curves(), table, trees, context, self.run.shape, options, exclude
        )
        return replace(
            prediction,
            caveat=self._not_counted or prediction.caveat,
            heavy={self.model.response: self.has_heavy_predictions()},
            estimate_classically=partial(
                self.classical.predict_checked, table, trees, options.target
            ),
        )
