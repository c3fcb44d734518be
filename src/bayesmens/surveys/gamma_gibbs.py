"""The reference Gibbs sampler for the gamma family: every conditional by ratio-of-uniforms."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numba
import numpy as np
import xarray as xr
from numba.extending import register_jitable
from scipy.special import expit

from bayesmens.inference import ratio_of_uniforms
from bayesmens.inference.conditionals import log_location_prior, log_scale_prior, run_chains
from bayesmens.inference.priors import location_table, scale_table
from bayesmens.inference.run import Run
from bayesmens.surveys.gamma import TILT_SD, GammaParameters, GammaStratum
from bayesmens.tables.table import Array

# The state. The last move changes the zero share too, but holds the mean of the non-zero plots
# where the third holds the level: the data fix the one, and a narrow prior the other.
_LOG_LEVEL, _LOG_CV, _ZERO_LOGIT, _TILT, _RISE_LOGIT, _SHEAR = range(6)
_MOVES = {
    "mean": (_LOG_LEVEL, _LOG_CV, _ZERO_LOGIT, _SHEAR),
    "ratio": (_LOG_LEVEL, _LOG_CV, _ZERO_LOGIT, _SHEAR, _TILT),
    "regression": (_LOG_LEVEL, _LOG_CV, _ZERO_LOGIT, _SHEAR, _TILT, _RISE_LOGIT),
}


def sample_gamma(
    strata: Sequence[GammaStratum], run: Run
) -> tuple[list[GammaParameters], list[xr.Dataset]]:
    """Each stratum's draws, and how often a ratio-of-uniforms box was too small."""
    draws, statistics = [], []
    for h, stratum in enumerate(strata):
        priors = np.concatenate(
            [
                location_table([stratum.scaled_prior])[0],
                scale_table([stratum.cv_prior])[0],
                [stratum.zero_weight, stratum.is_borrowing, TILT_SD],
            ]
        )
        moves = np.array(_MOVES[stratum.kind])
        chain = partial(_chain, stratum.cells(), priors, moves, run.tune, run.draws)
        (states,), stats = run_chains(chain, run.part("gamma", h))
        log_level, log_cv, zero_logit, tilt, rise_logit = np.moveaxis(states, -1, 0)
        level = stratum.unit * np.exp(log_level)
        draws.append(GammaParameters(level, np.exp(log_cv), zero_logit, tilt, expit(rise_logit)))
        statistics.append(stats)
    return draws, statistics


@numba.njit(cache=True)
def _chain(
    cells: Array, priors: Array, moves: Array, tune: int, draws: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    states, misses = np.empty((draws, 5)), np.zeros(draws, np.int64)
    state, trial = np.empty(5), np.empty(5)
    for i in range(5):
        state[i] = rng.random() - 0.5
    for step in range(-tune, draws):
        for move in moves:
            start = state[_ZERO_LOGIT if move == _SHEAR else move]
            args = (state, trial, move, cells, priors)
            value, missed = ratio_of_uniforms.draw(_conditional, args, start, 0.4, rng, 1.0)
            _apply(state, move, value)
            misses[max(step, 0)] += missed * (step >= 0)
        for i in range(5):
            states[max(step, 0), i] = state[i]
    return states, misses


@register_jitable
def _apply(state: Array, move: int, value: float) -> None:
    if move == _SHEAR:
        state[_LOG_LEVEL] += _softplus(state[_ZERO_LOGIT]) - _softplus(value)
        state[_ZERO_LOGIT] = value
    else:
        state[move] = value


@register_jitable
def _conditional(value: float, args: Any) -> float:
    state, trial, move, cells, priors = args
    for i in range(5):
        trial[i] = state[i]
    _apply(trial, move, value)
    log_level, log_cv, logit, tilt = trial[0], trial[1], trial[2], trial[3]
    if max(abs(log_level), abs(10 * log_cv), abs(10 * tilt)) > 300:
        return -math.inf
    log_typical, log_rise = -_softplus(logit), -_softplus(-trial[_RISE_LOGIT])
    density = log_scale_prior(log_cv, priors[3:7])
    density += priors[7] * (logit + log_typical) + log_typical - 0.5 * (tilt / priors[9]) ** 2
    density += 2 * log_rise - trial[_RISE_LOGIT] - 0.5 * priors[8] * (log_level - log_typical) ** 2
    if priors[1] > 0:
        density += log_location_prior(math.exp(log_level), priors[:3]) + log_level
    log_rate = log_typical - log_level - 2 * log_cv
    rate, rise = math.exp(log_rate), math.exp(log_rise)
    for i in range(len(cells)):
        zeros, others, own_logit = cells[i, 0], cells[i, 1], logit + tilt * cells[i, 6]
        log_chance = -_softplus(own_logit)
        density += zeros * (own_logit + log_chance) + others * log_chance
        if others:
            size = (1 - rise) * cells[i, 4] + rise * cells[i, 5]
            shape = size * math.exp(log_typical - log_chance - 2 * log_cv)
            density += others * (shape * log_rate - math.lgamma(shape))
            density += shape * cells[i, 3] - rate * cells[i, 2]
    return density


@register_jitable
def _softplus(value: float) -> float:
    return max(value, 0.0) + math.log1p(math.exp(-abs(value)))
