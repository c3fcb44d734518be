"""The posterior of grade yields, which holds no prices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.grades import composition, normal
from bayesmens.grades.classical import GradeRegressions
from bayesmens.grades.prices import PricesLike, read_prices
from bayesmens.grades.value import PosteriorValue
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.prediction import Prediction
from bayesmens.inference.quantities import flat_draws, quantity, variable_name
from bayesmens.inference.run import chosen_seed
from bayesmens.tables.table import Array, TableLike

if TYPE_CHECKING:
    from bayesmens.grades.model import GradeYield


@stored("grade_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GradeFit(Fit):
    """Draws of each grade's share of a log. ``centre`` is the predictors' mean, after a zero."""

    model: "GradeYield"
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

    def predict(self, new: TableLike, target: str = "new", seed: int | None = None) -> Prediction:
        """Each log's share by grade: of a "new" one, or the "mean" of logs like it.

        ``total`` with each log's board feet as weights gives the board feet in each grade.
        """
        rows, design = self.classical._new_logs(new, target)
        if self.model.family == "normal":
            self.classical._warn_if_impossible(rows, design)
        return self._predict(rows, design, target, seed)

    def _predict(self, rows: pd.Index, design: Array, target: str, seed: int | None) -> Prediction:
        shares: Callable[..., Array]
        if self.model.family == "normal":
            covariance = flat_draws(self.posterior["covariance"])[:, :-1, :-1]
            lower = np.linalg.cholesky(covariance) if target == "new" else None
            shares, inputs = partial(normal.simulate_shares, self._coefficients.T, lower), design
        elif target == "median":
            raise DataError("Median shares do not sum to one. Use target='mean' or 'new'.")
        else:
            shares = partial(composition.simulate_shares, self._composition_parameters())
            inputs = design - self.centre
        grades = tuple(self.model.grades)
        return Prediction(
            rows=rows,
            target=target,
            seed=chosen_seed(seed),
            _simulate=partial(_simulate, grades, shares, inputs, target == "new"),
            _shape=self.run.shape,
            _quantities=grades,
            _additive=grades,
            _bounded=self.model.family != "normal",
            _classical=partial(self.classical._predict, rows, design, target),
            _heavy=dict.fromkeys(grades, np.full(len(rows), self._is_heavy)),
        )

    @cached_property
    def _coefficients(self) -> Array:
        """B, with axes (grade, term, sample)."""
        return np.array([flat_draws(line).T for line in self._lines])

    @cached_property
    def _is_heavy(self) -> bool:
        return any("heavy_tails" in line.attrs for line in self._lines)

    @property
    def _lines(self) -> list[xr.DataArray]:
        return [self.posterior[variable_name(grade)] for grade in self.model.grades]

    def _composition_parameters(self) -> Array:
        names = (*composition.PARTS, "log_precision")
        return np.dstack([flat_draws(self.posterior[name]) for name in names])

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if not self.data:
            return {}
        _, design, shares = self.model._read(self.data["logs"])
        logs = {"log": range(len(design))}
        coords = {**logs, "grade": list(self.model.grades)}
        groups = {"observed_data": xr.Dataset({"shares": (("log", "grade"), shares)}, coords)}
        if not self._can_hold_pointwise(shares.size):
            return groups
        if self.model.family == "normal":
            covariance = flat_draws(self.posterior["covariance"])
            density = normal.log_likelihood(self._coefficients.T, covariance, design, shares)
        else:
            parameters = self._composition_parameters()
            density = composition.log_likelihood(parameters, design - self.centre, shares)
        pointwise = quantity(density.reshape(*self.run.shape, -1), logs)
        return groups | {"log_likelihood": xr.Dataset({"shares": pointwise})}


def _simulate(
    grades: Sequence[str],
    shares: Callable[..., Array],
    design: Array,
    is_new: bool,
    rows: slice,
    rng: np.random.Generator,
) -> dict[str, Array]:
    return dict(zip(grades, shares(design[rows], rng if is_new else None), strict=True))
