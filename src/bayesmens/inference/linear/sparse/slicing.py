"""Slice sampling of one variable, by stepping out and shrinking (Neal 2003)."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from bayesmens.inference.ratio_of_uniforms import LogDensity

_MOST_STEPS = 40
_MOST_SHRINKS = 200  # by then the interval is the starting point, to rounding error


@register_jitable
def slice_step(log_density: LogDensity, args: Any, width: float, rng: np.random.Generator) -> float:
    """A move from zero that leaves the density ∝ exp(log_density(move, args)) invariant."""
    level = log_density(0.0, args) - rng.standard_exponential()
    left = -width * rng.random()
    right = left + width
    leftwards = int(_MOST_STEPS * rng.random())
    for _ in range(leftwards):
        if not log_density(left, args) > level:
            break
        left -= width
    for _ in range(_MOST_STEPS - 1 - leftwards):
        if not log_density(right, args) > level:
            break
        right += width
    for _ in range(_MOST_SHRINKS):
        move = left + (right - left) * rng.random()
        if log_density(move, args) > level:
            return move
        if move < 0:
            left = move
        else:
            right = move
    return 0.0
