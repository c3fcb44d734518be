"""A regression as plain arrays for the kernels, and their results as its draws.

The unknowns are the effects, the largest factor's first, and then γ, with β = centre + basis · γ.
In that order a nested factor adds no entry to the Cholesky factor. A crossed one fills its own
block, so the cost is linear in the largest factor and cubic only in a smaller, crossed one.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesmens.inference.linear.approximation import Approximation, approximate, normal_priors
from bayesmens.inference.linear.regression import Regression, RegressionDraws
from bayesmens.inference.priors import (
    CoefficientPrior,
    LogNormal,
    Normal,
    SdPrior,
    is_bounded,
    scale_table,
    support,
)
from bayesmens.tables.table import Array

# The columns of a coefficient's or the power's prior. The first three are `location_table`'s, and
# for a LogNormal they describe the logarithm.
MEAN, INVERSE_SCALE, DF, LOWER, UPPER, IS_LOG = range(6)
# Those of a scale's prior. The first four are `scale_table`'s.
SHAPE, RATE, HALF_T_DF, HALF_T_SCALE, LOG_MEDIAN, INVERSE_LOG_SD = range(6)


class Pattern(NamedTuple):
    """A lower triangle by columns: column j's entries are in rows[starts[j] : starts[j + 1]]."""

    starts: Array
    rows: Array


class Rows(NamedTuple):
    """The data, with each row multiplied by the root of its fixed weight."""

    dense: Array  # (row, column): design · basis, and then the residual from the centre
    loadings: Array  # (row, effect): what each of the row's effects is multiplied by
    unknowns: Array  # (row, effect): which unknown each is, in rising order
    places: Array  # (row, pair of effects): the pair's entry in the pattern
    log_size: Array  # empty unless the power is sampled
    error_df: float  # 0 for normal errors


class PriorTables(NamedTuple):
    """The priors, in the order of the unknowns."""

    centre: Array
    basis: Array  # upper triangular, with the bounded coefficients last
    coefficients: Array  # a row of a joint prior is flat here
    joint: Array  # (row, column): the joint priors' log density is −|joint · (−γ, 1)|² / 2
    scales: Array  # sigma's, and then each effect's
    power: Array


@dataclass(frozen=True, eq=False)
class Layout:
    """All that the two samplers share."""

    regression: Regression
    near: Approximation
    pattern: Pattern
    rows: Rows
    priors: PriorTables
    term_order: Array
    effect_order: Array  # the place of each of the kernels' effects among the group SDs
    effect_of: Array  # each unknown's effect, in the kernels' order
    firsts: list[int]  # each factor's first unknown

    def observations(self, rows: Array, targets: Array) -> Array:
        """Observations rows · β = targets, in the columns of `Rows.dense`."""
        rows = rows[:, self.term_order]
        return np.column_stack([rows @ self.priors.basis, targets - rows @ self.priors.centre])

    def draws(
        self, coefficients: Array, scales: Array, power: Array, effects: Array
    ) -> RegressionDraws:
        """From the kernels' order to the regression's."""
        regression = self.regression
        by_factor = []
        for factor, first in zip(regression.factors, self.firsts, strict=True):
            own = effects[..., first : first + factor.count * len(factor.priors)]
            by_factor.append(own.reshape(*power.shape, factor.count, -1))
        return RegressionDraws(
            coefficients[..., np.argsort(self.term_order)],
            scales[..., 0].copy(),
            scales[..., 1 + np.argsort(self.effect_order)] if by_factor else None,
            by_factor[0] if by_factor else None,
            power if regression.power else None,
            tuple(by_factor[1:]),
        )


def lay_out(regression: Regression) -> Layout:
    """Order the unknowns, and find the pattern of their Cholesky factor."""
    near = approximate(regression)
    count = len(regression.response)
    firsts = [0] * len(regression.factors)
    effect_order: list[int] = []
    effect_of: list[int] = []
    unknowns, loadings = np.empty((count, 0), np.int64), np.empty((count, 0))
    for place, factor in sorted(enumerate(regression.factors), key=lambda pair: -pair[1].count):
        own, firsts[place] = np.arange(len(factor.priors)), len(effect_of)
        unknowns = np.hstack([unknowns, firsts[place] + len(own) * factor.codes[:, None] + own])
        loadings = np.hstack([loadings, regression.design @ factor.directions])
        effect_of += np.tile(len(effect_order) + own, factor.count).tolist()
        effect_order += (regression.sd_slices[place].start + own).tolist()
    pattern, places = _filled_pattern(unknowns, len(effect_of))

    order = np.argsort([is_bounded(prior) for prior in regression.priors], kind="stable")
    priors = _prior_tables(regression, near, order, effect_order)
    residuals = regression.response - regression.design @ near.coefficients
    dense = np.column_stack([regression.design[:, order] @ priors.basis, residuals])
    rows = Rows(
        _plain(regression.weighted(dense)),
        _plain(regression.weighted(loadings)),
        _plain(unknowns, np.int64),
        places,
        _plain(regression.power.log_size if regression.power else []),
        float(regression.error_df or 0),
    )
    orders = order, _plain(effect_order, np.int64), _plain(effect_of, np.int64)
    return Layout(regression, near, pattern, rows, priors, *orders, firsts)


def _filled_pattern(unknowns: Array, size: int) -> tuple[Pattern, Array]:
    """The entries that the rows make, with those that elimination adds; and the rows' places."""
    earlier, later = np.triu_indices(unknowns.shape[1])
    keys = unknowns[:, earlier] * size + unknowns[:, later]
    below: list[set[int]] = [set() for _ in range(size)]
    for key in np.unique(keys).tolist():
        below[key // size].add(key % size)
    columns = []
    for column, entries in enumerate(below):
        rest = sorted(entries - {column})
        if rest:
            below[rest[0]].update(rest)
        columns.append([column, *rest])
    lengths = _plain([len(column) for column in columns], np.int64)
    rows = _plain([row for column in columns for row in column], np.int64)
    places = np.searchsorted(np.repeat(np.arange(size), lengths) * size + rows, keys)
    return Pattern(np.append(0, np.cumsum(lengths)), rows), _plain(places, np.int64)


def _prior_tables(
    regression: Regression, near: Approximation, order: Array, effect_order: list[int]
) -> PriorTables:
    centre, basis = near.coefficients[order], np.triu(np.linalg.inv(near.root(order)))
    joined = [k for joint in regression.joint_priors for k in joint.positions]
    rows, targets = normal_priors(regression)
    joint = rows[joined][:, order]
    scales = [regression.sigma_prior, *(regression.group_priors[k] for k in effect_order)]
    return PriorTables(
        _plain(centre),
        _plain(basis),
        _plain([_location_row(None if k in joined else regression.priors[k]) for k in order]),
        _plain(np.column_stack([joint @ basis, targets[joined] - joint @ centre])),
        _plain([_scale_row(prior) for prior in scales]),
        _plain(_location_row(regression.power.prior if regression.power else None)),
    )


def _location_row(prior: CoefficientPrior | None) -> tuple[float, ...]:
    if prior is None:
        return 0, 0, 0, *support(prior), False
    if isinstance(prior, LogNormal):
        return math.log(prior.median), 1 / prior.log_sd, 0, *support(prior), True
    if isinstance(prior, Normal):
        return prior.mean, 1 / prior.sd, 0, *support(prior), False
    return prior.mean, 1 / prior.scale, prior.df, *support(prior), False


def _scale_row(prior: SdPrior | None) -> tuple[float, ...]:
    if isinstance(prior, LogNormal):
        return 0, 0, 0, 0, math.log(prior.median), 1 / prior.log_sd
    return *scale_table([prior])[0], 0, 0


def _plain(values: object, dtype: type = float) -> Array:
    # A fresh, writable, C-ordered array: any other kind would make Numba compile again.
    return np.array(values, dtype=dtype, order="C")
