"""The compiled solver behind Weibull parameter recovery.

It works in s = 1/c. With D93 held, the log of the mean square diameter falls from ln D93² at s = 0
to a minimum, and rises again. The valid root is the first one. The curve is convex there, so secant
steps from the left approach that root from one side and can never reach the spurious one.
"""

import math

import numpy as np
from numba.extending import register_jitable

from bayesmens.inference.kernels import kernel
from bayesmens.tables.table import Array

_L = -math.log(0.07)
_MOST_S = 5.0  # a truncated curve may have no minimum; below c = 0.2 it hardly moves
_NARROW_C = 50.0
_TOLERANCE = 1e-12


@kernel
def solve(a: Array, dq: Array, d93: Array, limit: float) -> tuple[Array, Array, Array]:
    """b, c and the fallback flag, for each location, quadratic mean diameter and D93."""
    b, c, fallback = np.empty(len(a)), np.empty(len(a)), np.empty(len(a), np.bool_)
    for i in range(len(a)):
        # In units of the quadratic mean diameter the target mean square is 1.
        location, floor = a[i] / dq[i], max(limit - a[i], 0.0) / dq[i]
        reach = d93[i] / dq[i] - location
        s, found = _first_root(location, floor, reach) if d93[i] > dq[i] else (1 / _NARROW_C, False)
        scale = _scale(s, floor, reach) if found else _scale_for_mean_square(s, location, floor)
        b[i], c[i], fallback[i] = scale * dq[i], 1 / s, not found
    return b, c, fallback


@register_jitable
def _first_root(location: float, floor: float, reach: float) -> tuple[float, bool]:
    """The least s with a mean square of 1; failing that, the s that comes nearest."""
    before, at_before = 0.0, 2 * math.log(location + reach)
    earlier = before
    s = min(at_before * (location + reach) / (2 * (math.log(_L) + np.euler_gamma) * reach), 0.5)
    for _ in range(100):
        value = _excess(s, location, floor, reach)
        if abs(value) < _TOLERANCE:
            return s, True
        if value < 0:
            return _root_between(before, s, location, floor, reach), True
        if value >= at_before or s == _MOST_S:
            break
        step = value * (s - before) / (at_before - value)
        earlier, before, at_before, s = before, s, value, min(s + min(step, 1.0), _MOST_S)
    low, high = earlier, s
    for _ in range(30):  # the curve has turned: find its minimum, which may yet dip below 1
        left, right = high - 0.618 * (high - low), low + 0.618 * (high - low)
        at_left = _excess(left, location, floor, reach)
        if at_left < 0:
            return _root_between(earlier, left, location, floor, reach), True
        if at_left < _excess(right, location, floor, reach):
            high = right
        else:
            low = left
    return (low + high) / 2, False


@register_jitable
def _root_between(low: float, high: float, location: float, floor: float, reach: float) -> float:
    for _ in range(45):
        middle = (low + high) / 2
        if _excess(middle, location, floor, reach) > 0:
            low = middle
        else:
            high = middle
    return (low + high) / 2


@register_jitable
def _excess(s: float, location: float, floor: float, reach: float) -> float:
    return math.log(_mean_square(s, location, floor, _scale(s, floor, reach)))


@register_jitable
def _scale(s: float, floor: float, reach: float) -> float:
    """The b that puts 93% of the stems above the limit below D93."""
    kept = 1.0 if floor == 0 else 1 - (floor / reach) ** (1 / s)
    return reach * math.exp(s * math.log(kept / _L))


@register_jitable
def _scale_for_mean_square(s: float, location: float, floor: float) -> float:
    first, second = math.gamma(1 + s), math.gamma(1 + 2 * s)
    root = math.sqrt((location * first) ** 2 + second * (1 - location**2))
    high = (root - location * first) / second
    if floor == 0:
        return high
    # Truncation only raises the mean square, and at this b every stem is at the limit.
    low = min(floor * 1e-12**s, high)
    for _ in range(50):
        middle = math.sqrt(low * high)
        if _mean_square(s, location, floor, middle) < 1:
            low = middle
        else:
            high = middle
    return high


@register_jitable
def _mean_square(s: float, location: float, floor: float, scale: float) -> float:
    cut = 0.0 if floor == 0 else (floor / scale) ** (1 / s)
    first, second = _scaled_upper_gamma(1 + s, cut), _scaled_upper_gamma(1 + 2 * s, cut)
    return location**2 + 2 * location * scale * first + scale**2 * second


@register_jitable
def _scaled_upper_gamma(shape: float, x: float) -> float:
    """exp(x) · Γ(shape, x), which stays finite where SciPy's ratio underflows."""
    if x == 0:
        return math.gamma(shape)
    if x < shape + 2:
        term = total = 1 / shape
        for k in range(1, 200):
            term *= x / (shape + k)
            total += term
            if term < 1e-16 * total:
                break
        return math.exp(x) * math.gamma(shape) - x**shape * total
    tail = 0.0
    for k in range(40, 0, -1):  # Legendre's continued fraction, from the inside out
        tail = k * (shape - k) / (x + 2 * k + 1 - shape + tail)
    return x**shape / (x + 1 - shape + tail)
