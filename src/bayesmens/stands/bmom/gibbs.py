"""The paper's Gibbs sampler: ten variables, each drawn by ratio-of-uniforms.

Q is drawn on the logit scale and the variances on the log scale, with their Jacobians.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numba.extending import register_jitable

from bayesmens.inference import ratio_of_uniforms
from bayesmens.inference.conditionals import run_chains
from bayesmens.inference.kernels import kernel
from bayesmens.inference.raftery_lewis import raftery_lewis
from bayesmens.inference.run import Run
from bayesmens.stands.bmom.density import StandDensity, simulate_forward
from bayesmens.tables.table import Array

_PILOT_SWEEPS = 5000
_MOST_THINNING = 100


def sample_gibbs(density: StandDensity, run: Run, thin: int | None) -> tuple[Array, xr.Dataset]:
    """Draws with axes (chain, draw, variable), keeping every ``thin``-th sweep.

    With no ``thin``, Raftery–Lewis sets it and the burn-in from a pilot run, as in the paper.
    """
    burn_in = run.tune
    if thin is None:
        pilot, _ = _from_a_random_start(density, 0, _PILOT_SWEEPS, 1, run.rng("pilot"))
        lengths = [raftery_lewis(chain, q) for chain in pilot.T for q in (0.025, 0.975)]
        burn_in = int(np.nanmax([burn_in, *(length.burn_in for length in lengths)]))
        thin = min(
            math.ceil(np.nanmax([1, *(length.dependence for length in lengths)])), _MOST_THINNING
        )
    (draws,), statistics = run_chains(
        partial(_from_a_random_start, density, burn_in, run.draws, thin), run
    )
    return draws, statistics.assign_attrs(burn_in=burn_in, thin=thin)


def _from_a_random_start(
    density: StandDensity, burn_in: int, draws: int, thin: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    return _chain(density, simulate_forward(density, 1, rng)[0], burn_in, draws, thin, rng)


@kernel
def _chain(
    density: StandDensity,
    state: Array,
    burn_in: int,
    draws: int,
    thin: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    kept, misses, x = np.empty((draws, 10)), np.zeros(draws, np.int64), np.empty(6)
    for sweep in range(-burn_in, draws * thin):
        missed = 0
        for k in range(5):
            square, factor = _standardised(k, state, density, x)
            start, step = state[k], math.sqrt(state[5 + k] * factor)
            if k == 1:
                start, step = math.log(state[1] / (1 - state[1])), 0.3
            value, more = ratio_of_uniforms.draw(
                _log_conditional, (k, state, density, x), start, step, rng, 1.0
            )
            state[k] = 1 / (1 + math.exp(-value)) if k == 1 else value
            missed += more
        for k in range(5):
            square, factor = _standardised(k, state, density, x)
            args = (square / factor, density.mean_variances[k])
            value, more = ratio_of_uniforms.draw(
                _log_variance_conditional, args, math.log(state[5 + k]), 1.0, rng, 1.0
            )
            state[5 + k] = math.exp(value)
            missed += more
        if sweep >= 0:
            misses[sweep // thin] += missed
            for k in range(10):
                kept[sweep // thin, k] = state[k]
    return kept, misses


@register_jitable
def _standardised(k: int, state: Array, density: StandDensity, x: Array) -> tuple[float, float]:
    """Variable k's squared residual, and what its variance is multiplied by. ``x`` is scratch."""
    if k == 0:
        return (state[0] - density.slope) ** 2, density.slope_factor
    if k == 1:
        return (state[1] - density.mortality) ** 2, density.mortality_factor
    x[0], x[3], x[4], x[5] = 1.0, density.inverse_age, state[2], state[3]
    x[1] = density.log_height + density.height_rate * state[0]
    x[2] = density.log_stems - density.stems_rate * state[1]
    residual, factor = state[k], 1.0
    for column in range(k + 2):
        residual -= x[column] * density.coefficients[k - 2, column]
        projection = 0.0
        for row in range(column + 1):
            projection += x[row] * density.inverse_roots[k - 2, row, column]
        factor += projection**2
    return residual**2, factor


@register_jitable
def _log_conditional(value: float, args: Any) -> float:
    """Variable k's own term of the joint density, and those of the sizes that depend on it."""
    k, state, density, x = args
    total = 0.0
    if k == 1:
        if abs(value) > 700:
            return -math.inf
        total = -abs(value) - 2 * math.log1p(math.exp(-abs(value)))  # ln Q(1 − Q)
        value = 1 / (1 + math.exp(-value))
    state[k] = value
    for term in range(k, 5):
        if term == k or term >= 2:
            square, factor = _standardised(term, state, density, x)
            total -= 0.5 * (math.log(factor) + square / (factor * state[5 + term]))
    return total


@register_jitable
def _log_variance_conditional(log_variance: float, args: Any) -> float:
    square, mean_variance = args
    if abs(log_variance) > 700:
        return -math.inf
    variance = math.exp(log_variance)
    return 0.5 * log_variance - variance / mean_variance - 0.5 * square / variance
