"""Rows that the rest contradict, and whether the residuals reject a fixed variance power.

A row's externally studentised residual compares it with what the other rows predict, and under
the model has a t distribution (Cook and Weisberg 1982). With groups, the other rows of its groups
share in the prediction. Priors play no part.
"""

from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing, plural, warn
from bayesmens.inference.linear.approximation import Approximation, approximate
from bayesmens.inference.linear.least_squares import unit_columns
from bayesmens.inference.linear.mixed import Absorber
from bayesmens.inference.linear.regression import STUDENT_T_DF, Regression
from bayesmens.tables.table import Array

SUSPECT_COLUMNS = ("observed", "expected", "studentised", "p_value")
_SUSPECT_BELOW = 0.001
# Real residuals have heavier tails than a normal, and thousands of rows reach far into them.
_MOST_DF = 25
_LOOK_AHEAD = 2  # rows set aside on trial, since a few gross errors hide one another
_MOST_SHARE = 0.2  # of the degrees of freedom, that may be set aside
_HOPELESS_ABOVE = 0.5  # such a row is too ordinary to be hiding another
_MOST_FOUND = 200
_LEAST_DF = 2
_SD_PER_SCALE = 1.2  # of normal errors that are fitted as a t with 4 df
_MOST_NAMED = 5
_POWER_REJECTED_BELOW = 0.001
_LEAST_POWER_SHIFT = 0.25  # less than this hardly moves an interval, however sure it is

# Several checks of one regression start from the same fit.
_ROBUST_FITS: WeakKeyDictionary[Regression, Approximation] = WeakKeyDictionary()


class PowerTest(NamedTuple):
    """What the residuals would add to a fixed variance power, and the chance of so much."""

    shift: float
    p_value: float

    @property
    def rejects(self) -> bool:
        return self.p_value < _POWER_REJECTED_BELOW and abs(self.shift) > _LEAST_POWER_SHIFT


class _Residuals:
    """The rows' weighted residuals, from which rows can be set aside one at a time.

    They are P · y for a symmetric P, whose diagonal is `shares`. Setting a row aside takes one
    outer product from P.
    """

    def __init__(self, regression: Regression) -> None:
        weights, ratios = _robust_scales(regression)
        count = len(weights)
        self.roots = np.sqrt(weights)
        self._absorber = Absorber(regression, weights, ratios)
        self._basis = np.linalg.qr(unit_columns(self._absorber.residuals(regression.design)))[0]
        self._taken = np.empty((count, 0))
        whole = self._project(regression.response - regression.design @ regression.centre)
        self.values, self.squares = whole[:count], float(whole @ whole)
        self.shares = 1 - self._absorber.row_leverages() - np.square(self._basis[:count]).sum(1)
        self.df = regression.least_squares.df
        self._rounding_error = 1e-14 * self.squares

    @property
    def is_testable(self) -> Array:
        """False for a row that is set aside, or that alone fits a coefficient."""
        return self.shares > 1e-10

    def studentised(self) -> Array:
        standard = self.values / np.sqrt(np.where(self.is_testable, self.shares, np.inf))
        others = np.maximum(self.squares - standard**2, self._rounding_error)
        return standard / np.sqrt(others / (self.df - 1))

    def set_aside(self, row: int) -> None:
        alone = np.zeros(len(self.roots))
        alone[row] = 1 / self.roots[row]
        column = self._project(alone)[: len(alone)] - self._taken @ self._taken[row]
        column /= np.sqrt(column[row])
        standard = self.values[row] / column[row]
        self.values = self.values - standard * column
        self.shares = self.shares - column**2
        self.shares[row] = 0.0
        self.squares -= standard**2
        self.df -= 1
        self._taken = np.column_stack([self._taken, column])

    def _project(self, column: Array) -> Array:
        left = self._absorber.residuals(column[:, None])[:, 0]
        return left - self._basis @ (self._basis.T @ left)


def find_suspects(regression: Regression, index: pd.Index | None = None) -> pd.DataFrame:
    """The rows that the rest contradict, in the order in which they were found.

    Parameters
    ----------
    index
        The user's label of each row.

    Returns
    -------
    DataFrame
        The response as ``observed``, and as ``expected`` from the rows that are not worse, both on
        the regression's scale; the ``studentised`` residual; and its ``p_value``, multiplied by the
        number of rows. A row is listed if that is below 0.001, or if it hides a row whose is.
    """
    found = _search(regression) if _has_scatter(regression) else {}
    labels = pd.RangeIndex(len(regression.response)) if index is None else index
    rows = np.array(list(found), dtype=int)
    return pd.DataFrame(
        list(found.values()), index=labels[rows], columns=SUSPECT_COLUMNS, dtype=float
    )


def warn_of_suspects(
    suspects: pd.DataFrame,
    regression: Regression,
    response: str,
    remedy: str = "",
    *,
    where: str | None = None,
) -> None:
    """Name the rows of `find_suspects`, if there are any; by ``where``, if that is given."""
    if suspects.empty:
        return
    rows = where or f"{plural('row', len(suspects))} {listing(suspects.index, _MOST_NAMED)}"
    if regression.error_df is not None:
        remedy = "The Student-t errors give such rows little weight."
    warn(
        f"The other {regression.what} contradict the {response} of {rows}, by up to "
        f"{suspects['studentised'].abs().max():.3g} standard deviations. Look for a slip in its "
        f"value or its predictors; suspects() has the details. {remedy}".strip()
    )


def power_test(regression: Regression, log_size: Array) -> PowerTest:
    """Whether the scatter still changes with size, once the weights are allowed for.

    The test is of the rank correlation between the sizes and the absolute studentised residuals,
    which heavy tails do not upset. The shift is the slope of the log squared residuals on log size.
    """
    from scipy import special, stats

    if not _has_scatter(regression):
        return PowerTest(0.0, 1.0)
    residuals = _Residuals(regression)
    for row in _search(regression):
        residuals.set_aside(row)
    kept = residuals.is_testable
    sizes, errors = log_size[kept], np.abs(residuals.studentised()[kept])
    if len(sizes) < 4 or not np.ptp(sizes) or not np.ptp(errors):
        return PowerTest(0.0, 1.0)
    correlation = np.corrcoef(stats.rankdata(sizes), stats.rankdata(errors))[0, 1]
    p_value = 2 * special.ndtr(-abs(correlation) * np.sqrt(len(sizes) - 1))
    floored = np.maximum(errors, 0.01 * errors.mean())  # a residual near zero has a wild logarithm
    shift = np.polyfit(sizes - sizes.mean(), 2 * np.log(floored), 1)[0]
    return PowerTest(float(shift), float(p_value))


def _has_scatter(regression: Regression) -> bool:
    if not regression.has_least_squares:
        return False
    return regression.least_squares.df > _LEAST_DF and regression.least_squares.residual_ss > 0


def _search(regression: Regression) -> dict[int, tuple[float, ...]]:
    """Set the worst row aside, again and again, as in Rosner's (1983) test for many outliers."""
    from scipy import special

    residuals = _Residuals(regression)
    count = len(regression.response)
    tried: dict[int, tuple[float, ...]] = {}
    confirmed = 0
    for _ in range(max(1, min(int(_MOST_SHARE * residuals.df), _MOST_FOUND))):
        studentised = residuals.studentised()
        row = int(np.abs(studentised).argmax())
        if not studentised[row]:
            break
        tail = special.stdtr(min(residuals.df - 1, _MOST_DF), -abs(studentised[row]))
        p_value = min(2 * count * tail, 1.0)
        observed = regression.response[row]
        gap = residuals.values[row] / residuals.shares[row] / residuals.roots[row]
        tried[row] = (observed, observed - gap, studentised[row], p_value)
        if p_value < _SUSPECT_BELOW:
            confirmed = len(tried)
        elif p_value > _HOPELESS_ABOVE or len(tried) > confirmed + _LOOK_AHEAD:
            break
        residuals.set_aside(row)
    return dict(list(tried.items())[:confirmed])


def _robust_scales(regression: Regression) -> tuple[Array, Array]:
    """The rows' weights, and the group SDs over the residual SD, by a fit that resists outliers."""
    if regression.groups is None and regression.power is None:
        return regression.weights_at(), np.empty(0)
    if (near := _ROBUST_FITS.get(regression)) is None:
        try:
            near = approximate(replace(regression.without_priors(), error_df=STUDENT_T_DF))
        except DataError:  # most rows fit exactly
            near = approximate(replace(regression.without_priors(), error_df=None))
        _ROBUST_FITS[regression] = near
    return regression.weights_at(near.power), near.group_sds / (_SD_PER_SCALE * near.sigma)
