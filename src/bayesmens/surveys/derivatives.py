"""Small functions with their slopes, for the densities that NUTS is given.

A prior is one row of `priors.location_table` or `priors.scale_table`.
"""

import math

from numba.extending import register_jitable

from bayesmens.tables.table import Array


@register_jitable(error_model="numpy")
def digamma(value: float) -> float:
    """The slope of ln Γ, by recurrence up to where its asymptotic series is good to 1e-10."""
    result = 0.0
    while 0 < value < 8:
        result -= 1 / value
        value += 1
    tiny = 1 / (value * value)
    series = tiny * (1 / 12 - tiny * (1 / 120 - tiny * (1 / 252 - tiny / 240)))
    return result + math.log(value) - 0.5 / value - series


@register_jitable(error_model="numpy")
def location_prior(value: float, prior: Array) -> tuple[float, float]:
    """A coefficient's log prior, and its slope."""
    score, df = (value - prior[0]) * prior[1], prior[2]
    if df == 0:
        return -score * score / 2, -score * prior[1]
    slope = -(df + 1) * score / (df + score * score) * prior[1]
    return -(df + 1) / 2 * math.log1p(score * score / df), slope


@register_jitable(error_model="numpy")
def log_sd_prior(log_sd: float, prior: Array) -> tuple[float, float]:
    """The log prior of the logarithm of an SD, and its slope."""
    variance, df = math.exp(2 * log_sd), prior[2]
    if df == 0:
        return -2 * prior[0] * log_sd - prior[1] / variance, 2 * (prior[1] / variance - prior[0])
    ratio = variance / (df * prior[3] ** 2)
    return log_sd - (df + 1) / 2 * math.log1p(ratio), 1 - (df + 1) * ratio / (1 + ratio)


@register_jitable(error_model="numpy")
def softplus(value: float) -> float:
    """ln(1 + eˣ)."""
    return max(value, 0.0) + math.log1p(math.exp(-abs(value)))
