"""Each plot's log likelihood, and the log prior, as the Gibbs sampler computes them."""

import inspect
import math
import zlib

import numpy as np
from numba.extending import register_jitable

from bayesmens.inference.conditionals import log_location_prior, log_scale_prior
from bayesmens.inference.kernels import kernel
from bayesmens.stands.growth import laws
from bayesmens.stands.growth.equations import Equation, LossIntervals
from bayesmens.stands.growth.laws import LossLaw, SizeLaw, first_belief, loss_shape, next_belief
from bayesmens.tables.table import Array

# The laws are made known to Numba here, so that a projection need not import it. A constant joins
# the name of a kernel's cache, which so follows an edit to them.
for _, _law in inspect.getmembers(laws, inspect.isfunction):
    if _law.__module__ == laws.__name__:
        register_jitable(_law)
_LAWS_DIGEST = zlib.crc32(inspect.getsource(laws).encode())


def log_likelihood(equation: Equation, values: Array, offsets: Array) -> Array:
    """For each series of visits, at these values of the parameters and sums of group effects.

    The plot's own effect, scale and errors are integrated out.
    """
    function = _of_losses if isinstance(equation.intervals, LossIntervals) else _of_sizes
    return function(values, offsets, *equation.intervals)


@kernel
def values_and_log_prior(
    x: Array,
    roots: Array,
    log_ceilings: Array,
    is_positive: Array,
    locations: Array,
    scales: Array,
    is_scale: Array,
    coupling: Array,
) -> tuple[Array, float]:
    """The parameters at the x of `Coordinates`, and its log prior. See `PriorTables`."""
    values, total = np.empty(len(x)), 0.0
    for k in range(len(x)):
        point = x[k]
        if roots[k]:
            soft = max(point, 0.0) + math.log1p(math.exp(-abs(point)))
            log_share = np.log(np.expm1(soft / roots[k]))
            total += point - soft + soft / roots[k] - log_share
            point = log_ceilings[k] + log_share / 2
        if is_scale[k]:
            total += log_scale_prior(point, scales[k])
        else:
            total += log_location_prior(point, locations[k])
        for j in range(len(x)):
            total -= 0.5 * coupling[k, j] * (x[k] - locations[k, 0]) * (x[j] - locations[j, 0])
        values[k] = np.exp(point) if is_positive[k] else point
    return values, total


@kernel
def _of_sizes(
    values: Array,
    offsets: Array,
    edges: Array,
    start: Array,
    end: Array,
    drift_terms: Array,
    intercept_centre: float,
    before: Array,
    after: Array,
    before_terms: Array,
    after_terms: Array,
) -> Array:
    """A Kalman filter on z and the plot's effect u, in units of the plot's scale."""
    b, rate, age_power, sigma, plot_sd, visit_sd, df = values[:7]
    law = SizeLaw(b, rate, age_power, sigma, plot_sd, visit_sd, df)
    coefficients = values[len(law) :]
    result = np.full(len(offsets), -np.inf)
    if not df > 0:
        return result
    for plot in range(len(offsets)):
        belief = first_belief(law, start[edges[plot]], offsets[plot])
        squares = total = 0.0
        for i in range(edges[plot], edges[plot + 1]):
            drift, left, seen = -intercept_centre, before[i], after[i]
            for k in range(drift_terms.shape[1]):
                drift += drift_terms[i, k] * coefficients[k]
                left -= before_terms[i, k] * coefficients[k]
                seen -= after_terms[i, k] * coefficients[k]
            belief, surprise, spread = next_belief(belief, law, start[i], end[i], drift, left, seen)
            squares += surprise**2 / spread
            total -= 0.5 * np.log(math.pi * df * spread)
        half = (df + edges[plot + 1] - edges[plot]) / 2
        result[plot] = total + math.lgamma(half) - half * math.log1p(squares / df)
    return result - math.lgamma(df / 2)


@kernel
def _of_losses(
    values: Array,
    offsets: Array,
    edges: Array,
    start: Array,
    end: Array,
    rate_terms: Array,
    room: Array,
    is_none: Array,
    standing: Array,
) -> Array:
    """One interval after another, each updating the inverse gamma of the plot's jumps."""
    age_power, jump, df = values[:3]
    law = LossLaw(age_power, jump, df)
    coefficients = values[len(law) :]
    result = np.full(len(offsets), -np.inf)
    if not df > 0:
        return result
    for plot in range(len(offsets)):
        count, scale, total = df, df * jump, 0.0
        for i in range(edges[plot], edges[plot + 1]):
            log_rate = offsets[plot]
            for k in range(rate_terms.shape[1]):
                log_rate += rate_terms[i, k] * coefficients[k]
            shape = loss_shape(law, log_rate, start[i], end[i])
            count += shape
            if is_none[i]:
                scale += room[i] * shape / (shape + 1)
                total += shape * math.log(room[i]) - math.lgamma(shape + 1)
            else:
                scale += room[i]
                total += (shape - 1) * math.log(room[i]) - math.lgamma(shape)
        result[plot] = total + math.lgamma(count) - count * math.log(scale)
    return result + df * math.log(df * jump) - math.lgamma(df)
