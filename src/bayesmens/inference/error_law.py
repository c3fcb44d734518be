"""The errors of a regression as predictions draw and average them: normal, or Student-t.

The exponential of a t has no mean, so a log form's totals would be ruled by one wild draw.
Predictions therefore cut the t to its central 99.9%, which for 4 degrees of freedom is 8.61 scales
either way. The likelihood is not cut.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from bayesmens.tables.table import Array

KEPT_SHARE = 0.999

_SCORES = np.linspace(-6, 6, 4801)  # beyond them a normal maps to the cut, to five digits
_NODES = 200
_MOST_TERMS = 80
_PRECISION = 1e-12


@dataclass(frozen=True)
class ErrorLaw:
    """Errors of scale 1: standard normal, or with ``df`` a cut Student-t."""

    df: float | None = None

    @property
    def limit(self) -> float:
        """The largest error."""
        from scipy import special

        return math.inf if self.df is None else special.stdtrit(self.df, (1 + KEPT_SHARE) / 2)

    def from_normal(self, scores: Array) -> Array:
        """The errors at the same quantiles as these standard normal draws or nodes."""
        if self.df is None:
            return scores
        errors = _errors_at_scores(self.df)
        # The grid is even, so no search is needed.
        position = (np.clip(scores, _SCORES[0], _SCORES[-1]) - _SCORES[0]) / np.ptp(_SCORES[:2])
        below = np.minimum(position.astype(np.intp), len(errors) - 2)
        return errors[below] + (position - below) * np.diff(errors)[below]

    def moment(self, order: int) -> float:
        """The mean of an even power of the error."""
        if self.df is None:
            return float(math.prod(range(1, order, 2)))
        nodes, weights = _quadrature(self)
        return float(weights @ nodes**order)

    def mean_exp(self, scale: Array) -> Array:
        """The mean of exp(scale · error)."""
        squared = np.square(scale)
        if self.df is None:
            return np.exp(squared / 2)
        # The series of the moment-generating function, as far as the largest scale needs it.
        series = _series(self)
        largest = np.max(squared, initial=0.0, where=np.isfinite(squared))
        with np.errstate(over="ignore"):
            needed = np.count_nonzero(series * largest ** np.arange(len(series)) > _PRECISION)
            total = np.zeros(np.shape(squared))
            for coefficient in series[needed::-1]:
                total *= squared
                total += coefficient
        return total


@cache
def _errors_at_scores(df: float) -> Array:
    from scipy import special

    return special.stdtrit(df, 0.5 + KEPT_SHARE * (special.ndtr(_SCORES) - 0.5))


@cache
def _quadrature(law: ErrorLaw) -> tuple[Array, Array]:
    assert law.df is not None
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    nodes = nodes * law.limit
    weights = weights * (1 + nodes**2 / law.df) ** (-(law.df + 1) / 2)
    return nodes, weights / weights.sum()


@cache
def _series(law: ErrorLaw) -> Array:
    return np.array([law.moment(2 * k) / math.factorial(2 * k) for k in range(_MOST_TERMS)])
