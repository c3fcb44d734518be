"""The reference Gibbs sampler for the gamma family.

Each stratum's conditionals are drawn by ratio-of-uniforms. The two parameters that strata share
take slice steps, first with the strata's cvs held and then carrying them along, so that the chain
mixes whether the strata are small or large.
"""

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
from bayesmens.inference.linear.sparse.slicing import slice_step
from bayesmens.inference.priors import location_table, scale_table
from bayesmens.inference.run import Run
from bayesmens.surveys.gamma_stratum import (
    CV_PRIOR,
    SPREAD_PRIOR,
    TILT_SD,
    GammaDraws,
    GammaParameters,
    GammaStratum,
)
from bayesmens.tables.table import Array

_LOG_LEVEL, _LOG_CV, _ZERO_LOGIT, _TILT, _RISE_LOGIT = range(5)
_MOVES = {"mean": 3, "ratio": 4, "regression": 5}  # how many of those each estimator has


class _Strata(NamedTuple):
    """Stratum h has the cells from ``edges[h]`` to the next, and a row of each of the priors.

    ``levels`` is a location table and ``cvs`` a scale table, as is ``common``, which is for the
    typical cv and the spread.
    """

    cells: Array
    edges: Array
    levels: Array
    cvs: Array
    shares: Array
    zero_weights: Array
    stocked_weights: Array
    level_powers: Array
    borrowing: Array
    common: Array
    tilt_sd: float


class _Priors(NamedTuple):
    """One stratum's, with no arrays: counting their references would cost more than the density."""

    level: tuple[float, float, float]
    zero_weight: float
    stocked_weight: float
    level_power: float
    borrowing: float
    tilt_sd: float


def sample_gamma(strata: Sequence[GammaStratum], run: Run) -> tuple[GammaDraws, xr.Dataset]:
    """The draws, and how often a ratio-of-uniforms box was too small."""
    cells = [stratum.cells() for stratum in strata]
    arrays = _Strata(
        cells=np.vstack(cells),
        edges=np.cumsum([0, *map(len, cells)]),
        levels=location_table([stratum.scaled_prior for stratum in strata]),
        cvs=scale_table([stratum.cv_prior for stratum in strata]),
        shares=np.array([stratum.cv_prior is None for stratum in strata]),
        zero_weights=np.array([stratum.zero_weight for stratum in strata]),
        stocked_weights=np.array([stratum.stocked_weight for stratum in strata]),
        level_powers=np.array([stratum.level_power for stratum in strata]),
        borrowing=np.array([stratum.is_borrowing for stratum in strata], dtype=float),
        common=scale_table([CV_PRIOR, SPREAD_PRIOR]),
        tilt_sd=TILT_SD,
    )
    moves = np.array([(h, *move) for h, own in enumerate(strata) for move in _moves(own)], np.int64)
    (states, common), statistics = run_chains(
        partial(_chain, arrays, moves, run.tune, run.draws), run.part("gamma")
    )
    draws = []
    for stratum, own in zip(strata, np.moveaxis(states, (2, 3), (0, 1)), strict=True):
        log_level, log_cv, zero_logit, tilt, rise_logit, stocked = own
        level, cv = stratum.unit * np.exp(log_level), np.exp(log_cv)
        draws.append(GammaParameters(level, cv, zero_logit, tilt, expit(rise_logit), stocked))
    return GammaDraws(draws, (np.exp(common[..., 0]), np.exp(common[..., 1]))), statistics


def _moves(stratum: GammaStratum) -> list[tuple[int, bool]]:
    """Which entry of the state each draws, and whether it holds the mean of the non-zero plots.

    The data fix that mean, and a narrow prior fixes the level. So the zeros' parameters are drawn
    holding the one, and under a prior holding the other too.
    """
    entries = range(_MOVES[stratum.kind])
    of_zeros = [index for index in entries if index in (_ZERO_LOGIT, _TILT)]
    plain = [index for index in entries if stratum.level_prior or index not in of_zeros]
    return [(index, False) for index in plain] + [(index, True) for index in of_zeros]


@kernel
def _chain(
    strata: _Strata, moves: Array, tune: int, draws: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """``common`` holds the logarithms of the typical cv and of the spread."""
    count = len(strata.shares)
    kept, commons = np.empty((draws, count, 6)), np.empty((draws, 2))
    states, common, misses = np.empty((count, 5)), np.full(2, -0.7), np.zeros(draws, np.int64)
    for h in range(count):
        for i in range(5):
            states[h, i] = rng.random() - 0.5
    for step in range(-tune, draws):
        for move in range(len(moves)):
            h, index, shear = moves[move, 0], moves[move, 1], moves[move, 2]
            state, cells = states[h], strata.cells[strata.edges[h] : strata.edges[h + 1]]
            state[_LOG_LEVEL] -= shear * math.log(_stocked(state, cells))
            cv_prior = strata.cvs[h, 0], strata.cvs[h, 1], strata.cvs[h, 2], strata.cvs[h, 3]
            shared = strata.shares[h], common[0], math.exp(common[1])
            args = (state, index, shear, cells, _priors(strata, h), cv_prior, shared)
            value, missed = ratio_of_uniforms.draw(_conditional, args, state[index], 0.4, rng, 1.0)
            state[index] = value
            state[_LOG_LEVEL] += shear * math.log(_stocked(state, cells))
            misses[max(step, 0)] += missed * (step >= 0)
        if strata.shares.any():
            _draw_common(states, common, strata, rng)
        at = max(step, 0)
        commons[at, 0], commons[at, 1] = common[0], common[1]
        for h in range(count):
            for i in range(5):
                kept[at, h, i] = states[h, i]
            kept[at, h, 5] = _stocked(
                states[h], strata.cells[strata.edges[h] : strata.edges[h + 1]]
            )
    return kept, commons, misses


@register_jitable
def _priors(strata: _Strata, h: int) -> _Priors:
    level = strata.levels[h, 0], strata.levels[h, 1], strata.levels[h, 2]
    weights = strata.zero_weights[h], strata.stocked_weights[h]
    return _Priors(level, *weights, strata.level_powers[h], strata.borrowing[h], strata.tilt_sd)


@register_jitable
def _draw_common(states: Array, common: Array, strata: _Strata, rng: np.random.Generator) -> None:
    for turn in range(4):
        axis, carries = turn % 2, turn > 1
        move = slice_step(_common_moved, (axis, carries, states, common, strata), 1.0, rng)
        for h in range(len(states)):
            if carries and strata.shares[h]:
                states[h, _LOG_CV] = _carried(states[h, _LOG_CV], common, axis, move)
        common[axis] += move


@register_jitable
def _carried(log_cv: float, common: Array, axis: int, move: float) -> float:
    """A stratum's ln cv that keeps its place among the others when one of ``common`` moves."""
    return log_cv + move if axis == 0 else common[0] + (log_cv - common[0]) * math.exp(move)


@register_jitable
def _common_moved(move: float, args: Any) -> float:
    axis, carries, states, common, strata = args
    centre, log_spread = common[0] + move * (axis == 0), common[1] + move * (axis == 1)
    density = log_scale_prior(common[axis] + move, strata.common[axis])
    for h in range(len(states)):
        log_cv = states[h, _LOG_CV]
        if strata.shares[h] and carries:
            log_cv = _carried(log_cv, common, axis, move)
            cells = strata.cells[strata.edges[h] : strata.edges[h + 1]]
            density += _log_density(states[h], log_cv, 0, cells, _priors(strata, h))
        elif strata.shares[h]:
            density -= log_spread + 0.5 * ((log_cv - centre) * math.exp(-log_spread)) ** 2
    return density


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
    state, index, shear, cells, priors, cv_prior, (shares, centre, spread) = args
    state[index] = value
    log_cv = state[_LOG_CV]
    prior = (
        -0.5 * ((log_cv - centre) / spread) ** 2 if shares else log_scale_prior(log_cv, cv_prior)
    )
    return prior + _log_density(state, log_cv, shear, cells, priors)


@register_jitable
def _log_density(state: Array, log_cv: float, shear: int, cells: Array, priors: Any) -> float:
    """A stratum's likelihood, and all its priors but that of the cv."""
    log_level, logit, tilt = state[_LOG_LEVEL], state[_ZERO_LOGIT], state[_TILT]
    if max(abs(log_level) / 2, abs(10 * log_cv), abs(10 * tilt), logit) > 300:
        return -math.inf
    log_typical, log_rise = -_softplus(logit), -_softplus(-state[_RISE_LOGIT])
    log_stocked = math.log(_stocked(state, cells))
    log_level += shear * log_stocked
    log_size = log_level - log_stocked
    density = priors.zero_weight * (logit + log_typical) + priors.stocked_weight * log_typical
    density += 2 * log_rise - state[_RISE_LOGIT] - 0.5 * (tilt / priors.tilt_sd) ** 2
    density -= log_size * (priors.level_power + 0.5 * priors.borrowing * log_size)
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
