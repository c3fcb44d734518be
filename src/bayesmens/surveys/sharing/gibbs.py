"""The reference Gibbs sampler for shared variances.

Coefficients that no prior touches integrate out, and are drawn afterwards. So do the strata's
variances while ν and the typical variance take their slice steps.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numba.extending import register_jitable

from bayesmens.inference.conditionals import draw_prior_precision, run_chains
from bayesmens.inference.kernels import kernel
from bayesmens.inference.linear.sparse.slicing import slice_step
from bayesmens.inference.run import Run
from bayesmens.surveys.sharing.strata import DF_PRIOR, LEAST_DF, RotatedStrata, SharedDraws
from bayesmens.tables.table import Array

_SWEEPS_PER_DRAW = 2


def sample_gibbs(strata: RotatedStrata, run: Run) -> tuple[SharedDraws, xr.Dataset]:
    """The draws, and the sampler's statistics."""
    prior = LEAST_DF, math.log(DF_PRIOR.median), DF_PRIOR.log_sd
    chain = partial(_chain, strata, prior, run.tune, run.draws)
    (common, sigma, rotated), statistics = run_chains(chain, run)
    coefficients = strata.completed(rotated, sigma, run)
    df, typical = LEAST_DF + np.exp(common[..., 0]), np.exp(common[..., 1] / 2)
    return SharedDraws(df, typical, sigma, coefficients), statistics


@kernel
def _chain(
    strata: RotatedStrata,
    prior: tuple[float, float, float],
    tune: int,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Array, ...]:
    """``common`` holds the logarithms of ν's excess and of the typical variance."""
    count, size = strata.estimates.shape
    commons, sigmas = np.empty((draws, 2)), np.empty((draws, count))
    all_rotated, rotated = np.empty((draws, count, size)), np.zeros((count, size))
    variances, squares, dfs = strata.variances.copy(), np.empty(count), np.empty(count)
    common = np.empty(2)
    common[0] = prior[1] + rng.standard_normal()
    common[1] = math.log(variances[int(count * rng.random())])
    for sweep in range(-tune, draws * _SWEEPS_PER_DRAW):
        for h in range(count):
            _draw_informed(rotated[h], variances[h], strata, h, rng)
            squares[h], dfs[h] = strata.squares[h], strata.dfs[h]
            for j in range(size):
                squares[h] += rotated[h, j] ** 2
                dfs[h] += strata.precision[h, j] > 0
        for axis in range(2):
            common[axis] += slice_step(_moved, (axis, common, squares, dfs, prior), 2.0, rng)
        df, step = prior[0] + math.exp(common[0]), max(sweep, 0) // _SWEEPS_PER_DRAW
        for h in range(count):
            variances[h] = (df * math.exp(common[1]) + squares[h]) / rng.gamma((df + dfs[h]) / 2, 2)
            sigmas[step, h] = math.sqrt(variances[h])
            for j in range(size):
                all_rotated[step, h, j] = rotated[h, j]
        commons[step, 0], commons[step, 1] = common[0], common[1]
    return commons, sigmas, all_rotated, np.zeros(draws, np.int64)


@register_jitable
def _draw_informed(
    rotated: Array, variance: float, strata: RotatedStrata, h: int, rng: np.random.Generator
) -> None:
    """Draw, in place, each rotated coefficient that a prior bears on."""
    basis, priors, size = strata.basis[h], strata.priors[h], len(rotated)
    for j in range(size):
        if strata.precision[h, j] == 0:
            continue
        precision, pull = 1 / variance, 0.0
        for k in range(size):
            value = strata.estimates[h, k]
            for i in range(size):
                value += basis[k, i] * rotated[i]
            weight = draw_prior_precision(value, priors[k], rng) * basis[k, j]
            precision += weight * basis[k, j]
            pull += weight * (priors[k, 0] - value + basis[k, j] * rotated[j])
        rotated[j] = pull / precision + rng.standard_normal() / math.sqrt(precision)


@register_jitable
def _moved(move: float, args: Any) -> float:
    """The log posterior of the common two, with one of them moved."""
    axis, common, squares, dfs, prior = args
    log_excess, log_typical = common[0] + move * (axis == 0), common[1] + move * (axis == 1)
    df = prior[0] + math.exp(log_excess)
    lent = df * math.exp(log_typical)
    density = len(dfs) * (df / 2 * math.log(lent) - math.lgamma(df / 2))
    for h in range(len(dfs)):
        half = (df + dfs[h]) / 2
        density += math.lgamma(half) - half * math.log(lent + squares[h])
    return density - 0.5 * ((log_excess - prior[1]) / prior[2]) ** 2
