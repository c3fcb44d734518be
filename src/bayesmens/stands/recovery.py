"""The compiled solver behind Weibull parameter recovery.

It works in s = 1/c. With D93 held, the log of the mean square diameter falls from ln D93² at s = 0
to a minimum, and rises again. The valid root is the first one. The curve is convex there, so secant
steps from the left approach that root from one side and can never reach the spurious one.

Nearly every stand is untruncated, with c above 1. Its mean square needs only one function of one
variable, which is tabulated, and a few of Newton's steps find its root ten times as fast.
"""

import math

import numpy as np
from numba.extending import register_jitable
from scipy import special

from bayesmens.inference.kernels import kernel
from bayesmens.tables.table import Array

_L = -math.log(0.07)
_MOST_S = 5.0  # a truncated curve may have no minimum; below c = 0.2 it hardly moves
_NARROW_C = 50.0
_TOLERANCE = 1e-12
_KNOTS = 1024  # for each unit of a power
_NEWTON_STEPS = 6
_NEAR = 1e-7  # an excess that the last of those steps, by squaring it, takes down to rounding
_BATCH = 256  # stands that step together, so that the processor need not wait for each result
_STEP = 1e-5  # relative, for the derivatives of smooth functions


def _moment_cubics() -> Array:
    """Hermite cubics through Γ(1 + p) / Lᵖ, for p from 0 to 2. They err by less than 1e-12."""
    p = np.arange(2 * _KNOTS + 2) / _KNOTS
    values = special.gamma(1 + p) / _L**p
    slopes = values * (special.digamma(1 + p) - math.log(_L)) / _KNOTS
    rise, left, right = np.diff(values), slopes[:-1], slopes[1:]
    return np.column_stack(
        [values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    )


_CUBICS = _moment_cubics()


@kernel
def solve(a: Array, dq: Array, d93: Array, limit: float) -> tuple[Array, Array, Array]:
    """b, c and the fallback flag, for each location, quadratic mean diameter and D93.

    b and c are NaN where no stand could have the inputs.
    """
    b, c, fallback = np.empty(len(a)), np.empty(len(a)), np.empty(len(a), np.bool_)
    for start in range(0, len(a), _BATCH):
        batch = range(start, min(start + _BATCH, len(a)))
        for step in range(_NEWTON_STEPS):  # until the last loop, b is the excess and c is s
            for i in batch:
                if a[i] >= limit:
                    c[i], b[i] = _newton_step(c[i] if step else 0.0, a[i], dq[i], d93[i])
        for i in batch:
            s, found = c[i], True
            if not (a[i] >= 0 and max(a[i], limit) < dq[i] < math.inf and abs(d93[i]) < math.inf):
                s = b[i] = math.nan
            elif (
                a[i] >= limit and d93[i] > dq[i] and abs(b[i]) < _NEAR * s * (dq[i] * (1 - s)) ** 2
            ):
                b[i] = (d93[i] - a[i]) * math.exp(-s * math.log(_L))
            else:
                s, b[i], found = _searched(a[i], dq[i], d93[i], limit)
            c[i], fallback[i] = 1 / s, not found
    return b, c, fallback


@kernel
def slopes(a: Array, dq: Array, d93: Array, limit: float, b: Array, c: Array, flag: Array) -> Array:
    """The derivatives of what `solve` gave, with axes (b or c, a or dq or d93, stand).

    The solution keeps two conditions at zero, so the implicit function theorem gives them.
    """
    found, point, change = np.empty((2, 3, len(a))), np.empty(5), np.empty((2, 5))
    for i in range(len(a)):
        point[0], point[1], point[2], point[3], point[4] = a[i], dq[i], d93[i], b[i], c[i]
        for k in range(5):
            centre = point[k]
            step = _STEP * (dq[i] if k < 3 else centre)
            change[0, k] = change[1, k] = 0.0
            for sign in (-1.0, 1.0):
                point[k] = centre + sign * step
                first, second = _conditions(point, limit, flag[i], c[i])
                change[0, k] += sign * first / (2 * step)
                change[1, k] += sign * second / (2 * step)
            point[k] = centre
        determinant = change[0, 3] * change[1, 4] - change[0, 4] * change[1, 3]
        inverse = 1 / determinant if determinant else 0.0
        for k in range(3):
            found[0, k, i] = (change[0, 4] * change[1, k] - change[1, 4] * change[0, k]) * inverse
            found[1, k, i] = (change[1, 3] * change[0, k] - change[0, 3] * change[1, k]) * inverse
    return found


@register_jitable
def _conditions(point: Array, limit: float, is_fallback: bool, c: float) -> tuple[float, float]:
    """The mean square is kept; and D93 is met, or comes nearest, or the shape is at an end."""
    dq, s = point[1], 1 / point[4]
    location, floor = point[0] / dq, max(limit - point[0], 0.0) / dq
    reach, scale = point[2] / dq - location, point[3] / dq
    kept = _mean_square(s, location, floor, scale)
    if not is_fallback:
        return kept, scale - _scale(s, floor, reach)
    if c == _NARROW_C or c * _MOST_S < 1.001:
        return kept, s
    above, below = s * (1 + 100 * _STEP), s * (1 - 100 * _STEP)
    return kept, _excess(above, location, floor, reach) - _excess(below, location, floor, reach)


@register_jitable
def _newton_step(s: float, a: float, dq: float, d93: float) -> tuple[float, float]:
    """The next s, up to 1, of an untruncated stand, and the excess mean square at this one."""
    first, first_slope = _moment(s)
    second, second_slope = _moment(2 * s)
    reach = d93 - a
    excess = a * a - dq * dq + reach * (2 * a * first + reach * second)
    slope = 2 * reach * (a * first_slope + reach * second_slope)
    following = s - excess / slope if slope < 0 else 1.0
    return following if 0 <= following <= 1 else 1.0, excess


@register_jitable
def _moment(power: float) -> tuple[float, float]:
    """The mean of ((dbh − a) / (D93 − a))^(c · power), and its slope."""
    knot = np.uint64(power * _KNOTS)
    t = power * _KNOTS - knot
    linear, square, cube = _CUBICS[knot, 1], _CUBICS[knot, 2], _CUBICS[knot, 3]
    value = _CUBICS[knot, 0] + t * (linear + t * (square + t * cube))
    return value, _KNOTS * (linear + t * (2 * square + 3 * t * cube))


@register_jitable
def _searched(a: float, dq: float, d93: float, limit: float) -> tuple[float, float, bool]:
    """s and b of any stand, and whether they give its D93."""
    # In units of the quadratic mean diameter the target mean square is 1.
    location, floor = a / dq, max(limit - a, 0.0) / dq
    reach = d93 / dq - location
    s, found = _first_root(location, floor, reach) if d93 > dq else (1 / _NARROW_C, False)
    scale = _scale(s, floor, reach) if found else _scale_for_mean_square(s, location, floor)
    return s, scale * dq, found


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
