"""The Weibull's Gibbs sampler. No conditional is standard, so each is by ratio-of-uniforms."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numba.extending import register_jitable

from bayesmens.inference import ratio_of_uniforms
from bayesmens.inference.conditionals import log_location_prior, run_chains
from bayesmens.inference.kernels import kernel
from bayesmens.inference.run import Run
from bayesmens.stands.diameters.data import Coordinates, Intervals, parameters_at
from bayesmens.tables.table import Array

_SWEEPS_PER_DRAW = 2
# Along the location the posterior is a bent ridge, which a straight line can cross twice.
_LOCATION_GRID = np.linspace(-12, 12, 49)


def sample_gibbs(
    intervals: Intervals, priors: Array, coordinates: Coordinates, run: Run
) -> tuple[Array, xr.Dataset]:
    """Draws of (a, b, c), along the last axis."""
    (points,), statistics = run_chains(
        partial(_chain, intervals, priors, coordinates, run.tune, run.draws), run
    )
    u = coordinates.centre + points @ coordinates.factor.T
    return parameters_at(u, intervals, coordinates.anchor), statistics


@kernel
def _chain(
    intervals: Intervals,
    priors: Array,
    coordinates: Coordinates,
    tune: int,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    points, misses, point = np.empty((draws, 3)), np.zeros(draws, np.int64), np.zeros(3)
    for sweep in range(-tune, draws * _SWEEPS_PER_DRAW):
        for k in range(3):
            args = (k, point, intervals, priors, coordinates)
            if k == 0:
                point[k], missed = ratio_of_uniforms.draw_after_scan(
                    _log_conditional, args, point[k], _LOCATION_GRID, rng
                )
            else:
                point[k], missed = ratio_of_uniforms.draw(
                    _log_conditional, args, point[k], 1.0, rng, 1.0
                )
            if sweep >= 0:
                points[sweep // _SWEEPS_PER_DRAW, k] = point[k]
                misses[sweep // _SWEEPS_PER_DRAW] += missed
    return points, misses


@register_jitable
def _log_conditional(value: float, args: Any) -> float:
    k, point, intervals, priors, (centre, factor, anchor) = args
    point[k] = value
    logit = centre[0] + factor[0, 0] * point[0]
    log_b = centre[1] + factor[1, 0] * point[0] + factor[1, 1] * point[1]
    log_c = centre[2] + factor[2, 0] * point[0] + factor[2, 1] * point[1] + factor[2, 2] * point[2]
    if max(abs(logit), abs(log_b), abs(log_c)) > 100:
        return -math.inf
    a = intervals.top / (1 + math.exp(-logit))
    b, c = (anchor - a) * math.exp(log_b), (anchor - a) / anchor * math.exp(log_c)
    total = math.log(b * c) - abs(logit) - 2 * math.log1p(math.exp(-abs(logit)))
    total += log_location_prior(a, priors[0]) + log_location_prior(b, priors[1])
    total += log_location_prior(c, priors[2])
    at_limit, edge, end = _hazard(intervals.limit, a, b, c), -1.0, 0.0
    for i in range(len(intervals.weight)):
        start = (
            end if abs(intervals.lower[i] - edge) < 1e-12 else _hazard(intervals.lower[i], a, b, c)
        )
        edge, end = intervals.upper[i], _hazard(intervals.upper[i], a, b, c)
        if not end > start:
            return -math.inf
        total += intervals.weight[i] * (at_limit - start + math.log(-math.expm1(start - end)))
    return total


@register_jitable
def _hazard(dbh: float, a: float, b: float, c: float) -> float:
    return ((dbh - a) / b) ** c if dbh > a else 0.0
