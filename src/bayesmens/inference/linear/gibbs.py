"""The reference Gibbs sampler for a regression.

It works with δ = β − β̂. The coefficients are drawn in one block, so their correlation is no cost.
What a regression lacks is passed as None, for Numba then leaves its code out and compiles sooner.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numba.extending import register_jitable

from bayesmens.inference import ratio_of_uniforms
from bayesmens.inference.conditionals import (
    draw_conjugate_sd,
    draw_prior_precision,
    draw_sd,
    log_location_prior,
    log_scale_prior,
    run_chains,
)
from bayesmens.inference.kernels import kernel
from bayesmens.inference.linear.regression import Regression, RegressionDraws
from bayesmens.inference.priors import HalfStudentT, location_table, scale_table
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

_SWEEPS_PER_DRAW = 2  # with groups, the variances and effects lean on each other


def sample_gibbs(regression: Regression, run: Run) -> tuple[RegressionDraws, xr.Dataset]:
    """Draws, and how often a ratio-of-uniforms box was too small."""
    fit, groups, power = regression.least_squares, regression.groups, regression.power
    priors = location_table(regression.priors)
    priors[:, 0] -= fit.coefficients
    scales = scale_table([regression.sigma_prior, *regression.group_priors])
    half_t = scales[0] if isinstance(regression.sigma_prior, HalfStudentT) else None
    sums = fit.residual_ss, fit.count
    common = (np.array(fit.root), priors, scales, half_t, *sums, run.tune, run.draws)
    if regression.is_plain:
        (shifts, sigma), statistics = run_chains(partial(_plain_chain, *common), run)
        return RegressionDraws(fit.coefficients + shifts, sigma), statistics

    rows = regression.stacked_rows(fit.inverse_root)
    products = regression.group_products(rows)
    codes = np.zeros(fit.count, np.int64) if groups is None else groups.codes.astype(np.int64)
    log_size = None if power is None else np.array(power.log_size, dtype=float)
    power_prior = location_table([power.prior if power else None])[0]
    chain = partial(_general_chain, *common, products, rows, codes, log_size, power_prior)
    (shifts, sigma, sds, effects, powers), statistics = run_chains(chain, run)
    draws = RegressionDraws(
        fit.coefficients + shifts,
        sigma,
        sds if groups else None,
        effects if groups else None,
        powers if power else None,
    )
    return draws, statistics


@kernel
def _plain_chain(
    root: Array,
    priors: Array,
    scales: Array,
    half_t: Array | None,
    residual_ss: float,
    count: int,
    tune: int,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    size = len(root)
    shifts, sigmas, misses = np.empty((draws, size)), np.empty(draws), np.zeros(draws, np.int64)
    shift, factor, spare = np.zeros(size), np.empty((size, size + 1)), np.empty(size + 1)
    sigma = math.sqrt(residual_ss / count) * math.exp(rng.standard_normal())
    for step in range(-tune, draws):
        for i in range(size):
            for j in range(size):
                factor[i, j] = root[i, j] / sigma
            factor[i, size] = 0.0
        _draw_coefficients(shift, factor, priors, spare, rng)
        squares = residual_ss
        for i in range(size):
            squares += _dot(root[i], shift) ** 2
        sigma, missed = _draw_sigma(squares, count, scales[0], half_t, rng)
        if step >= 0:
            sigmas[step], misses[step] = sigma, missed
            _copy(shift, shifts[step])
    return shifts, sigmas, misses


@kernel
def _general_chain(
    root: Array,
    priors: Array,
    scales: Array,
    half_t: Array | None,
    residual_ss: float,
    count: int,
    tune: int,
    draws: int,
    products: Array,
    rows: Array,
    codes: Array,
    log_size: Array | None,
    power_prior: Array,
    rng: np.random.Generator,
) -> tuple[Array, ...]:
    """A chain with group effects, a sampled variance power, or both.

    Group j's residuals are ``rows @ state[j]``, where the state is (−uⱼ, −root · δ, 1).
    """
    size, groups, effects = len(root), len(products), len(scales) - 1
    shifts, sigmas, powers = np.empty((draws, size)), np.empty(draws), np.empty(draws)
    all_sds, all_effects = np.empty((draws, effects)), np.empty((draws, groups, effects))
    misses = np.zeros(draws, np.int64)
    products, state = products.copy(), np.zeros((groups, effects + size + 1))
    shift, sds, power = np.zeros(size), np.empty(effects), 0.0
    sigma = math.sqrt(residual_ss / count) * math.exp(0.5 * rng.standard_normal())
    for k in range(effects):
        information = 0.0
        for j in range(groups):
            information += products[j, k, k]
        sds[k] = sigma * math.sqrt(count / information) * (0.1 + rng.random())
    for sweep in range(-tune, draws * _SWEEPS_PER_DRAW):
        _draw_locations(shift, state, products, root, priors, sigma, sds, rng)
        missed = 0
        for k in range(effects):
            missed += _draw_group_sd(k, sds, state, products, sigma, scales[k + 1], rng)
        if log_size is not None:
            power, more = _draw_power(power, rows, codes, log_size, state, sigma, power_prior, rng)
            _weigh_products(products, rows, codes, log_size, power)
            missed += more
        squares = 0.0
        for j in range(groups):
            for i in range(state.shape[1]):
                squares += state[j, i] * _dot(products[j, i], state[j])
        sigma, more = _draw_sigma(squares, count, scales[0], half_t, rng)
        if sweep >= 0:
            step = sweep // _SWEEPS_PER_DRAW
            sigmas[step], powers[step] = sigma, power
            misses[step] += missed + more
            _copy(shift, shifts[step])
            _copy(sds, all_sds[step])
            for j in range(groups):
                for k in range(effects):
                    all_effects[step, j, k] = -state[j, k]
    return shifts, sigmas, all_sds, all_effects, powers, misses


@register_jitable
def _draw_sigma(
    squares: float, count: int, prior: Array, half_t: Array | None, rng: np.random.Generator
) -> tuple[float, int]:
    if half_t is None:
        return draw_conjugate_sd(squares, count, prior, rng), 0
    return draw_sd(squares, count, half_t, rng)


@register_jitable
def _draw_coefficients(
    shift: Array, factor: Array, priors: Array, row: Array, rng: np.random.Generator
) -> None:
    """Draw δ in place, where the likelihood is exp(−|Tδ − t|²/2) and ``factor`` is [T t].

    Each prior is one more row, taken in by Givens rotations, which stay exact however narrow it is.
    """
    size = len(shift)
    for k in range(size):
        if priors[k, 1] == 0:
            continue
        row[:] = 0.0
        row[k] = math.sqrt(draw_prior_precision(shift[k], priors[k], rng))
        row[size] = row[k] * priors[k, 0]
        for i in range(k, size):
            length = math.hypot(factor[i, i], row[i])
            cosine, sine = factor[i, i] / length, row[i] / length
            for j in range(i, size + 1):
                upper = factor[i, j]
                factor[i, j] = cosine * upper + sine * row[j]
                row[j] = cosine * row[j] - sine * upper
    for i in range(size - 1, -1, -1):
        value = factor[i, size] + rng.standard_normal()
        for j in range(i + 1, size):
            value -= factor[i, j] * shift[j]
        shift[i] = value / factor[i, i]


@register_jitable
def _draw_locations(
    shift: Array,
    state: Array,
    products: Array,
    root: Array,
    priors: Array,
    sigma: float,
    sds: Array,
    rng: np.random.Generator,
) -> None:
    """Draw δ with the group effects integrated out, and then the effects."""
    size, effects, width = len(shift), len(sds), state.shape[1]
    factors, pooled = np.empty(products.shape), np.zeros((size + 1, size + 1))
    for j in range(len(factors)):
        for a in range(width):
            for b in range(width):
                factors[j, a, b] = products[j, a, b] / sigma**2
        for k in range(effects):
            factors[j, k, k] += 1 / sds[k] ** 2
        _eliminate(factors[j], effects)
        for a in range(size + 1):
            for b in range(a, size + 1):
                pooled[a, b] += factors[j, effects + a, effects + b]
    _eliminate(pooled, size)
    factor = np.zeros((size, size + 1))
    for a in range(size):
        factor[a, size] = pooled[a, size]
        for b in range(a, size):
            for c in range(a, b + 1):
                factor[a, b] += pooled[a, c] * root[c, b]
    _draw_coefficients(shift, factor, priors, np.empty(size + 1), rng)
    for j in range(len(factors)):
        state[j, width - 1] = 1.0
        for a in range(size):
            state[j, effects + a] = -_dot(root[a], shift)
        for k in range(effects - 1, -1, -1):
            known = _dot(factors[j, k, k + 1 :], state[j, k + 1 :])
            state[j, k] = (rng.standard_normal() - known) / factors[j, k, k]


@register_jitable
def _eliminate(matrix: Array, steps: int) -> None:
    """The first steps of an upper Cholesky factorisation, leaving the Schur complement below."""
    size = len(matrix)
    for k in range(steps):
        pivot = math.sqrt(matrix[k, k])
        for b in range(k, size):
            matrix[k, b] /= pivot
        for a in range(k + 1, size):
            for b in range(a, size):
                matrix[a, b] -= matrix[k, a] * matrix[k, b]


@register_jitable
def _draw_group_sd(
    k: int,
    sds: Array,
    state: Array,
    products: Array,
    sigma: float,
    prior: Array,
    rng: np.random.Generator,
) -> int:
    """Draw τₖ with its own effects integrated out, so that it cannot stick at zero; then them."""
    information, score = np.empty(len(state)), np.empty(len(state))
    for j in range(len(state)):
        state[j, k] = 0.0
        information[j] = products[j, k, k] / sigma**2
        score[j] = _dot(products[j, k], state[j]) / sigma**2
    log_sd, misses = ratio_of_uniforms.draw(
        _log_group_sd_density, (information, score, prior), math.log(sds[k]), 0.3, rng, 1.0
    )
    sds[k] = math.exp(log_sd)
    for j in range(len(state)):
        precision = information[j] + 1 / sds[k] ** 2
        state[j, k] = -score[j] / precision + rng.standard_normal() / math.sqrt(precision)
    return misses


@register_jitable
def _log_group_sd_density(log_sd: float, args: Any) -> float:
    information, score, prior = args
    value, variance = log_scale_prior(log_sd, prior), math.exp(2 * log_sd)
    for j in range(len(score)):
        inflation = 1 + variance * information[j]
        value += 0.5 * (variance * score[j] ** 2 / inflation - math.log(inflation))
    return value


@register_jitable
def _draw_power(
    power: float,
    rows: Array,
    codes: Array,
    log_size: Array,
    state: Array,
    sigma: float,
    prior: Array,
    rng: np.random.Generator,
) -> tuple[float, int]:
    squares = np.empty(len(rows))
    for i in range(len(rows)):
        squares[i] = (_dot(rows[i], state[codes[i]]) / sigma) ** 2
    step = math.sqrt(2 / _dot(log_size, log_size))
    return ratio_of_uniforms.draw(
        _log_power_density, (squares, log_size, prior), power, step, rng, 1.0
    )


@register_jitable
def _log_power_density(power: float, args: Any) -> float:
    squares, log_size, prior = args
    value = log_location_prior(power, prior)
    for i in range(len(squares)):
        value -= 0.5 * (power * log_size[i] + squares[i] * math.exp(-power * log_size[i]))
    return value


@register_jitable
def _weigh_products(
    products: Array, rows: Array, codes: Array, log_size: Array, power: float
) -> None:
    products[:] = 0.0
    for i in range(len(rows)):
        weight = math.exp(-power * log_size[i])
        for a in range(rows.shape[1]):
            for b in range(rows.shape[1]):
                products[codes[i], a, b] += weight * rows[i, a] * rows[i, b]


# Plain loops: on vectors this short they beat BLAS, and they compile far sooner than slices do.
@register_jitable
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@register_jitable
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]
