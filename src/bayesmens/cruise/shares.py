"""Parts of a drawn whole that never go below zero and always add up to it.

Each part is first drawn by itself, as a log-normal with the mean and variance that it should have.
That is close to the normal for a common species, and skewed like a count for a rare one. The parts
are then scaled to their whole.
"""

from typing import TYPE_CHECKING

import numpy as np

from bayesmens.tables.table import Array

if TYPE_CHECKING:
    from scipy import sparse

_NEXT_TO_NOTHING = 1e-12
_NEWTON_STEPS = 12


def not_below_zero(means: Array, errors: Array) -> Array:
    """Their sum, but at least a trace of the mean, so that its parts keep their shares."""
    return np.maximum(means + errors, _NEXT_TO_NOTHING * means.clip(0))


def without_traces(draws: Array) -> Array:
    """Draws (chain, draw, ...) in which what stands for zero is zero."""
    sizes = np.abs(draws)
    return np.where(sizes < 100 * _NEXT_TO_NOTHING * np.median(sizes, axis=(0, 1)), 0, draws)


def strata_not_below_zero(means: Array, errors: Array, weights: Array) -> Array:
    """The same for the strata, with axes (stratum, sample), whose weighted sum stays as it was.

    What one stratum gains by being raised to zero, the others give up, each by a factor
    exp(−λ · cv²). So a well-known stratum hardly moves while there is a poorly known one.
    """
    raised = not_below_zero(means, errors)
    squared_cv = quotient(np.median(np.abs(errors), axis=1), np.median(means, axis=1)) ** 2
    free, excess = squared_cv > 0, weights @ (raised - means - errors)
    draws = np.flatnonzero(np.isfinite(excess) & (raised > means + errors).any(axis=0))
    chosen = np.flatnonzero(free)[:, None], draws
    own, rates = raised[chosen], squared_cv[free, None]
    target = not_below_zero(weights[free] @ own, -excess[draws])
    for _ in range(_NEWTON_STEPS):
        whole = weights[free] @ own
        step = np.log(quotient(whole, target).clip(1)) * quotient(
            whole, weights[free] @ (rates * own)
        )
        own = own * np.exp(-rates * step).clip(_NEXT_TO_NOTHING)
    raised[chosen] = own
    return raised


def log_normal(mean: Array, relative_variance: Array, z: Array) -> Array:
    """Draws with this mean and squared coefficient of variation, from standard normal ``z``."""
    variance = np.log1p(relative_variance)
    return mean * np.exp(np.sqrt(variance) * z - variance / 2)


def scaled_to(whole: Array, parent: Array, parts: Array) -> Array:
    """``parts`` in proportion, so that those of each ``parent`` add up to its row of ``whole``."""
    parts = parts.clip(0)
    return whole[parent] * quotient(parts, (adder(parent, len(whole)) @ parts)[parent])


def adder(groups: Array, count: int, weights: Array | None = None) -> "sparse.csr_array":
    """The matrix that sums rows by their group."""
    from scipy import sparse

    weights = np.ones(len(groups)) if weights is None else weights
    return sparse.csr_array((weights, (groups, np.arange(len(groups)))), (count, len(groups)))


def quotient(above: Array, below: Array) -> Array:
    """Zero where there is nothing to divide by."""
    result = np.zeros(np.broadcast_shapes(np.shape(above), np.shape(below)))
    return np.divide(above, below, out=result, where=below != 0)
