"""Parts of a drawn whole that never go below zero and always add up to it.

Each part is first drawn by itself, as a log-normal with the mean and variance that it should have.
That is close to the normal for a common species, and skewed like a count for a rare one. The parts
are then scaled to their whole.
"""

import numpy as np
from scipy import sparse

from bayesmens.tables.table import Array


def log_normal(mean: Array, relative_variance: Array, z: Array) -> Array:
    """Draws with this mean and squared coefficient of variation, from standard normal ``z``."""
    variance = np.log1p(relative_variance)
    return mean * np.exp(np.sqrt(variance) * z - variance / 2)


def scaled_to(whole: Array, parent: Array, parts: Array) -> Array:
    """``parts`` in proportion, so that those of each ``parent`` add up to its row of ``whole``."""
    parts = parts.clip(0)
    return whole[parent] * quotient(parts, (adder(parent, len(whole)) @ parts)[parent])


def adder(groups: Array, count: int, weights: Array | None = None) -> sparse.csr_array:
    """The matrix that sums rows by their group."""
    weights = np.ones(len(groups)) if weights is None else weights
    return sparse.csr_array((weights, (groups, np.arange(len(groups)))), (count, len(groups)))


def quotient(above: Array, below: Array) -> Array:
    """Zero where there is nothing to divide by."""
    result = np.zeros(np.broadcast_shapes(np.shape(above), np.shape(below)))
    return np.divide(above, below, out=result, where=below != 0)
