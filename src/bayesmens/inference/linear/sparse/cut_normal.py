"""The map from a standard normal to one that is cut off, quantile for quantile.

It puts a bounded parameter on an unbounded axis, where it is as easy to sample when the data press
it against a bound as when the bound is far away. The work is in logarithms, in the lower tail.
"""

import math

from numba.extending import register_jitable

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_SERIES_BELOW = -35.0  # erfc underflows soon after
_MOST_STEPS = 50


@register_jitable(error_model="numpy")
def cut_normal(score: float, lower: float, upper: float) -> tuple[float, ...]:
    """The value, and the log of the mass between the bounds, with their slopes.

    Returns
    -------
    tuple
        The value, and its slopes in ``score``, ``lower`` and ``upper``; then the log mass, and its
        slopes in ``lower`` and ``upper``.
    """
    if lower == -math.inf and upper == math.inf:
        return score, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    below, above = _log_cdf(score), _log_cdf(-score)
    to_lower, to_upper = _log_cdf(lower), _log_cdf(upper)
    from_lower, from_upper = _log_cdf(-lower), _log_cdf(-upper)
    to_value = _log_sum(above + to_lower, below + to_upper)
    from_value = _log_sum(above + from_lower, below + from_upper)
    value = math.copysign(_quantile(min(to_value, from_value)), to_value - from_value)
    whole, part = (from_lower, from_upper) if lower + upper > 0 else (to_upper, to_lower)
    log_mass = whole + math.log(-math.expm1(part - whole))
    return (
        value,
        math.exp(log_mass + 0.5 * (value**2 - score**2)),
        math.exp(above + 0.5 * (value**2 - lower**2)),
        math.exp(below + 0.5 * (value**2 - upper**2)),
        log_mass,
        -math.exp(-0.5 * lower**2 - _LOG_ROOT_TWO_PI - log_mass),
        math.exp(-0.5 * upper**2 - _LOG_ROOT_TWO_PI - log_mass),
    )


@register_jitable(error_model="numpy")
def _log_cdf(score: float) -> float:
    if score > _SERIES_BELOW:
        return math.log(0.5 * math.erfc(-score / math.sqrt(2)))
    small = 1 / (score * score)
    series = math.log1p(-small * (1 - 3 * small * (1 - 5 * small * (1 - 7 * small))))
    return series - 0.5 * score * score - math.log(-score) - _LOG_ROOT_TWO_PI


@register_jitable(error_model="numpy")
def _quantile(log_chance: float) -> float:
    """Newton's method, which from below climbs a concave function without overshooting."""
    score = -math.sqrt(-2 * log_chance)
    for _ in range(_MOST_STEPS):
        reached = _log_cdf(score)
        step = (log_chance - reached) * math.exp(reached + 0.5 * score * score + _LOG_ROOT_TWO_PI)
        score += step
        if not step > 1e-9:
            break
    return score


@register_jitable(error_model="numpy")
def _log_sum(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))
