"""The run-length diagnostic of Raftery and Lewis (1992)."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from bayesmens.errors import DataError
from bayesmens.tables.options import probability
from bayesmens.tables.table import Array

_BURN_IN_TOLERANCE = 0.001


@dataclass(frozen=True)
class RunLength:
    """How long a chain must be.

    Attributes
    ----------
    burn_in, total
        Iterations to drop, and to run in all. NaN unless the status is "ok".
    minimum
        The length that independent draws would need.
    dependence
        ``total / minimum``. Above 5 suggests poor mixing.
    status
        "ok", "too_short", "constant", "non_finite", or "no_mixing" when the chain does not cross
        the quantile in both directions, or crosses it at every step.
    """

    burn_in: float
    total: float
    minimum: int
    dependence: float
    status: str


def raftery_lewis(
    chain: ArrayLike, q: float = 0.025, r: float = 0.0125, s: float = 0.95
) -> RunLength:
    """The run length that estimates the ``q`` quantile to within ±``r`` with probability ``s``.

    Parameters
    ----------
    chain
        One chain of one quantity.
    q, r, s
        The quantile, the tolerance on its probability, and the confidence.

    Examples
    --------
    >>> raftery_lewis(np.random.default_rng(1).normal(size=2000)).minimum
    600
    """
    q, r, s = probability("q", q), probability("r", r), probability("s", s)
    try:
        values = np.asarray(chain, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"The chain must hold numbers: {error}") from error
    if values.ndim != 1:
        raise DataError(f"Give one chain at a time, not an array of shape {values.shape}.")
    precision = (NormalDist().inv_cdf((1 + s) / 2) / r) ** 2
    minimum = math.ceil(q * (1 - q) * precision)

    def unanswered(status: str) -> RunLength:
        return RunLength(math.nan, math.nan, minimum, math.nan, status)

    if not np.isfinite(values).all():
        return unanswered("non_finite")
    if len(values) < max(minimum, 4):
        return unanswered("too_short")
    if values.min() == values.max():
        return unanswered("constant")

    below = (values <= np.quantile(values, q)).astype(np.intp)
    thinnings = range(1, len(below) // 4 + 1)
    thin = next((k for k in thinnings if _is_first_order(below[::k])), None)
    if thin is None:
        return unanswered("no_mixing")
    states = below[::thin]
    moves = np.bincount(2 * states[:-1] + states[1:], minlength=4).reshape(2, 2)
    if not (moves[0, 1] and moves[1, 0] and moves.trace()):
        return unanswered("no_mixing")
    alpha, beta = moves[0, 1] / moves[0].sum(), moves[1, 0] / moves[1].sum()

    memory = abs(1 - alpha - beta)
    forgotten = math.log(_BURN_IN_TOLERANCE * (alpha + beta) / max(alpha, beta))
    burn_in = thin * (math.ceil(forgotten / math.log(memory)) if memory > 0 else 1)
    kept = math.ceil((2 - alpha - beta) * alpha * beta * precision / (alpha + beta) ** 3)
    total = burn_in + thin * kept
    return RunLength(burn_in, total, minimum, total / minimum, "ok")


def _is_first_order(states: Array) -> bool:
    """Whether BIC prefers a first-order Markov chain to a second-order one."""
    triples = 4 * states[:-2] + 2 * states[1:-1] + states[2:]
    counts = np.bincount(triples, minlength=8).reshape(2, 2, 2)
    margins = counts.sum(axis=2, keepdims=True) * counts.sum(axis=0, keepdims=True)
    fitted = margins / np.maximum(counts.sum(axis=(0, 2), keepdims=True), 1)
    seen = counts > 0
    deviance = 2 * np.sum(counts[seen] * np.log(counts[seen] / fitted[seen]))
    return bool(deviance < 2 * math.log(len(triples)))
