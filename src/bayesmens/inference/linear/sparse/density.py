"""The log density that NUTS samples for any regression, with its gradient.

Given the scales, let N(μ, (LL′)⁻¹) be a normal that is close to the posterior of the unknowns x:
the effects in units of their SDs, and then γ. NUTS moves in the scales and in z, with
x = μ + L′⁻¹z, so that z is close to standard normal whatever the scales are and there is no funnel.
The density is that normal's, times what Student-t errors and the priors that are not normal differ
from it by. So it is exact however rough the normal is.

An unknown that no such correction reaches has an exactly standard z. A point leaves those out: it
holds the scales, any power, and the z of as many of the last unknowns as it has room for.

The gradient is written out by hand, each step's in reverse, since PyTensor has no sparse Cholesky
factor to differentiate. Every regression is data to this one function, so it compiles once.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from bayesmens.inference.kernels import kernel
from bayesmens.inference.linear.sparse.bounds import cut_normal, softly_above
from bayesmens.inference.linear.sparse.cholesky import FAST, factorise, unfactorise
from bayesmens.inference.linear.sparse.density_priors import log_prior, scale_at
from bayesmens.inference.linear.sparse.layout import IS_LOG, LOWER, UPPER
from bayesmens.tables.table import Array

# Places among the results of `bounds`, and then that of what the later unknowns add to a β.
_VALUE_SLOPES, _LOG_DENSITY, _DENSITY_SLOPES, _REST = 1, 4, 5, 8


class Tables(NamedTuple):
    """A regression for the density. The matrices' columns are the unknowns, and the residual."""

    starts: Array  # with ``rows``, the pattern of the matrices' lower triangles
    rows: Array
    products: Array  # the rows' weighted cross-products, at a power of zero
    prior_products: Array  # the same of the normals that stand for the priors
    effect_of: Array
    dense: Array  # as in `layout.Rows`, but the residual is the normal's working one
    loadings: Array
    unknowns: Array
    places: Array
    log_size: Array
    weights: Array  # each row's in the normal
    gaps: Array  # each row's true residual, less its working one
    error_df: Array  # empty for normal errors
    centre: Array  # β = centre + basis · γ
    basis: Array
    coefficient_priors: Array
    stand_ins: Array  # (coefficient, 2): the mean and 1/SD of the normal in its prior's place
    log_axes: Array  # (coefficient, 3): for a LogNormal, the axis of `softly_above`
    scale_priors: Array
    scale_axes: Array  # (scale, 2): a unit, and the step in its logarithm that the axis takes
    power_prior: Array
    power_axis: Array  # the mean and SD of a normal that is close to its posterior


@kernel(**FAST)
def log_density(*arguments: Any) -> tuple[Array, Array, Array]:
    """From a point and the `Tables`: the log density, its gradient, and the parameters.

    Those are the scales, the power, the effects and β; zero for any that the point leaves out.
    """
    point, data = arguments[0], Tables(*arguments[1:])
    size, effects, first_z = len(data.starts) - 2, len(data.effect_of), len(data.scale_priors)
    gradient, parameters = np.zeros(len(point)), np.zeros(first_z + 1 + size)
    # An SD may be negative here, which keeps the density smooth as it passes through zero.
    scales, rates, total = np.empty(first_z), np.empty(first_z), 0.0
    for k in range(first_z):
        scales[k], rates[k], prior, gradient[k] = scale_at(
            point[k], data.scale_axes[k], data.scale_priors[k]
        )
        parameters[k], total = abs(scales[k]), total + prior
    power, power_rate, power_slope, has_power = 0.0, 0.0, 0.0, len(data.log_size) > 0
    products = by_power = data.products
    if has_power:
        power, power_rate, prior, gradient[first_z] = _power_at(point[first_z], data)
        products, by_power = cross_products(data, power)
        parameters[first_z], total = power, total + prior
    precision, sizes = 1 / (scales[0] * scales[0]), np.ones(size + 1)
    for j in range(effects):
        sizes[j] = scales[1 + data.effect_of[j]]

    factor, slopes = np.empty(len(products)), np.zeros(len(products))
    for j in range(size + 1):
        for at in range(data.starts[j], data.starts[j + 1]):
            scaled = products[at] * precision * sizes[j] * sizes[data.rows[at]]
            factor[at] = scaled + data.prior_products[at]
    factorise(factor, data.starts, data.rows)
    total -= 0.5 * factor[-1] + len(data.dense) * math.log(scales[0])
    slopes[-1], log_sigma_slope = -0.5, -float(len(data.dense))
    for j in range(size):
        total -= math.log(factor[data.starts[j]])
        slopes[data.starts[j]] = -1 / factor[data.starts[j]]

    first_kept = size - (len(point) - first_z - has_power)
    values, value_slopes = parameters[first_z + 1 :], np.zeros(size)
    unknowns, cuts, part = _unknowns_at(point, first_kept, factor, data, values, value_slopes)
    total += part
    for j in range(first_kept, effects):
        values[j] = sizes[j] * unknowns[j]
    unknown_slopes, size_slopes = np.zeros(size + 1), np.zeros(size + 1)
    if len(data.error_df):
        part, by_sigma, power_slope = _student_t_rows(
            data, unknowns, values, precision, power, unknown_slopes
        )
        total, log_sigma_slope = total + part, log_sigma_slope + by_sigma
        for j in range(effects):
            size_slopes[j] = unknown_slopes[j] * unknowns[j]
            unknown_slopes[j] *= sizes[j]
    wanted = (value_slopes, unknown_slopes, slopes, gradient)
    _unknowns_in_reverse(point, first_kept, factor, data, unknowns, cuts, wanted)

    unfactorise(slopes, factor, data.starts, data.rows)
    for j in range(size + 1):
        for at in range(data.starts[j], data.starts[j + 1]):
            i, slope = data.rows[at], slopes[at] * precision
            size_slopes[j] += slope * products[at] * sizes[i]
            size_slopes[i] += slope * products[at] * sizes[j]
            log_sigma_slope -= 2 * slope * products[at] * sizes[i] * sizes[j]
            power_slope += slope * by_power[at] * sizes[i] * sizes[j]
    gradient[0] += log_sigma_slope * rates[0] / scales[0]
    for j in range(effects):
        gradient[1 + data.effect_of[j]] += size_slopes[j] * rates[1 + data.effect_of[j]]
    if has_power:
        gradient[first_z] += power_slope * power_rate
    return np.array(total), gradient, parameters


@kernel(**FAST)
def cross_products(data: Tables, power: float) -> tuple[Array, Array]:
    """The rows' weighted cross-products at a power, and their slopes in it."""
    products, slopes = np.zeros(len(data.rows)), np.zeros(len(data.rows))
    width, own, effects = data.dense.shape[1], data.loadings.shape[1], len(data.effect_of)
    for i in range(len(data.dense)):
        log_size = data.log_size[i] if len(data.log_size) else 0.0
        weight, pair = data.weights[i] * math.exp(-power * log_size), 0
        for a in range(own + width):
            column = data.unknowns[i, a] if a < own else effects + a - own
            weighted = weight * (data.loadings[i, a] if a < own else data.dense[i, a - own])
            for b in range(a, own):
                products[data.places[i, pair]] += weighted * data.loadings[i, b]
                slopes[data.places[i, pair]] -= weighted * data.loadings[i, b] * log_size
                pair += 1
            for c in range(max(a - own, 0), width):  # every column ends with the dense rows
                at = np.uint64(data.starts[column + 1] - width + c)
                products[at] += weighted * data.dense[i, c]
                slopes[at] -= weighted * data.dense[i, c] * log_size
    return products, slopes


@register_jitable(**FAST)
def _power_at(score: float, data: Tables) -> tuple[float, float, float, float]:
    """The power and its rate of change; the terms of the density that it alone sets, and theirs."""
    mean, sd, prior = data.power_axis[0], data.power_axis[1], data.power_prior
    cut = cut_normal(score, (prior[LOWER] - mean) / sd, (prior[UPPER] - mean) / sd)
    power, rate = mean + sd * cut[0], sd * cut[_VALUE_SLOPES]
    value, slope = log_prior(power, prior)
    for log_size in data.log_size:
        value, slope = value - 0.5 * power * log_size, slope - 0.5 * log_size
    value += 0.5 * (cut[0] * cut[0] - score * score)
    return power, rate, value, slope * rate + cut[0] * cut[_VALUE_SLOPES] - score


@register_jitable(**FAST)
def _unknowns_at(
    point: Array, first_kept: int, factor: Array, data: Tables, values: Array, value_slopes: Array
) -> tuple[Array, Array, float]:
    """Solve for x from the last unknown back, keeping each coefficient within its bounds.

    Gives x; what `bounds` gave for each coefficient; and the log density of z, with the priors'
    corrections. It writes β into ``values``, and the corrections' slopes into ``value_slopes``.
    """
    size, effects, total = len(values), len(data.effect_of), 0.0
    unknowns, cuts = np.zeros(size + 1), np.zeros((size - effects, _REST + 1))
    unknowns[size] = -1.0
    for j in range(size - 1, first_kept - 1, -1):
        score, pivot, later = point[j - size], factor[data.starts[j]], 0.0
        for at in range(data.starts[j] + 1, data.starts[j + 1]):
            later += factor[at] * unknowns[data.rows[at]]
        if j < effects:
            total -= 0.5 * score * score
            unknowns[j] = (score - later) / pivot
            continue
        k = j - effects
        prior, own, rest = data.coefficient_priors[k], data.basis[k, k], data.centre[k]
        for c in range(k + 1, size - effects):
            rest += data.basis[k, c] * unknowns[effects + c]
        lower, upper = (prior[LOWER] - rest) / own, (prior[UPPER] - rest) / own
        if prior[IS_LOG]:
            distance, cut = softly_above(score, pivot * lower + later, data.log_axes[k])
            values[j] = own * distance / pivot
        else:
            cut = cut_normal(score, pivot * lower + later, pivot * upper + later)
            values[j] = min(max(rest + own * (cut[0] - later) / pivot, prior[LOWER]), prior[UPPER])
        unknowns[j] = (cut[0] - later) / pivot
        for c in range(_REST):
            cuts[k, c] = cut[c]
        cuts[k, _REST] = rest
        true, slope = log_prior(values[j], prior)
        standard = (values[j] - data.stand_ins[k, 0]) * data.stand_ins[k, 1]
        total += cut[_LOG_DENSITY] + true + 0.5 * standard * standard
        value_slopes[j] = slope + standard * data.stand_ins[k, 1]
    return unknowns, cuts, total


@register_jitable(**FAST)
def _unknowns_in_reverse(
    point: Array,
    first_kept: int,
    factor: Array,
    data: Tables,
    unknowns: Array,
    cuts: Array,
    slopes: tuple[Array, Array, Array, Array],
) -> None:
    """Carry the slopes in β and x back to those in the factor and in z."""
    value_slopes, unknown_slopes, factor_slopes, gradient = slopes
    size, effects = len(value_slopes), len(data.effect_of)
    for j in range(first_kept, size):
        first, k = data.starts[j], j - effects
        if k >= 0:
            unknown_slopes[j] += value_slopes[j] * data.basis[k, k]
        slope = unknown_slopes[j] / factor[first]
        factor_slopes[first] -= slope * unknowns[j]
        later_slope, score_slope = -slope, slope - point[j - size]
        if k >= 0:
            score_slope = slope * cuts[k, _VALUE_SLOPES] + cuts[k, _DENSITY_SLOPES]
            rest_slope, own = value_slopes[j], data.basis[k, k]
            for side in range(2):
                bound = data.coefficient_priors[k, LOWER + side]
                if math.isfinite(bound):
                    bound_slope = slope * cuts[k, _VALUE_SLOPES + 1 + side]
                    bound_slope += cuts[k, _DENSITY_SLOPES + 1 + side]
                    later_slope += bound_slope
                    factor_slopes[first] += bound_slope * (bound - cuts[k, _REST]) / own
                    rest_slope -= bound_slope * factor[first] / own
            for c in range(k + 1, size - effects):
                unknown_slopes[effects + c] += rest_slope * data.basis[k, c]
        gradient[j - size] = score_slope
        for at in range(first + 1, data.starts[j + 1]):
            factor_slopes[at] += later_slope * unknowns[data.rows[at]]
            unknown_slopes[data.rows[at]] += later_slope * factor[at]


@register_jitable(**FAST)
def _student_t_rows(
    data: Tables, unknowns: Array, values: Array, precision: float, power: float, slopes: Array
) -> tuple[float, float, float]:
    """The t's log likelihood less the normal's, and its slopes in ln σ and the power.

    Its slopes in the effects, at their own size, and in γ are added to ``slopes``.
    """
    df, effects, width = data.error_df[0], len(data.effect_of), data.dense.shape[1]
    total, by_sigma, by_power = 0.0, 0.0, 0.0
    for i in range(len(data.dense)):
        working, log_size, weight = 0.0, 0.0, precision
        for c in range(width):
            working -= data.dense[i, c] * unknowns[np.uint64(effects + c)]
        for k in range(data.loadings.shape[1]):
            working -= data.loadings[i, k] * values[data.unknowns[i, k]]
        if len(data.log_size):
            log_size = data.log_size[i]
            weight *= math.exp(-power * log_size)
        error = working + data.gaps[i]
        spread = 1 + weight * error * error / df
        pull, normal_pull = (
            weight * error * (df + 1) / (df * spread),
            weight * data.weights[i] * working,
        )
        total += 0.5 * (normal_pull * working - (df + 1) * math.log(spread))
        excess = pull * error - normal_pull * working
        by_sigma, by_power = by_sigma + excess, by_power + 0.5 * excess * log_size
        for c in range(width):
            slopes[np.uint64(effects + c)] += (pull - normal_pull) * data.dense[i, c]
        for k in range(data.loadings.shape[1]):
            slopes[data.unknowns[i, k]] += (pull - normal_pull) * data.loadings[i, k]
    return total, by_sigma, by_power
