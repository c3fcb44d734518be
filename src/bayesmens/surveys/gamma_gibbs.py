"""The reference Gibbs sampler for the gamma family: every conditional by ratio-of-uniforms."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numba.extending import register_jitable
from scipy.special import expit

from bayesmens.inference import ratio_of_uniforms
from bayesmens.inference.conditionals import log_location_prior, log_scale_prior, run_chains
from bayesmens.inference.kernels import kernel
from bayesmens.inference.priors import location_table, scale_table
from bayesmens.inference.run import Run
from bayesmens.surveys.gamma_stratum import TILT_SD, GammaParameters, GammaStratum
from bayesmens.tables.table import Array

_LOG_LEVEL, _LOG_CV, _ZERO_LOGIT, _TILT, _RISE_LOGIT = range(5)
_MOVES = {"mean": 3, "ratio": 4, "regression": 5}  # how many of those each estimator has


class _Priors(NamedTuple):
    """``level`` and ``cv`` are rows of a location and of a scale table."""

    level: Array
    cv: Array
    zero_weight: float
    borrowing: float
    tilt_sd: float


def sample_gamma(
    strata: Sequence[GammaStratum], run: Run
) -> tuple[list[GammaParameters], list[xr.Dataset]]:
    """Each stratum's draws, and how often a ratio-of-uniforms box was too small."""
    draws, statistics = [], []
    for h, stratum in enumerate(strata):
        priors = _Priors(
            level=location_table([stratum.scaled_prior])[0],
            cv=scale_table([stratum.cv_prior])[0],
            zero_weight=stratum.zero_weight,
            borrowing=float(stratum.is_borrowing),
            tilt_sd=TILT_SD,
        )
        moves = [(index, False) for index in range(_MOVES[stratum.kind])]
        # The data fix the mean of the non-zero plots, and a narrow prior fixes the level. So the
        # zeros' parameters are drawn holding the one, and under a prior holding the other too.
        sheared = [(index, True) for index, _ in moves if index in (_ZERO_LOGIT, _TILT)]
        if stratum.level_prior is None:
            moves = [move for move in moves if move[0] not in (_ZERO_LOGIT, _TILT)]
        schedule = np.array(moves + sheared, dtype=np.int64)
        chain = partial(_chain, stratum.cells(), priors, schedule, run.tune, run.draws)
        (states,), stats = run_chains(chain, run.part("gamma", h))
        log_level, log_cv, zero_logit, tilt, rise_logit, stocked = np.moveaxis(states, -1, 0)
        level, cv = stratum.unit * np.exp(log_level), np.exp(log_cv)
        draws.append(GammaParameters(level, cv, zero_logit, tilt, expit(rise_logit), stocked))
        statistics.append(stats)
    return draws, statistics


@kernel
def _chain(
    cells: Array, priors: _Priors, moves: Array, tune: int, draws: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    states, misses = np.empty((draws, 6)), np.zeros(draws, np.int64)
    state = np.empty(5)
    for i in range(5):
        state[i] = rng.random() - 0.5
    for step in range(-tune, draws):
        for move in range(len(moves)):
            index, shear = moves[move, 0], moves[move, 1]
            state[_LOG_LEVEL] -= shear * math.log(_stocked(state, cells))
            args = (state, index, shear, cells, priors)
            value, missed = ratio_of_uniforms.draw(_conditional, args, state[index], 0.4, rng, 1.0)
            state[index] = value
            state[_LOG_LEVEL] += shear * math.log(_stocked(state, cells))
            misses[max(step, 0)] += missed * (step >= 0)
        for i in range(5):
            states[max(step, 0), i] = state[i]
        states[max(step, 0), 5] = _stocked(state, cells)
    return states, misses


@register_jitable
def _stocked(state: Array, cells: Array) -> float:
    rise, stocked, whole = math.exp(-_softplus(-state[_RISE_LOGIT])), 0.0, 0.0
    for i in range(len(cells)):
        size = (cells[i, 0] + cells[i, 1]) * ((1 - rise) * cells[i, 4] + rise * cells[i, 5])
        stocked += size * math.exp(-_softplus(state[_ZERO_LOGIT] + state[_TILT] * cells[i, 6]))
        whole += size
    return stocked / whole


@register_jitable
def _conditional(value: float, args: Any) -> float:
    """The log posterior with one entry of the state set to ``value``, in place."""
    state, index, shear, cells, priors = args
    state[index] = value
    log_level, log_cv, logit, tilt = state[0], state[1], state[2], state[3]
    if max(abs(log_level), abs(10 * log_cv), abs(10 * tilt), logit) > 300:
        return -math.inf
    log_typical, log_rise = -_softplus(logit), -_softplus(-state[_RISE_LOGIT])
    log_stocked = math.log(_stocked(state, cells))
    log_level += shear * log_stocked
    density = log_scale_prior(log_cv, priors.cv)
    density += (
        priors.zero_weight * (logit + log_typical)
        + log_typical
        - 0.5 * (tilt / priors.tilt_sd) ** 2
    )
    density += (
        2 * log_rise - state[_RISE_LOGIT] - 0.5 * priors.borrowing * (log_level - log_stocked) ** 2
    )
    if priors.level[1] > 0:
        density += log_location_prior(math.exp(log_level), priors.level) + log_level
    log_rate = log_stocked - log_level - 2 * log_cv
    rate, rise, typical_shape = math.exp(log_rate), math.exp(log_rise), math.exp(-2 * log_cv)
    for i in range(len(cells)):
        zeros, others, own_logit = cells[i, 0], cells[i, 1], logit + tilt * cells[i, 6]
        log_chance = -_softplus(own_logit)
        density += zeros * (own_logit + log_chance) + others * log_chance
        if others:
            shape = typical_shape * ((1 - rise) * cells[i, 4] + rise * cells[i, 5])
            density += others * (shape * log_rate - math.lgamma(shape))
            density += shape * cells[i, 3] - rate * cells[i, 2]
    return density


@register_jitable
def _softplus(value: float) -> float:
    return max(value, 0.0) + math.log1p(math.exp(-abs(value)))
