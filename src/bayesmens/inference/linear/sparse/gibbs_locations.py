"""The Gibbs draw of the coefficients with all effects integrated out, and then of the effects.

The cross-products of the columns [effects, γ, residual] are kept in three parts: the effects' own,
in the layout's pattern; a dense border, with a row for each effect; and the dense corner.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from bayesmens.inference.conditionals import draw_prior_precision, log_location_prior
from bayesmens.inference.linear.sparse.layout import (
    INVERSE_SCALE,
    IS_LOG,
    LOWER,
    MEAN,
    UPPER,
    Pattern,
    PriorTables,
    Rows,
)
from bayesmens.inference.linear.sparse.slicing import slice_step
from bayesmens.tables.table import Array

type Products = tuple[Array, Array, Array]


@register_jitable
def cross_products(pattern: Pattern, rows: Rows, weights: Array) -> Products:
    """Of the rows under these weights."""
    width, effects = rows.dense.shape[1], rows.loadings.shape[1]
    own, border = np.zeros(len(pattern.rows)), np.zeros((len(pattern.starts) - 1, width))
    corner = np.zeros((width, width))
    for i in range(len(weights)):
        pair = 0
        for a in range(effects):
            weighted, unknown = weights[i] * rows.loadings[i, a], rows.unknowns[i, a]
            for b in range(a, effects):
                own[rows.places[i, pair]] += weighted * rows.loadings[i, b]
                pair += 1
            for c in range(width):
                border[unknown, c] += weighted * rows.dense[i, c]
        _add_outer(corner, rows.dense, i, weights[i])
    return own, border, corner


@register_jitable
def draw_locations(
    shifts: Array,
    effects: Array,
    products: Products,
    pattern: Pattern,
    priors: PriorTables,
    sigma: float,
    effect_sds: Array,
    rng: np.random.Generator,
) -> None:
    """Draw γ and the effects in place."""
    own, border, corner = products[0].copy(), products[1].copy(), products[2].copy()
    size, starts = len(shifts), pattern.starts
    for j in range(len(effects)):
        own[starts[j]] += (sigma / effect_sds[j]) ** 2
    _eliminate_effects(own, border, pattern)
    for j in range(len(effects)):
        _add_outer(corner, border, j, -1.0)
    for a in range(size + 1):
        for b in range(size + 1):
            corner[a, b] /= sigma**2
    _draw_shifts(shifts, corner, priors, rng)
    for j in range(len(effects) - 1, -1, -1):
        value = border[j, size] + sigma * rng.standard_normal()
        for c in range(size):
            value -= border[j, c] * shifts[c]
        for at in range(starts[j] + 1, starts[j + 1]):
            value -= own[at] * effects[pattern.rows[at]]
        effects[j] = value / own[starts[j]]


@register_jitable
def coefficient(k: int, shifts: Array, priors: PriorTables) -> float:
    """One of β, from γ."""
    value = priors.centre[k]
    for c in range(len(shifts)):
        value += priors.basis[k, c] * shifts[c]
    return value


@register_jitable
def log_bounded_prior(value: float, prior: Array) -> float:
    """The log prior of a coefficient or power of any kind, up to a constant."""
    if not prior[LOWER] < value < prior[UPPER]:
        return -math.inf
    if prior[IS_LOG]:
        return log_location_prior(math.log(value), prior) - math.log(value)
    return log_location_prior(value, prior)


@register_jitable
def _add_outer(matrix: Array, vectors: Array, which: int, weight: float) -> None:
    for a in range(len(matrix)):
        weighted = weight * vectors[which, a]
        for b in range(len(matrix)):
            matrix[a, b] += weighted * vectors[which, b]


@register_jitable
def _eliminate_effects(own: Array, border: Array, pattern: Pattern) -> None:
    """The effects' columns of the Cholesky factor, in place."""
    starts, rows = pattern
    size = len(border)
    for j in range(size):
        first, last = starts[j], starts[j + 1]
        pivot = math.sqrt(own[first])
        for at in range(first, last):
            own[at] /= pivot
        for c in range(border.shape[1]):
            border[j, c] /= pivot
        for at in range(first + 1, last):
            later, entry = rows[at], own[at]
            for c in range(border.shape[1]):
                border[later, c] -= entry * border[j, c]
            target = starts[later]
            for other in range(at, last):
                target = max(target, starts[later + 1] - size + rows[other])  # exact if it is full
                while rows[target] < rows[other]:
                    target += 1
                own[target] -= entry * own[other]


@register_jitable
def _draw_shifts(
    shifts: Array, corner: Array, priors: PriorTables, rng: np.random.Generator
) -> None:
    """The unbounded coefficients are integrated out while the bounded ones move, and then drawn."""
    size = len(shifts)
    free, row = size, np.empty((1, size + 1))
    for i in range(len(priors.joint)):
        _add_outer(corner, priors.joint, i, 1.0)
    for k in range(size):
        prior = priors.coefficients[k]
        if prior[LOWER] > -math.inf or prior[UPPER] < math.inf:
            free = min(free, k)
        elif prior[INVERSE_SCALE] > 0:
            for c in range(size):
                row[0, c] = priors.basis[k, c]
            row[0, size] = prior[MEAN] - priors.centre[k]
            precision = draw_prior_precision(coefficient(k, shifts, priors), prior, rng)
            _add_outer(corner, row, 0, precision)
    for k in range(free):
        pivot = math.sqrt(corner[k, k])
        for b in range(k, size + 1):
            corner[k, b] /= pivot
        for a in range(k + 1, size):
            for b in range(k + 1, size + 1):
                corner[a, b] -= corner[k, a] * corner[k, b]
    for k in range(free, size):
        _move_bounded(k, free, False, shifts, corner, priors, rng)
        _move_bounded(k, free, True, shifts, corner, priors, rng)
    for k in range(free - 1, -1, -1):
        value = corner[k, size] + rng.standard_normal()
        for c in range(k + 1, size):
            value -= corner[k, c] * shifts[c]
        shifts[k] = value / corner[k, k]


@register_jitable
def _move_bounded(
    k: int,
    free: int,
    is_alone: bool,
    shifts: Array,
    corner: Array,
    priors: PriorTables,
    rng: np.random.Generator,
) -> None:
    """Move γₖ, which follows the correlations; or βₖ alone, which follows the other bounds."""
    size = len(shifts)
    direction, values, rates = np.zeros(size), np.zeros(size), np.zeros(size)
    direction[k] = 1.0
    for a in range(k - 1, free - 1, -1):
        for c in range(a + 1, k + 1 if is_alone else 0):
            direction[a] -= priors.basis[a, c] * direction[c] / priors.basis[a, a]
    slope, curvature, length = 0.0, 0.0, 0.0
    for a in range(free, size):
        values[a] = coefficient(a, shifts, priors)
        slope += direction[a] * corner[a, size]
        length += direction[a] ** 2
        for b in range(free, size):
            rates[a] += priors.basis[a, b] * direction[b]
            slope -= direction[a] * corner[a, b] * shifts[b]
            curvature += direction[a] * corner[a, b] * direction[b]
    # A LogNormal may span powers of ten, so alone it moves on the log scale.
    stretch = values[k] / rates[k] if is_alone and priors.coefficients[k, IS_LOG] else 0.0
    line = (free, values, rates, slope, curvature, stretch, priors.coefficients)
    move = slice_step(_log_line_density, line, 1.0 if stretch else 3 / math.sqrt(length), rng)
    distance = stretch * math.expm1(move) if stretch else move
    for a in range(free, size):
        shifts[a] += distance * direction[a]


@register_jitable
def _log_line_density(move: float, line: Any) -> float:
    free, values, rates, slope, curvature, stretch, priors = line
    distance = stretch * math.expm1(move) if stretch else move
    total = distance * (slope - 0.5 * curvature * distance) + (move if stretch else 0.0)
    for a in range(free, len(values)):
        total += log_bounded_prior(values[a] + distance * rates[a], priors[a])
    return total
