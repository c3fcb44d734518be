"""The posterior of grade yields, which holds no prices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.grades import composition, normal
from bayesmens.grades.classical import GradeRegressions
from bayesmens.grades.data import read_logs
from bayesmens.grades.description import PARTS, GradeDescription
from bayesmens.grades.prices import PricesLike, read_prices
from bayesmens.grades.value import PosteriorValue
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.free_variables import log_coefficient_priors
from bayesmens.inference.prediction import (
    DEFAULT_CHUNK_ROWS,
    Prediction,
    PredictionTarget,
    PredictOptions,
)
from bayesmens.inference.quantities import (
    as_rows,
    flat_draws,
    has_heavy_tails,
    quantity,
    variable_name,
)
from bayesmens.tables.table import Array, TableLike


@stored("grade_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GradeFit(Fit):
    """Draws of each grade's share of a log. ``centre`` is the predictors' mean, after a zero."""

    model: GradeDescription
    classical: GradeRegressions
    centre: Array

    def value(self, prices: PricesLike, base: str | None = None) -> PosteriorValue:
        """The regression of value on the predictors under these prices, with no refitting.

        Parameters
        ----------
        prices
            A dict by grade; or a table (or its path) with a column for each grade and a row for
            each price list, named by its index or by one further column. In a dict or an
            ``xarray.Dataset``, a price may be an array of draws, taken as independent of the fit.
        base
            The grade whose price divides the others, which gives the quality index. With None the
            result is in the prices' units, such as dollars per thousand board feet.
        """
        return PosteriorValue(self.classical, read_prices(prices, self.model.grades, base), self)

    def log_values(self, prices: PricesLike, base: str | None = None) -> pd.DataFrame:
        """Each fitted log's own value or quality index, from the lumber that it gave.

        Parameters
        ----------
        prices, base
            As for `value`. Prices that are draws count by their mean.

        Returns
        -------
        DataFrame
            A row for each log: its predictors, and a column for each price list.

        Examples
        --------
        >>> import bayesmens as bm
        >>> prices = {"fas": 125, "select": 100, "common_1": 80, "common_2": 50, "common_3": 30}
        >>> model = bm.GradeYield(list(prices), ["dib"])
        >>> fit = model.fit(bm.datasets.load("log_grades"), sampler="exact", seed=1)
        >>> list(fit.log_values(prices, base="common_1"))
        ['dib', 'quality_index']
        """
        lists = read_prices(prices, self.model.grades, base)
        logs = read_logs(self.model, *self.reopened("Each log's own value"))
        values = np.column_stack([logs.design[:, 1:], logs.shares @ lists.values.mean(axis=1).T])
        rows = pd.RangeIndex(1, len(values) + 1, name="log")
        return pd.DataFrame(values, rows, [*self.model.predictors, *lists.quantities])

    def predict(
        self,
        new: TableLike,
        target: PredictionTarget = "new",
        seed: int | None = None,
        *,
        client: Any = None,
        chunk_size: int = DEFAULT_CHUNK_ROWS,
    ) -> Prediction:
        """Each log's share by grade: of a "new" one, or the "mean" of logs like it.

        ``total`` with each log's board feet as weights gives the board feet in each grade.

        Parameters
        ----------
        new
            A row for each log, with the predictors.
        client, chunk_size
            A ``distributed.Client`` to work on, and the rows in each task. Neither changes results.

        Returns
        -------
        Prediction
            Draws of each grade's share of each log.
        """
        options = PredictOptions.of(target, seed, client, chunk_size)
        table = self.model.new_rows(new, "new logs")
        rows, design = self.classical.new_logs(table, target)
        if self.model.family == "normal":
            self.classical.warn_if_impossible(rows, design)
        return self.predict_checked(rows, design, options).about(table)

    def predict_checked(self, rows: pd.Index, design: Array, options: PredictOptions) -> Prediction:
        """`predict`, for logs that have been read and warned of."""
        target = options.target
        shares, inputs = self._simulator(design, target)
        grades = tuple(self.model.grades)
        return Prediction(
            rows=rows,
            options=options,
            simulate=partial(_simulate, grades, shares, inputs, target == "new"),
            shape=self.run.shape,
            quantities=grades,
            additive=grades,
            bounded=self.model.family != "normal",
            estimate_classically=partial(self.classical.predict_checked, rows, design, target),
            heavy=dict.fromkeys(grades, self.is_heavy),
        )

    def _simulator(
        self, design: Array, target: PredictionTarget
    ) -> tuple[Callable[..., Array], Array]:
        """A function that gives shares with axes (grade, log, sample), and its predictors."""
        if self.model.family == "normal":
            covariance = flat_draws(self.posterior["covariance"])[:, :-1, :-1]
            lower = np.linalg.cholesky(covariance) if target == "new" else None
            return partial(normal.simulate_shares, self.coefficients.T, lower), design
        if target == "median":
            raise DataError("Median shares do not sum to one. Use target='mean' or 'new'.")
        simulate = partial(composition.simulate_shares, self.composition_parameters())
        return simulate, design - self.centre

    @cached_property
    def coefficients(self) -> Array:
        """B, with axes (grade, term, sample)."""
        return np.array([flat_draws(line).T for line in self._lines])

    @cached_property
    def is_heavy(self) -> bool:
        return any(map(has_heavy_tails, self._lines))

    @property
    def _lines(self) -> list[xr.DataArray]:
        return [self.posterior[variable_name(grade)] for grade in self.model.grades]

    def composition_parameters(self) -> Array:
        names = (*PARTS, "log_precision")
        return np.dstack([flat_draws(self.posterior[name]) for name in names])

    def to_arviz(self, seed: int | None = None) -> xr.DataTree:
        """`Fit.to_arviz`, with a variable for each grade's share.

        A log's shares sum to one, so they are left out together: each grade's log likelihood is
        the whole log's, and ArviZ's ``loo`` gives the same score for any ``var_name``.
        """
        tree = super().to_arviz(seed)
        names = [variable_name(grade) for grade in self.model.grades]
        for group in ("observed_data", "posterior_predictive"):
            shares = tree[group].to_dataset()["shares"]
            tree[group] = shares.assign_coords(grade=names).to_dataset("grade")
        by_log = tree["log_likelihood"]["shares"]
        tree["log_likelihood"] = xr.Dataset(dict.fromkeys(names, by_log))
        return tree

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if not self.data:
            return {}
        design, shares = read_logs(self.model, *self.reopened("The likelihood"))
        logs = {"log": range(len(design))}
        coords = {**logs, "grade": list(self.model.grades)}
        groups = {"observed_data": xr.Dataset({"shares": (("log", "grade"), shares)}, coords)}
        if not self.can_hold_pointwise(shares.size):
            return groups
        if self.model.family == "normal":
            covariance = flat_draws(self.posterior["covariance"])
            density = normal.log_likelihood(self.coefficients.T, covariance, design, shares)
        else:
            parameters = self.composition_parameters()
            density = composition.log_likelihood(parameters, design - self.centre, shares)
        pointwise = quantity(density.reshape(*self.run.shape, -1), logs)
        return groups | {"log_likelihood": xr.Dataset({"shares": pointwise})}

    def _replicates(self, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        design = read_logs(self.model, *self.reopened("The likelihood")).design
        shares, inputs = self._simulator(design, "new")
        drawn = shares(inputs, rng).T.reshape(*self.run.shape, len(design), -1)
        return {"shares": quantity(drawn, {"log": range(len(design)), "grade": self.model.grades})}

    def _free_variables(self) -> dict[str, xr.DataArray]:
        variables = {row: quantity(values) for row, values in self._by_row().items()}
        if self.model.family == "normal":
            covariance = self.posterior["covariance"].to_numpy()
            variables |= normal.bartlett_variables(self.model.priors, covariance)
        return variables

    def _log_prior(self) -> dict[str, xr.DataArray]:
        model, by_row = self.model, self._by_row()
        if model.family != "normal":
            design = read_logs(model, *self.reopened("The prior")).design
            filled = composition.filled_priors(model.priors, model.grades, model.predictors, design)
            return log_coefficient_priors(filled, by_row)
        terms = log_coefficient_priors({row: model.prior_on(row) for row in by_row}, by_row)
        density = normal.log_covariance_prior(model.priors, self.posterior["covariance"].to_numpy())
        return terms | {"covariance": quantity(density)}

    def _by_row(self) -> dict[str, Array]:
        """The draws of each row that takes a prior, sigma aside."""
        rows, values, _ = as_rows(self.posterior)
        wanted = self.model.parameters.locations
        return {row: own for row, own in zip(rows, values, strict=True) if row in wanted}


def _simulate(
    grades: Sequence[str],
    shares: Callable[..., Array],
    design: Array,
    is_new: bool,
    rows: slice,
    rng: np.random.Generator,
) -> dict[str, Array]:
    return dict(zip(grades, shares(design[rows], rng if is_new else None), strict=True))
