"""Whether a unit's size is worth using, and if so through a ratio or a regression."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from bayesmens.errors import DataError
from bayesmens.inference.run import stream
from bayesmens.tables.options import number, probability, whole_number
from bayesmens.tables.table import Array

_MOST_SAMPLES = 20_000


@dataclass(frozen=True)
class EstimatorChoice:
    """The outcome of `ratio_or_regression`.

    Attributes
    ----------
    estimator
        "ratio", "regression" or "expansion".
    least_correlation
        The correlation that a ratio estimator needs.
    largest_intercept
        The bound on the size of each intercept, or None if no line was given.
    """

    estimator: str
    least_correlation: float
    largest_intercept: float | None


def ratio_or_regression(
    *,
    correlation: float,
    cv_size: float,
    cv_response: float,
    df: float | None = None,
    alpha: float = 0.05,
    slope: float | None = None,
    intercepts: ArrayLike | None = None,
    sizes: ArrayLike | None = None,
    sampled: int | None = None,
) -> EstimatorChoice:
    """Choose between plain expansion and the two estimators that use a size x (Wigton, V.B).

    A ratio beats expansion when r > CVx / (2 CVy) and, for the line y = a + bx in every block,
    a² < b²Sx²(1 − n/N) / (n X̄² Var(1/x̄)). Failing that, a regression is chosen if r passes the
    first bound or is significant.

    Parameters
    ----------
    correlation, cv_size, cv_response
        Within blocks.
    df, alpha
        For the test of the correlation, which is skipped with no ``df``.
    slope, intercepts, sizes, sampled
        For the second bound, which is skipped without them: b; each block's a; x for all N
        units; and n. Var(1/x̄) is over every possible sample, or over 20,000 if there are more.

    Examples
    --------
    >>> ratio_or_regression(correlation=0.2, cv_size=0.3, cv_response=0.5).estimator
    'expansion'
    """
    from scipy.special import betainc

    r = number("correlation", correlation, at_least=-1, at_most=1)
    least = number("cv_size", cv_size, above=0) / (2 * number("cv_response", cv_response, above=0))
    p_value = 1 if df is None else betainc(number("df", df, above=0) / 2, 0.5, 1 - r**2)
    largest, near_origin = None, True
    if any(value is not None for value in (slope, intercepts, sizes, sampled)):
        if intercepts is None or sizes is None:
            raise DataError("The bound on intercepts needs slope, intercepts, sizes and sampled.")
        x = np.array([number("A size", size, above=0) for size in np.ravel(sizes)])
        n = whole_number("sampled", sampled, at_least=1)
        if n >= len(x) or np.ptp(x) == 0:
            raise DataError(f"There must be more than the {n} sampled sizes, and not all equal.")
        of_mean = x.var(ddof=1) * (1 - n / len(x)) / n
        largest = abs(number("slope", slope)) * math.sqrt(of_mean / _variance_of_inverse(x, n))
        largest = float(largest / x.mean())
        near_origin = all(abs(number("An intercept", a)) < largest for a in np.ravel(intercepts))
    if r > least and near_origin:
        return EstimatorChoice("ratio", least, largest)
    is_useful = r > least or p_value < probability("alpha", alpha)
    return EstimatorChoice("regression" if is_useful else "expansion", least, largest)


def _variance_of_inverse(sizes: Array, sampled: int) -> float:
    if math.comb(len(sizes), sampled) <= _MOST_SAMPLES:
        means = [sum(sample) / sampled for sample in combinations(sizes.tolist(), sampled)]
    else:
        rng = stream(0, "ratio_rule")  # fixed, so that the rule always gives one answer
        means = [rng.choice(sizes, sampled, replace=False).mean() for _ in range(_MOST_SAMPLES)]
    return float(np.var(1 / np.array(means)))
