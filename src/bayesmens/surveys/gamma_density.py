"""The gamma family's log density for NUTS, with its gradient written out: it compiles in seconds.

A point has the typical cv and the spread, and then five coordinates for each stratum. The spread
takes either sign, so that NUTS can pass through zero. A shared cv, and the level, are centred and
scaled by their rough conditionals, so that neither has a funnel.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from bayesmens.inference.kernels import kernel
from bayesmens.surveys.derivatives import digamma, location_prior, log_sd_prior, softplus
from bayesmens.surveys.gamma_stratum import CV_PRIOR, SPREAD_PRIOR, TILT_SD
from bayesmens.tables.table import Array

LEVEL, CV, ZERO, TILT, RISE = range(5)  # a stratum's coordinates
SPREAD_UNIT = 0.2

_CV_DF, _CV_SCALE = CV_PRIOR.df, CV_PRIOR.scale
_SPREAD_DF, _SPREAD_SCALE = SPREAD_PRIOR.df, SPREAD_PRIOR.scale


class Tables(NamedTuple):
    """Stratum h has the `GammaStratum.cells` from ``edges[h]`` to the next; the rest is by stratum.

    ``weights`` are the beta's, first that of the share which is near zero: the zeros', or in an
    empty stratum the others'. ``level_guesses`` and ``cv_guesses`` are the mean and precision of a
    logarithm, by its prior and by the data.
    """

    cells: Array
    edges: Array
    is_empty: Array
    weights: Array
    level_priors: Array
    level_guesses: Array
    level_powers: Array
    borrowing: Array
    cv_priors: Array
    cv_guesses: Array
    shares: Array


@kernel(error_model="numpy")
def log_density(*arguments: Any) -> tuple[Array, Array, Array]:
    """From a point and the `Tables`: the log density, its gradient, and the parameters.

    Those are the typical cv and the spread, and then each stratum's `GammaParameters`.
    """
    point, data = arguments[0], Tables(*arguments[1:])
    gradient, values = np.zeros(len(point)), np.empty(2 + 6 * len(data.shares))
    centre, spread = point[0], SPREAD_UNIT * point[1]
    values[0], values[1] = math.exp(centre), abs(spread)
    typical = values[0] * values[0] / (_CV_DF * _CV_SCALE * _CV_SCALE)
    width = _SPREAD_DF * _SPREAD_SCALE * _SPREAD_SCALE
    total = centre - (_CV_DF + 1) / 2 * math.log1p(typical)
    total -= (_SPREAD_DF + 1) / 2 * math.log1p(spread * spread / width)
    gradient[0] = 1 - (_CV_DF + 1) * typical / (1 + typical)
    by_spread = -(_SPREAD_DF + 1) * spread / (width + spread * spread)
    for h in range(len(data.shares)):
        own, slopes = point[2 + 5 * h : 7 + 5 * h], gradient[2 + 5 * h : 7 + 5 * h]
        gap, information = data.cv_guesses[h, 0] - centre, data.cv_guesses[h, 1]
        precision = 1 + spread * spread * information
        pulled = spread * information * gap / precision
        standard = pulled + own[CV] / math.sqrt(precision)
        log_cv = centre + spread * standard if data.shares[h] else own[CV]
        density, by_cv = _stratum(own, slopes, values[2 + 6 * h : 8 + 6 * h], log_cv, data, h)
        if data.shares[h]:
            total += density - (standard * standard + math.log(precision)) / 2
            by_standard = by_cv * spread - standard
            slopes[CV] = by_standard / math.sqrt(precision)
            gradient[0] += by_cv - by_standard * spread * information / precision
            moved = by_standard * (gap - spread * (standard + pulled)) - spread
            by_spread += by_cv * standard + moved * information / precision
        else:
            prior, slope = log_sd_prior(log_cv, data.cv_priors[h])
            total, slopes[CV] = total + density + prior, by_cv + slope
    gradient[1] = SPREAD_UNIT * by_spread
    return np.array(total), gradient, values


@register_jitable(error_model="numpy")
def _stratum(
    own: Array, slopes: Array, values: Array, log_cv: float, data: Tables, h: int
) -> tuple[float, float]:
    """Fill in a stratum's values and slopes. The results are its density and its slope in ln cv."""
    cells, empty = data.cells[data.edges[h] : data.edges[h + 1]], data.is_empty[h]
    # A Beta(a, 1) share is a uniform to the power 1/a, which spares NUTS its logit's long tail.
    log_first = -softplus(-own[ZERO]) / data.weights[h, 0]
    log_second = math.log(-math.expm1(log_first))
    logit, tilt = (1 - 2 * empty) * (log_first - log_second), TILT_SD * own[TILT]
    rise, unit_shape = math.exp(-softplus(-own[RISE])), math.exp(-2 * log_cv)

    whole, stocked, others_size, y_sum = 0.0, 0.0, 0.0, 0.0
    for i in range(len(cells)):
        count, size = cells[i, 0] + cells[i, 1], cells[i, 4] + rise * (cells[i, 5] - cells[i, 4])
        stocked += count * size * math.exp(-softplus(logit + tilt * cells[i, 6]))
        whole, others_size = whole + count * size, others_size + cells[i, 1] * size
        y_sum += cells[i, 2]
    log_stocked, shapes = math.log(stocked / whole), others_size * unit_shape
    # Given the rest, the non-zero mean is inverse gamma with this shape.
    firmness = shapes + data.level_powers[h]
    kept = (shapes + empty) / (firmness + empty)
    guess = log_stocked + math.log(kept * (y_sum + empty) / (others_size + empty))
    information = firmness * firmness / (1 + firmness) + empty
    precision = information + data.level_guesses[h, 1]
    centre = (information * guess + data.level_guesses[h, 1] * data.level_guesses[h, 0]) / precision
    log_level = centre + own[LEVEL] / math.sqrt(precision)
    log_size, level = log_level - log_stocked, math.exp(log_level)
    log_rate = -log_size - 2 * log_cv
    values[0], values[1], values[2] = level, math.exp(log_cv), logit
    values[3], values[4], values[5] = tilt, rise, stocked / whole

    fall = data.level_powers[h] + data.borrowing[h] * log_size
    total = -math.exp(log_rate) * y_sum - log_size * (fall + data.level_powers[h]) / 2
    by_rate = shapes - math.exp(log_rate) * y_sum
    by_level, by_stocked = -by_rate - fall, by_rate + fall
    if data.level_priors[h, 1] > 0:
        prior, slope = location_prior(level, data.level_priors[h])
        total, by_level = total + prior + log_level, by_level + slope * level + 1
    slopes[LEVEL], by_guess = by_level / math.sqrt(precision), by_level * information / precision
    by_information = (by_level * (guess - (centre + log_level) / 2) - 0.5) / precision
    by_shapes = by_information * firmness * (2 + firmness) / ((1 + firmness) * (1 + firmness))
    by_shapes += by_guess * (1 - kept) / (shapes + empty)
    by_stocked, by_cv = by_stocked + by_guess, -2 * (by_rate + by_shapes * shapes)
    by_others_size = by_shapes * unit_shape - by_guess / (others_size + empty)

    by_logit, by_tilt, by_rise = 0.0, 0.0, 0.0
    for i in range(len(cells)):
        count, size = cells[i, 0] + cells[i, 1], cells[i, 4] + rise * (cells[i, 5] - cells[i, 4])
        own_logit, others = logit + tilt * cells[i, 6], cells[i, 1]
        chance, shape = math.exp(-softplus(own_logit)), size * unit_shape
        total -= cells[i, 0] * softplus(-own_logit) + others * softplus(own_logit)
        total += others * (shape * log_rate - math.lgamma(shape)) + shape * cells[i, 3]
        by_shape = others * (log_rate - digamma(shape)) + cells[i, 3]
        slope = count * chance * (1 - by_stocked * size * (1 - chance) / stocked) - others
        by_logit, by_tilt = by_logit + slope, by_tilt + slope * cells[i, 6]
        by_size = by_stocked * count * (chance / stocked - 1 / whole) + by_others_size * others
        by_rise += (by_size + by_shape * unit_shape) * (cells[i, 5] - cells[i, 4])
        by_cv -= 2 * by_shape * shape

    uniform, odds = math.exp(-softplus(-own[ZERO])), math.exp(log_first - log_second)
    by_first = (1 - 2 * empty) * by_logit * (1 + odds) - (data.weights[h, 1] - 1) * odds
    slopes[ZERO] = by_first * (1 - uniform) / data.weights[h, 0] + 1 - 2 * uniform
    slopes[TILT] = by_tilt * TILT_SD - own[TILT]
    slopes[RISE] = by_rise * rise * (1 - rise) + 1 - 2 * rise
    total += own[ZERO] - 2 * softplus(own[ZERO]) + own[RISE] - 2 * softplus(own[RISE])
    total += (data.weights[h, 1] - 1) * log_second - (own[TILT] ** 2 + math.log(precision)) / 2
    return total, by_cv
