"""The generalised ratio-of-uniforms generator of Wakefield, Gelfand and Smith (1991).

These functions run as plain Python and inside Numba kernels. For a kernel to be cached on disk,
the log density that it passes must be a ``register_jitable`` function, not an ``njit`` one.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable

type LogDensity = Callable[[float, Any], float]

_GOLDEN = 0.3819660112501051
_FLAT = 0.01  # a peak is found when the log density varies this little across its bracket
_MARGIN = 0.05  # added to the box's log sides, to cover what the search leaves
_BETWEEN_GRID_POINTS = 1.3  # allowance for what a scan steps over
_MOST_STEPS = 400
_MOST_TRIES = 100_000


@register_jitable
def draw(
    log_density: LogDensity,
    args: Any,
    start: float,
    step: float,
    rng: np.random.Generator,
    r: float = 1.0,
) -> tuple[float, int]:
    """One draw from the density ∝ exp(log_density(x, args)), and how often its box was too small.

    Parameters
    ----------
    log_density
        Unnormalised, on the real line; −inf or NaN outside its support.
    start, step
        A point of positive density, and a guess at the density's width. Neither need be good.
    r
        The method's power. The box is finite for tails as heavy as |x|^(−1 − 1/r), so the default
        reaches the Cauchy.
    """
    return draw_in_box(log_density, args, find_box(log_density, args, start, step, r), rng, r)


@register_jitable
def draw_after_scan(
    log_density: LogDensity, args: Any, start: float, grid: Any, rng: np.random.Generator
) -> tuple[float, int]:
    """As `draw`, for a density that may have several peaks, all within an even ``grid``."""
    values = np.empty(len(grid))
    best = _height(log_density, args, 0.0, 0.0, 0.0, start)
    for i in range(len(grid)):
        values[i] = _height(log_density, args, 0.0, 0.0, 0.0, grid[i])
        if values[i] > best:
            start, best = grid[i], values[i]
    box = find_box(log_density, args, start, grid[1] - grid[0], 1.0)
    for i in range(len(grid)):
        edge = _BETWEEN_GRID_POINTS * (grid[i] - box[0]) * math.exp((values[i] - box[1]) / 2)
        box[2], box[3] = min(box[2], edge), max(box[3], edge)
    box[1] += math.log(_BETWEEN_GRID_POINTS)
    return draw_in_box(log_density, args, box, rng, 1.0)


@register_jitable
def find_box(log_density: LogDensity, args: Any, start: float, step: float, r: float) -> Any:
    """The mode, the log density's ceiling, and the least and greatest v, as an array."""
    mode, peak, width = _climb(log_density, args, 0.0, 0.0, 0.0, start, step)
    power = r / (r + 1)
    box = np.array([mode, peak + _MARGIN, 0.0, 0.0])
    for index, side in ((2, -1.0), (3, 1.0)):
        # Searching over ln|x − mode| makes the result independent of the density's scale.
        reach = math.log(8 * width)
        for _ in range(_MOST_STEPS):
            if _height(log_density, args, mode, side, power, reach) > -math.inf:
                break
            reach -= 2.0
        top = _climb(log_density, args, mode, side, power, reach, 0.5)[1]
        box[index] = side * math.exp(top - power * box[1] + _MARGIN)
    return box


@register_jitable
def draw_in_box(
    log_density: LogDensity, args: Any, box: Any, rng: np.random.Generator, r: float
) -> tuple[float, int]:
    """One draw, and the number of points met that prove ``box`` too small.

    Too small a box would bias the draws with no sign. So each such point widens it, in place, and
    the attempt starts again.
    """
    power, misses = r / (r + 1), 0
    for _ in range(_MOST_TRIES):
        u = 1.0 - rng.random()
        offset = (box[2] + (box[3] - box[2]) * rng.random()) / u**r
        relative = _height(log_density, args, 0.0, 0.0, 0.0, box[0] + offset) - box[1]
        if relative > 0:
            box[1] += relative + _MARGIN
            misses += 1
            continue
        edge = offset * math.exp(power * relative)
        if edge < box[2] or edge > box[3]:
            box[2 if edge < 0 else 3] = 1.5 * edge
            misses += 1
        elif (r + 1) * math.log(u) <= relative:
            return box[0] + offset, misses
    raise RuntimeError("Ratio-of-uniforms accepted no point: the density may be improper.")


@register_jitable
def _height(
    log_density: LogDensity, args: Any, mode: float, side: float, power: float, at: float
) -> float:
    """With no side, ln f(at). With one, ln(|x| f^power) at x = side · exp(at) from the mode."""
    if side == 0:
        value = log_density(at, args)
    elif at > 700:
        value = -math.inf
    else:
        value = at + power * log_density(mode + side * math.exp(at), args)
    return -math.inf if math.isnan(value) else value


@register_jitable
def _climb(
    log_density: LogDensity,
    args: Any,
    mode: float,
    side: float,
    power: float,
    start: float,
    step: float,
) -> tuple[float, float, float]:
    """Where `_height` peaks, its value there, and the width of the last bracket."""
    left, best, right = start - step, start, start + step
    at_left = _height(log_density, args, mode, side, power, left)
    at_best = _height(log_density, args, mode, side, power, best)
    at_right = _height(log_density, args, mode, side, power, right)
    if at_best == -math.inf:
        raise RuntimeError("Ratio-of-uniforms must start at a point of positive density.")
    if at_left > at_right:
        left, right, at_left, at_right = right, left, at_right, at_left
    for _ in range(_MOST_STEPS):  # walk uphill, in doubling strides, until the ground falls
        levelled = side != 0 and at_right - at_best < 1e-6  # as a Cauchy's tail does
        if at_right < at_best or levelled:
            break
        left, best, right = best, right, right + 2 * (right - best)
        at_left, at_best = at_best, at_right
        at_right = _height(log_density, args, mode, side, power, right)
    for _ in range(_MOST_STEPS):  # golden-section search
        if at_best - min(at_left, at_right) < _FLAT:
            break
        if abs(left - best) > abs(right - best):
            left, right, at_left, at_right = right, left, at_right, at_left
        trial = best + _GOLDEN * (right - best)
        if trial in (best, right):
            break
        at_trial = _height(log_density, args, mode, side, power, trial)
        if at_trial > at_best:
            left, at_left, best, at_best = best, at_best, trial, at_trial
        else:
            right, at_right = trial, at_trial
    return best, at_best, abs(right - left)
