"""The Gibbs sampler for any regression.

All coefficients and effects are drawn in one block, so nesting costs no mixing. Each group SD moves
with its own effects integrated out, so it cannot stick at zero. An outer factor's moves again with
the inner groups' totals held, for when the rows pin those down (Yu and Meng 2011). A Student-t
error is a normal one whose weight has a gamma prior.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numba.extending import register_jitable

from bayesmens.inference.conditionals import log_scale_prior, run_chains
from bayesmens.inference.kernels import kernel
from bayesmens.inference.linear.approximation import inside
from bayesmens.inference.linear.regression import Regression, RegressionDraws
from bayesmens.inference.linear.sparse.gibbs_locations import (
    coefficient,
    cross_products,
    draw_locations,
    log_bounded_prior,
)
from bayesmens.inference.linear.sparse.layout import (
    INVERSE_LOG_SD,
    LOG_MEDIAN,
    Layout,
    Pattern,
    PriorTables,
    Rows,
    lay_out,
)
from bayesmens.inference.linear.sparse.slicing import slice_step
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

_SWEEPS_PER_DRAW = 2  # the variances and effects lean on each other


def sample_sparse_gibbs(regression: Regression, run: Run) -> tuple[RegressionDraws, xr.Dataset]:
    """Draws, and the sampler's statistics."""
    layout = lay_out(regression)
    results, statistics = run_chains(partial(_one_chain, layout, _nesting(layout), run), run)
    return layout.draws(*results), statistics


def _nesting(layout: Layout) -> Array:
    """With axes (effect, unknown): the effect's unknown that each one lies within, or else −1.

    Only the nearest effect that is nested in it, and moves the rows in the same way, is entered.
    """
    unknowns, loadings = layout.rows.unknowns, layout.rows.loadings
    parents = np.full((unknowns.shape[1], len(layout.effect_of)), -1)
    for outer, own in enumerate(parents):
        for inner in reversed(range(outer)):
            own[unknowns[:, inner]] = unknowns[:, outer]
            is_nested = np.array_equal(own[unknowns[:, inner]], unknowns[:, outer])
            if is_nested and np.array_equal(loadings[:, inner], loadings[:, outer]):
                break
            own[:] = -1
    return parents


def _one_chain(
    layout: Layout, parents: Array, run: Run, rng: np.random.Generator
) -> tuple[Array, ...]:
    near, priors = layout.near, layout.priors
    scales = np.append(near.sigma, near.group_sds[layout.effect_order])
    scales *= np.exp(0.5 * rng.standard_normal(len(scales)))
    margins = 0.1 * np.diag(priors.basis)
    within = [
        inside(near.coefficients[k], layout.regression.priors[k], margin)
        for k, margin in zip(layout.term_order, margins, strict=True)
    ]
    shifts = np.linalg.solve(priors.basis, within - priors.centre)
    start = (shifts, scales, float(near.power), near.trust.copy())
    tables = layout.pattern, layout.rows, priors, layout.effect_of, parents
    results = _chain(*tables, start, run.tune, run.draws, rng)
    return *results, np.zeros(run.draws, np.int64)  # slices have no box to miss


@kernel
def _chain(
    pattern: Pattern,
    rows: Rows,
    priors: PriorTables,
    effect_of: Array,
    parents: Array,
    start: tuple[Array, Array, float, Array],
    tune: int,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array, Array]:
    shifts, scales, power, weights = start
    count, has_power = len(weights), len(rows.log_size) > 0
    all_coefficients, all_scales = np.empty((draws, len(shifts))), np.empty((draws, len(scales)))
    powers, all_effects = np.empty(draws), np.empty((draws, len(effect_of)))
    effects, effect_sds = np.zeros(len(effect_of)), np.empty(len(effect_of))
    errors = np.empty(count)
    for i in range(len(rows.log_size)):
        weights[i] *= math.exp(-power * rows.log_size[i])
    products = cross_products(pattern, rows, weights)
    for sweep in range(-tune, draws * _SWEEPS_PER_DRAW):
        for j in range(len(effects)):
            effect_sds[j] = scales[1 + effect_of[j]]
        draw_locations(shifts, effects, products, pattern, priors, scales[0], effect_sds, rng)
        _find_errors(errors, rows, shifts, effects)
        for k in range(max(len(scales) - 1, 1)):
            _draw_scales(k, scales, effects, errors, weights, rows, effect_of, priors.scales, rng)
        for k in range(len(parents)):
            _draw_outer_sd(k, parents[k], scales, effects, effect_of, priors.scales, rng)
        if has_power:
            power = _draw_power(power, weights, errors, rows.log_size, scales[0], priors.power, rng)
        if rows.error_df:
            for i in range(count):
                weight = math.exp(-power * rows.log_size[i]) if has_power else 1.0
                rate = 0.5 * (rows.error_df + weight * (errors[i] / scales[0]) ** 2)
                weights[i] = weight * rng.gamma(0.5 * (rows.error_df + 1), 1 / rate)
        if has_power or rows.error_df:
            products = cross_products(pattern, rows, weights)
        if sweep >= 0:
            step = sweep // _SWEEPS_PER_DRAW
            powers[step] = power
            for k in range(len(shifts)):
                all_coefficients[step, k] = coefficient(k, shifts, priors)
            for k in range(len(scales)):
                all_scales[step, k] = scales[k]
            for j in range(len(effects)):
                all_effects[step, j] = effects[j]
    return all_coefficients, all_scales, powers, all_effects


@register_jitable
def _find_errors(errors: Array, rows: Rows, shifts: Array, effects: Array) -> None:
    for i in range(len(errors)):
        error = rows.dense[i, len(shifts)]
        for c in range(len(shifts)):
            error -= rows.dense[i, c] * shifts[c]
        for k in range(rows.loadings.shape[1]):
            error -= rows.loadings[i, k] * effects[rows.unknowns[i, k]]
        errors[i] = error


@register_jitable
def _draw_scales(
    k: int,
    scales: Array,
    effects: Array,
    errors: Array,
    weights: Array,
    rows: Rows,
    effect_of: Array,
    priors: Array,
    rng: np.random.Generator,
) -> None:
    """Move τₖ with effect k integrated out, and then draw that effect.

    σ moves with the first, which is the largest factor's and so the nearest to the errors.
    """
    information, score = np.zeros(len(effects)), np.zeros(len(effects))
    squares, count, has_effects = 0.0, len(errors), len(effects) > 0
    for i in range(count):
        if has_effects:
            j, loading = rows.unknowns[i, k], rows.loadings[i, k]
            errors[i] += loading * effects[j]
            information[j] += weights[i] * loading**2
            score[j] += weights[i] * loading * errors[i]
        squares += weights[i] * errors[i] ** 2
    sums = (information, score, squares, count)
    own = k + 1 if has_effects else 0
    if has_effects:
        args = (sums, scales[0], scales[own], 0.0, priors[own])
        scales[own] *= math.exp(slice_step(_log_scale_density, args, 1.0, rng))
    if k == 0:
        args = (sums, scales[0], scales[own], 1.0, priors[0])
        scales[0] *= math.exp(slice_step(_log_scale_density, args, 3 / math.sqrt(count), rng))
    if not has_effects:
        return
    for j in range(len(effects)):
        if effect_of[j] == k:
            precision = information[j] + (scales[0] / scales[own]) ** 2
            noise = scales[0] * rng.standard_normal() / math.sqrt(precision)
            effects[j] = score[j] / precision + noise
    for i in range(count):
        errors[i] -= rows.loadings[i, k] * effects[rows.unknowns[i, k]]


@register_jitable
def _draw_outer_sd(
    k: int,
    parents: Array,
    scales: Array,
    effects: Array,
    effect_of: Array,
    priors: Array,
    rng: np.random.Generator,
) -> None:
    """Move τₖ and draw its effects, with each inner group's sum of the two as its observation."""
    counts, totals, inner_sd = np.zeros(len(effects)), np.zeros(len(effects)), 0.0
    for j in range(len(effects)):
        if parents[j] >= 0:
            effects[j] += effects[parents[j]]
            counts[parents[j]] += 1
            totals[parents[j]] += effects[j]
            inner_sd = scales[1 + effect_of[j]]
    if not inner_sd:
        return
    args = ((counts, totals, 0.0, len(effects)), inner_sd, scales[k + 1], 0.0, priors[k + 1])
    scales[k + 1] *= math.exp(slice_step(_log_scale_density, args, 1.0, rng))
    for j in range(len(effects)):
        if effect_of[j] == k:
            precision = counts[j] + (inner_sd / scales[k + 1]) ** 2
            noise = inner_sd * rng.standard_normal() / math.sqrt(precision)
            effects[j] = totals[j] / precision + noise
    for j in range(len(effects)):
        if parents[j] >= 0:
            effects[j] -= effects[parents[j]]


@register_jitable
def _log_scale_density(move: float, args: Any) -> float:
    """As ln σ moves, or else ln τ."""
    (information, score, squares, count), sigma, sd, moves_sigma, prior = args
    log_moved = math.log(sigma if moves_sigma else sd) + move
    if moves_sigma:
        sigma = math.exp(log_moved)
    else:
        sd = math.exp(log_moved)
    ratio, log_determinant = (sd / sigma) ** 2, 0.0
    for j in range(len(score)):
        if information[j] > 0:
            inflation = 1 + ratio * information[j]
            squares -= ratio * score[j] ** 2 / inflation
            log_determinant += math.log(inflation)
    value = log_scale_prior(log_moved, prior)
    value -= 0.5 * ((log_moved - prior[LOG_MEDIAN]) * prior[INVERSE_LOG_SD]) ** 2
    return value - count * math.log(sigma) - 0.5 * (log_determinant + squares / sigma**2)


@register_jitable
def _draw_power(
    power: float,
    weights: Array,
    errors: Array,
    log_size: Array,
    sigma: float,
    prior: Array,
    rng: np.random.Generator,
) -> float:
    """The power; and the weights, in place, as it makes them."""
    squares, spread = np.empty(len(errors)), 1.0
    for i in range(len(errors)):
        squares[i] = weights[i] * (errors[i] / sigma) ** 2
        spread += log_size[i] ** 2
    args = (power, squares, log_size, prior)
    move = slice_step(_log_power_density, args, 4 / math.sqrt(spread), rng)
    for i in range(len(errors)):
        weights[i] *= math.exp(-move * log_size[i])
    return power + move


@register_jitable
def _log_power_density(move: float, args: Any) -> float:
    power, squares, log_size, prior = args
    value = log_bounded_prior(power + move, prior)
    for i in range(len(squares)):
        value -= 0.5 * (move * log_size[i] + squares[i] * math.exp(-move * log_size[i]))
    return value
