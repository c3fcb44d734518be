"""Starting values and scales for the compositional model's samplers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesmens.errors import DataError
from bayesmens.grades.composition import Composition, Outcomes, link_values
from bayesmens.tables.table import Array

_MOST_SCORING_STEPS = 200
_MOST_LOG_PRECISION = 18.0  # beyond it the beta's density is lost to rounding


class Axes(NamedTuple):
    """Coordinates in which the posterior is about standard normal: parameters = mode + basis · u.

    They only speed the samplers. ``from_data`` is the likelihood's part in each axis's precision.
    """

    mode: Array
    basis: Array
    from_data: Array


def find_axes(composition: Composition, grades: Sequence[str]) -> Axes:
    """Climb to the mode by Fisher scoring, with every prior taken as normal."""
    centre, inverse_scale = composition.priors[..., 0], composition.priors[..., 1]
    prior_precision = inverse_scale[..., None] ** 2 * np.eye(centre.shape[1])
    reach = np.append(np.tile(np.abs(composition.design).max(axis=0), 3), 1)
    mode = centre.copy()
    for _ in range(_MOST_SCORING_STEPS):
        score, information = _score_and_information(mode, composition)
        score -= inverse_scale**2 * (mode - centre)
        step = np.linalg.solve(information + prior_precision, score[..., None])[..., 0]
        length = np.abs(step * reach).max(axis=1, keepdims=True)
        mode += 0.7 * step / np.maximum(length, 1)
        if mode[:, -1].max() > _MOST_LOG_PRECISION:
            grade = grades[int(mode[:, -1].argmax())]
            raise DataError(
                f"The share of {grade} has no scatter, so its precision cannot be estimated. "
                "Are the tallies copies, or computed from an equation?"
            )
        if (score * step).sum() < 1e-3:
            break
    basis, from_data = np.zeros_like(information), np.zeros_like(mode)
    terms = composition.design.shape[1]
    for block in (slice(terms), slice(terms, -1), slice(-1, None)):
        own = information[:, block, block]
        root = np.linalg.inv(np.linalg.cholesky(own + prior_precision[:, block, block]))
        from_data[:, block], directions = np.linalg.eigh(root @ own @ root.mT)
        basis[:, block, block] = root.mT @ directions
    return Axes(mode, basis, from_data.clip(0, 1))


def _score_and_information(parameters: Array, composition: Composition) -> tuple[Array, Array]:
    """The likelihood's gradient, and its expected curvature less the share–precision terms."""
    from scipy.special import digamma, zeta

    design, tally = composition.design, Outcomes(*(x.T for x in composition.outcomes))
    mean, precision, none, whole = link_values(parameters, design)
    mean = mean.clip(1e-9, 1 - 1e-9)
    first, second, slope = mean * precision, (1 - mean) * precision, mean * (1 - mean) * precision
    by_first = tally.log_taken - tally.some * (digamma(first) - digamma(precision))
    by_second = tally.log_left - tally.some * (digamma(second) - digamma(precision))
    count = tally.none + tally.all + tally.some
    scores = [slope * (by_first - by_second), tally.none - count * none, tally.all - count * whole]
    by_precision = (first * by_first + second * by_second).sum(axis=1, keepdims=True)

    def products(weights: Array) -> Array:
        return (design.T * weights[:, None]) @ design

    bend_first, bend_second = zeta(2, first), zeta(2, second)  # trigamma
    terms, size = design.shape[1], parameters.shape[1]
    information = np.zeros((len(parameters), size, size))
    information[:, :terms, :terms] = products(tally.some * slope**2 * (bend_first + bend_second))
    across = products(-count * none * whole)
    information[:, terms:-1, terms:-1] = np.block(
        [
            [products(count * none * (1 - none)), across],
            [across, products(count * whole * (1 - whole))],
        ]
    )
    bend = first**2 * bend_first + second**2 * bend_second - precision**2 * zeta(2, precision)
    information[:, -1, -1] = (tally.some * bend).sum(axis=1)
    return np.hstack([*(score @ design for score in scores), by_precision]), information
