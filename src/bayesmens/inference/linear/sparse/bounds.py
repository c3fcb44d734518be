"""Maps that put a bounded parameter on an unbounded axis, with their slopes.

Each takes a score to a value between standardised bounds, where the rest of the density is a
standard normal. Each gives the value and its slopes in the score, the lower bound and the upper;
then the log of that normal's density times the Jacobian, and its three slopes.
"""

import math

from numba.extending import register_jitable

from bayesmens.tables.table import Array

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_SERIES_BELOW = -35.0  # erfc underflows soon after
_MOST_STEPS = 50


@register_jitable(error_model="numpy")
def cut_normal(score: float, lower: float, upper: float) -> tuple[float, ...]:
    """Quantile for quantile, so the score stays standard however hard the data press on a bound."""
    if lower == -math.inf and upper == math.inf:
        return score, 1.0, 0.0, 0.0, -0.5 * score * score, -score, 0.0, 0.0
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
        log_mass - 0.5 * score * score,
        -score,
        -math.exp(-0.5 * lower**2 - _LOG_ROOT_TWO_PI - log_mass),
        math.exp(-0.5 * upper**2 - _LOG_ROOT_TWO_PI - log_mass),
    )


@register_jitable(error_model="numpy")
def softly_above(score: float, lower: float, axis: Array) -> tuple[float, tuple[float, ...]]:
    """Logarithmic near the bound and linear far from it, as suits a LogNormal prior.

    The value is lower + unit · softplus(start + step · score + `drift`). Its distance from the
    bound is given first, since a subtraction would lose its digits.
    """
    unit, start, step = axis[0], axis[1], axis[2]
    shift, shift_rate = drift(-lower / unit)
    inner = start + step * score + shift
    softplus = _log_sum(inner, 0.0)
    rising, rest = math.exp(inner - softplus), math.exp(-softplus)
    value, rate = lower + unit * softplus, unit * step * rising
    log_density = inner - softplus - 0.5 * value * value
    follows = 1 - rising * shift_rate
    by_score, by_lower = step * rest - value * rate, -rest * shift_rate / unit - value * follows
    return unit * softplus, (value, rate, follows, 0.0, log_density, by_score, by_lower, 0.0)


@register_jitable(error_model="numpy")
def drift(room: float) -> tuple[float, float]:
    """How a value follows the normal's mean, which is this far above the bound; and its slope.

    It keeps pace while there is room. Pressed on the bound, it closes in only as 1 / distance.
    """
    above, below = _log_sum(room, 0.0), _log_sum(-room, 0.0)
    return above - math.log1p(below), math.exp(-below) + math.exp(-above) / (1 + below)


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
