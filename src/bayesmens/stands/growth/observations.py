"""What a growth model observes: each visit's law, given the plot's earlier visits and the draws.

The product of these densities over a plot is its likelihood.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from bayesmens.stands.growth.equations import Equation, LossIntervals, SizeIntervals
from bayesmens.stands.growth.laws import (
    GAIN_LOG_SD,
    LEAST_CHANGE,
    Belief,
    LossLaw,
    SizeLaw,
    first_belief,
    loss_shape,
    next_belief,
)
from bayesmens.tables.table import Array


class Law(Protocol):
    """Of some rows, for each draw. Its arrays have axes (sample, row)."""

    def logpdf(self, values: Array) -> Array: ...

    def rvs(self, random_state: np.random.Generator) -> Array: ...


def observed_values(equation: Equation) -> dict[str, Array]:
    """By the names of the variables in `to_pymc`."""
    intervals = equation.intervals
    if isinstance(intervals, SizeIntervals):
        return {equation.name: np.exp(intervals.after + intervals.intercept_centre)}
    values = {"mortality": intervals.mortality}
    if equation.gains.any():
        values |= {"stems_rose": (equation.gains > 0) * 1.0, "stems_gain": equation.rises}
    return values


def laws_of(equation: Equation, draws: Mapping[str, Array], offsets: Array) -> dict[str, Law]:
    """The law of each of the `observed_values`. ``offsets`` has axes (sample, series)."""
    draws = {name: values[:, None] for name, values in draws.items()}
    coefficients = np.hstack([draws[term] for term in equation.terms])
    intervals = equation.intervals
    offsets = np.repeat(offsets, np.diff(intervals.edges), axis=1)
    if isinstance(intervals, SizeIntervals):
        law = SizeLaw(*(draws[name] for name in SizeLaw._fields))
        return {equation.name: _of_sizes(intervals, law, coefficients, offsets)}
    loss = LossLaw(*(draws[name] for name in LossLaw._fields))
    laws: dict[str, Law] = {"mortality": _of_losses(intervals, loss, coefficients, offsets)}
    if equation.gains.any():
        laws["stems_rose"] = _Bernoulli(np.tile(draws["gain_chance"], len(equation.gains)))
        from scipy.stats import lognorm

        medians = np.tile(draws["gain"], len(equation.rises))
        laws["stems_gain"] = lognorm(GAIN_LOG_SD, scale=medians)
    return laws


@dataclass(frozen=True, eq=False)
class _LogStudentT:
    df: Array
    mean: Array
    scale: Array

    def logpdf(self, values: Array) -> Array:
        from scipy import stats

        return stats.t.logpdf(np.log(values), self.df, self.mean, self.scale) - np.log(values)

    def rvs(self, random_state: np.random.Generator) -> Array:
        logs = self.mean + self.scale * random_state.standard_t(self.df)
        return np.exp(np.minimum(logs, math.log(np.finfo(float).max)))


@dataclass(frozen=True, eq=False)
class _Mortality:
    """Beta-prime, and zero where that is too small to notice: see `LossIntervals`."""

    shape: Array
    count: Array
    scale: Array

    def logpdf(self, values: Array) -> Array:
        order = self.shape + (values == 0)
        values = np.maximum(values, LEAST_CHANGE)
        total = self.count + self.shape
        density = (order - 1) * np.log(values) + self.count * np.log(self.scale)
        density -= total * np.log(self.scale + values * self.shape / order)
        return density + special.gammaln(total) - special.gammaln([self.count, order]).sum(axis=0)

    def rvs(self, random_state: np.random.Generator) -> Array:
        jump = self.scale / np.maximum(random_state.gamma(self.count), 1e-100)
        values = jump * random_state.gamma(self.shape)
        return np.where(values < LEAST_CHANGE, 0, values)


@dataclass(frozen=True, eq=False)
class _Bernoulli:
    chance: Array

    def logpdf(self, values: Array) -> Array:
        return np.log(np.where(values, self.chance, 1 - self.chance))

    def rvs(self, random_state: np.random.Generator) -> Array:
        return (random_state.random(self.chance.shape) < self.chance) * 1.0


def _of_sizes(
    intervals: SizeIntervals, law: SizeLaw, coefficients: Array, offsets: Array
) -> _LogStudentT:
    """A Kalman filter, on all the plots' first steps, then on all their second, and so on."""
    drift = coefficients @ intervals.drift_terms.T - intervals.intercept_centre
    left = intervals.before - coefficients @ intervals.before_terms.T
    seen = intervals.after - coefficients @ intervals.after_terms.T
    surprises, spreads = np.empty_like(seen), np.empty_like(seen)
    rows, ends = intervals.edges[:-1], intervals.edges[1:]
    belief = first_belief(law, intervals.start[rows], offsets[:, rows])
    while len(rows):
        times, levels = (intervals.start[rows], intervals.end[rows]), (left[:, rows], seen[:, rows])
        belief, surprises[:, rows], spreads[:, rows] = next_belief(
            belief, law, *times, drift[:, rows], *levels
        )
        goes_on = rows + 1 < ends
        rows, ends = rows[goes_on] + 1, ends[goes_on]
        belief = Belief(*(part[:, goes_on] for part in belief))
    df = law.df + _earlier(intervals.edges, np.ones_like(seen))
    scale = (law.df + _earlier(intervals.edges, surprises**2 / spreads)) / df
    mean = intervals.after + intervals.intercept_centre - surprises
    return _LogStudentT(df, mean, np.sqrt(scale * spreads))


def _of_losses(
    intervals: LossIntervals, law: LossLaw, coefficients: Array, offsets: Array
) -> _Mortality:
    log_rate = coefficients @ intervals.rate_terms.T + offsets
    shape = loss_shape(law, log_rate, intervals.start, intervals.end)
    counted = intervals.room * shape / (shape + intervals.is_none)
    scale = law.df * law.jump + _earlier(intervals.edges, counted)
    return _Mortality(shape, law.df + _earlier(intervals.edges, shape), scale * intervals.standing)


def _earlier(edges: Array, values: Array) -> Array:
    """For each step, the sum over the plot's earlier ones."""
    sums, rows, ends = np.zeros_like(values), edges[:-1], edges[1:]
    while (goes_on := rows + 1 < ends).any():
        rows, ends = rows[goes_on] + 1, ends[goes_on]
        sums[:, rows] = sums[:, rows - 1] + values[:, rows - 1]
    return sums
