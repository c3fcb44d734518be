"""The priors for the density that NUTS samples, with their slopes. Gibbs has its own."""

import math

from numba.extending import register_jitable

from bayesmens.inference.linear.sparse.layout import (
    DF,
    HALF_T_DF,
    HALF_T_SCALE,
    INVERSE_LOG_SD,
    INVERSE_SCALE,
    IS_LOG,
    LOG_MEDIAN,
    MEAN,
    RATE,
    SHAPE,
)
from bayesmens.tables.table import Array


@register_jitable(error_model="numpy")
def log_prior(value: float, prior: Array) -> tuple[float, float]:
    """That of a coefficient or the power within its bounds, up to a constant; and its slope."""
    rate, df = prior[INVERSE_SCALE], prior[DF]
    if prior[IS_LOG]:
        standard = (math.log(value) - prior[MEAN]) * rate
        return -0.5 * standard * standard - math.log(value), -(standard * rate + 1) / value
    standard = (value - prior[MEAN]) * rate
    if df == 0:
        return -0.5 * standard * standard, -standard * rate
    spread = df + standard * standard
    return -0.5 * (df + 1) * math.log(spread), -(df + 1) * standard * rate / spread


@register_jitable(error_model="numpy")
def scale_at(raw: float, axis: Array, prior: Array) -> tuple[float, float, float, float]:
    """A scale and its rate of change; its log prior on this axis, and the slope of that.

    An axis with a step is logarithmic. One with none is unit · 2 sinh(raw), which is linear through
    zero, where a group SD's half-t leaves mass that the log scale would make a long tail of.
    """
    unit, step = axis[0], axis[1]
    if step:
        scale = unit * math.exp(step * raw)
        rate, value, slope = step * scale, step * raw, step
    else:
        scale, rate = 2 * unit * math.sinh(raw), 2 * unit * math.cosh(raw)
        value, slope = math.log(rate), scale / rate
    df = prior[HALF_T_DF]
    if df:
        spread = df * prior[HALF_T_SCALE] * prior[HALF_T_SCALE] + scale * scale
        value -= 0.5 * (df + 1) * math.log(spread)
        return scale, rate, value, slope - (df + 1) * scale * rate / spread
    log_scale, ratio = math.log(scale), prior[RATE] / (scale * scale)
    standard = (log_scale - prior[LOG_MEDIAN]) * prior[INVERSE_LOG_SD]
    value -= (2 * prior[SHAPE] + 1) * log_scale + ratio + 0.5 * standard * standard
    slope += step * (2 * ratio - 2 * prior[SHAPE] - 1 - standard * prior[INVERSE_LOG_SD])
    return scale, rate, value, slope
