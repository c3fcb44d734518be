"""A stratum about its ratio or its regression line.

The plain variance of either estimator is that of the mean residual. It is too small in a small
sample, for the line is drawn towards the units that stand apart in x. The robust one is the
jackknife's: each residual is the one that the unit would have if it were left out, weighted as the
estimate weighs that unit.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmens.inference.linear import LeastSquares, least_squares
from bayesmens.surveys.sample import Sample
from bayesmens.tables.table import Array

_LEAST_FREEDOM = 1e-9  # a unit that alone decides a coefficient has no residual to enlarge


class Line(NamedTuple):
    """A stratum's ``height`` at its mean x, and the ``slopes`` through that point.

    ``residuals`` is the same sample with y less the line, times each unit's ``factors``.
    """

    height: float
    slopes: Array
    residuals: Sample
    factors: Array


def fitted_line(sample: Sample, kind: str, *, robust: bool) -> Line:
    """The ratio's or the regression's line; in two stages, the ratio's."""
    factors = np.ones(len(sample.y))
    if kind == "regression":
        fit = regression_line(sample)
        height, slopes = fit.coefficients[0], fit.coefficients[1:]
        if robust:
            factors[sample.measured] = sample.measured.sum() * _influences(sample, fit)[:, 0]
    else:
        weights = sample.unit_weights()
        x_mean = weights @ sample.x[:, 0]
        slopes = np.array([weights @ np.nan_to_num(sample.y) / x_mean])
        height = slopes[0] * sample.x_centre[0]
        if robust:
            shares = sample.by_first_stage(weights * sample.x[:, 0] / x_mean)
            factors = left_out_factors(shares, sample.first_stage_count)
            factors *= sample.x_centre[0] / x_mean
    residuals = (sample.y - height - (sample.x - sample.x_centre) @ slopes) * factors
    bare = sample.derived(lambda own: own.y, slice(0)).with_y(residuals)
    return Line(height, slopes, replace(bare, x_mean=None), factors)


def left_out_factors(leverages: Array, count: int) -> Array:
    """What the jackknife multiplies residuals by. It is 1 where all have the same leverage."""
    freedom = 1 - leverages
    enlarged = (1 - 1 / count) / np.maximum(freedom, _LEAST_FREEDOM)
    return np.where(freedom > _LEAST_FREEDOM, enlarged, 1.0)


def regression_line(sample: Sample) -> LeastSquares:
    """The line of y on x, whose first coefficient is its height at the population's mean x."""
    design = _design(sample)
    terms = ["the mean", *(f"auxiliary {j}" for j in range(1, design.shape[1]))]
    return least_squares(design, sample.y[sample.measured], terms, what=f"units in {sample.name}")


def robust_standard_errors(sample: Sample, fit: LeastSquares) -> Array:
    """The jackknife's standard error of each coefficient."""
    residuals = sample.y[sample.measured] - _design(sample) @ fit.coefficients
    moves = _influences(sample, fit) * residuals[:, None]
    return moves.std(axis=0, ddof=1) * np.sqrt(fit.count)


def _design(sample: Sample) -> Array:
    x = sample.x[sample.measured] - sample.x_centre
    return np.column_stack([np.ones(len(x)), x])


def _influences(sample: Sample, fit: LeastSquares) -> Array:
    """How each unit's residual moves each coefficient, as the jackknife counts it."""
    design = _design(sample)
    factors = left_out_factors(fit.leverage(design), fit.count)
    return design @ fit.unscaled_covariance * factors[:, None]
