"""A sparse Cholesky factorisation in place, and its derivative in reverse (Smith 1995).

A lower triangle is held by columns: column j's entries are values[starts[j] : starts[j + 1]], the
diagonal first, and ``rows`` has their rows. The pattern includes all that elimination fills. The
last column is not factorised, so its one entry ends as the Schur complement of the rest.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from bayesmens.tables.table import Array

# Sums may be reordered, so that the loops vectorise. Infinities and NaNs keep their meaning.
FAST: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}


@register_jitable(**FAST)
def factorise(values: Array, starts: Array, rows: Array) -> None:
    """Replace a symmetric matrix by its factor."""
    size = len(starts) - 1
    for j in range(size - 1):
        first, last = starts[j], starts[j + 1]
        pivot = math.sqrt(values[first])
        for at in range(first, last):
            values[at] /= pivot
        for at in range(first + 1, last):
            target, end, entry = starts[rows[at]], starts[rows[at] + 1], values[at]
            if end - target == last - at:  # both columns have the same rows, as nested ones do
                for step in range(last - at):
                    values[np.uint64(target + step)] -= entry * values[np.uint64(at + step)]
                continue
            for other in range(at, last):
                target = max(target, end - size + rows[other])  # exact if that column is full
                while rows[target] < rows[other]:
                    target += 1
                values[target] -= entry * values[other]


@register_jitable(**FAST)
def unfactorise(slopes: Array, factor: Array, starts: Array, rows: Array) -> None:
    """Replace a function's slopes in the factor's entries by its slopes in the matrix's."""
    size = len(starts) - 1
    for j in range(size - 2, -1, -1):
        first, last = starts[j], starts[j + 1]
        for at in range(first + 1, last):
            target, end, entry, total = starts[rows[at]], starts[rows[at] + 1], factor[at], 0.0
            if end - target == last - at:
                for step in range(last - at):
                    slope, other = slopes[np.uint64(target + step)], np.uint64(at + step)
                    total += slope * factor[other]
                    slopes[other] -= slope * entry
            else:
                for source in range(at, last):
                    target = max(target, end - size + rows[source])
                    while rows[target] < rows[source]:
                        target += 1
                    total += slopes[target] * factor[source]
                    slopes[source] -= slopes[target] * entry
            slopes[at] -= total
        for at in range(first + 1, last):
            slopes[at] /= factor[first]
            slopes[first] -= slopes[at] * factor[at]
        slopes[first] /= 2 * factor[first]
