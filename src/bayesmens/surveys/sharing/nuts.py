"""Shared variances by NUTS, on a density whose gradient is written out: it compiles in seconds.

A point has ν's score, the typical variance, each stratum's variance, and the rotated coefficients
that a prior bears on. Each is centred and scaled by its rough conditional, so NUTS meets no funnel
whether the strata are alike or not. The other coefficients integrate out, and are drawn afterwards.
"""

import math
from typing import Any

import numpy as np
import xarray as xr
from numba.extending import register_jitable

from bayesmens.inference.kernels import kernel
from bayesmens.inference.nuts import sample_kernel
from bayesmens.inference.run import Run
from bayesmens.surveys.derivatives import digamma, location_prior
from bayesmens.surveys.sharing.strata import DF_PRIOR, LEAST_DF, RotatedStrata, SharedDraws
from bayesmens.tables.table import Array

_MEDIAN_EXCESS, _LOG_SD = DF_PRIOR.median, DF_PRIOR.log_sd


def sample_nuts(strata: RotatedStrata, run: Run) -> tuple[SharedDraws, xr.Dataset]:
    """The draws, and the sampler's statistics."""
    count, size = strata.estimates.shape
    start = np.zeros(2 + count + np.count_nonzero(strata.precision))
    values, statistics = sample_kernel(log_density, strata, start, run, target_accept=0.95)
    sigma, rotated = np.split(values[..., 2:], [count], axis=-1)
    coefficients = strata.completed(rotated.reshape(*run.shape, count, size), sigma, run)
    return SharedDraws(values[..., 0], values[..., 1], sigma, coefficients), statistics


@kernel(error_model="numpy")
def log_density(*arguments: Any) -> tuple[Array, Array, Array]:
    """From a point and the `RotatedStrata`: the log density, its gradient, and the parameters.

    Those are ν, the typical SD, the strata's SDs and their rotated coefficients.
    """
    point, strata = arguments[0], RotatedStrata(*arguments[1:])
    count, size = strata.estimates.shape
    gradient, values = np.zeros(len(point)), np.zeros(2 + count + count * size)
    mean_df, log_centre = 0.0, 0.0
    for h in range(count):
        mean_df += strata.dfs[h] / count
        log_centre += math.log(strata.variances[h]) / count
    excess = _MEDIAN_EXCESS * math.exp(_LOG_SD * point[0])
    df = LEAST_DF + excess
    # The fewer the degrees of freedom that it lends, the less the typical variance is known.
    width = math.sqrt((2 / mean_df + 2 / df) / count)
    lent = df * math.exp(log_centre + width * point[1])
    values[0], values[1] = df, math.sqrt(lent / df)

    total = math.log(width) - point[0] ** 2 / 2 - count * math.lgamma(df / 2)
    by_df, by_lent, at = -count * digamma(df / 2) / 2, 0.0, 2 + count
    for h in range(count):
        whole_df, rough = df + strata.dfs[h], lent + strata.dfs[h] * strata.variances[h]
        step = math.sqrt(2 / whole_df)
        log_variance = math.log(rough / whole_df) + step * point[2 + h]
        variance = math.exp(log_variance)
        values[2 + h] = math.sqrt(variance)
        rotated = values[2 + count + h * size : 2 + count + (h + 1) * size]
        own, by_log_variance, at = _coefficients(point, gradient, at, rotated, variance, strata, h)
        misfit, log_ratio = (strata.squares[h] + lent) / variance, math.log(lent / 2) - log_variance
        total += own + (df * log_ratio - strata.dfs[h] * log_variance - misfit) / 2 + math.log(step)
        by_log_variance += (misfit - whole_df) / 2
        gradient[2 + h] = by_log_variance * step
        by_lent += by_log_variance / rough + (df / lent - 1 / variance) / 2
        by_df += (log_ratio - (1 + by_log_variance * (2 + step * point[2 + h])) / whole_df) / 2
    by_width = by_lent * lent * point[1] + 1 / width
    by_df += by_lent * lent / df - by_width / (df * df * width * count)
    gradient[0], gradient[1] = by_df * excess * _LOG_SD - point[0], by_lent * lent * width
    return np.array(total), gradient, values


@register_jitable(error_model="numpy")
def _coefficients(
    point: Array,
    gradient: Array,
    first: int,
    rotated: Array,
    variance: float,
    strata: RotatedStrata,
    h: int,
) -> tuple[float, float, int]:
    """Fill in a stratum's coefficients that start at ``first``, and their gradient.

    The results are their log density, its slope in the log variance, and where the next start.
    """
    size, at = len(rotated), first
    for j in range(size):
        if strata.precision[h, j] > 0:
            precision = strata.precision[h, j] + 1 / variance
            rotated[j] = strata.pull[h, j] / precision + point[at] / math.sqrt(precision)
            at += 1
    if at == first:
        return 0.0, 0.0, at
    total, by_rotated = 0.0, np.zeros(size)
    for k in range(size):
        value = strata.estimates[h, k]
        for j in range(size):
            value += strata.basis[h, k, j] * rotated[j]
        density, slope = location_prior(value, strata.priors[h, k])
        total += density
        for j in range(size):
            by_rotated[j] += slope * strata.basis[h, k, j]
    by_log_variance, at = 0.0, first
    for j in range(size):
        if strata.precision[h, j] > 0:
            precision, misfit = strata.precision[h, j] + 1 / variance, rotated[j] ** 2 / variance
            total -= (misfit + math.log(precision * variance)) / 2
            slope = by_rotated[j] - rotated[j] / variance
            gradient[at] = slope / math.sqrt(precision)
            moved = slope * (rotated[j] + strata.pull[h, j] / precision)
            by_log_variance += (misfit - 1 + (1 + moved) / (precision * variance)) / 2
            at += 1
    return total, by_log_variance, at
