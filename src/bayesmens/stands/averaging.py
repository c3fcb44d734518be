"""The average of all new stands, for each draw of the parameters, with no random noise.

A small rule over the first four deviates says how that average varies from draw to draw. It cannot
follow a cut, such as mortality's at zero, nor reach the rare stands that hold the thickest trees.
So its draws are rescaled, until their mean is that of thousands of evenly spread (Sobol) stands,
of which each draw takes a few.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.special import ndtri

from bayesmens.stands.terms import Variables
from bayesmens.tables.table import Array

# Weights, each with its deviates by name.
type Rule = Sequence[tuple[float, Variables]]

_ROUNDING = 1e-12


def latin_rule(names: Sequence[str]) -> Rule:
    """Eight runs, exact for cubics, in which each deviate has eight levels (Ye 1998)."""
    levels = ndtri(0.5 + (np.arange(4) + 0.5) / 8)
    a, b, c, d = levels / np.sqrt(np.mean(levels**2))
    half = np.array([[a, -b, -c, -d], [b, a, -d, c], [c, d, a, -b], [d, -c, b, a]])
    return [(1 / 8, dict(zip(names, run, strict=False))) for run in np.vstack([half, -half])]


def tail_rule(names: Sequence[str]) -> Rule:
    """Gauss–Hermite nodes, which reach far out, for the first deviate; signs for three more."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    runs = []
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        for one, two in product((1, -1), repeat=2):
            run = np.array([node, one, two, one * two])
            runs.append((weight / 4, dict(zip(names, run, strict=False))))
    return runs


@lru_cache(maxsize=4)
def even_rule(names: tuple[str, ...], samples: int, stands: int) -> Rule:
    """About this many ``stands``, in opposite pairs, dealt out among the samples."""
    from scipy.stats.qmc import Sobol

    pairs = max(1, round(stands / (2 * samples)))
    count = pairs * samples
    points = Sobol(len(names), seed=0).random_base2((count - 1).bit_length())[:count]
    runs = ndtri(points.clip(_ROUNDING, 1 - _ROUNDING)).reshape(pairs, samples, -1)
    return [
        (1 / (2 * pairs), dict(zip(names, sign * run.T, strict=True)))
        for run in runs
        for sign in (1, -1)
    ]


def averaged(evaluate: Callable[[Variables], Variables], rule: Rule) -> dict[str, Array]:
    """The weighted sum of each variable over a rule's runs."""
    sums: dict[str, Array] = {}
    for weight, deviates in rule:
        for name, values in evaluate(deviates).items():
            sums[name] = sums.get(name, 0) + weight * values
    return sums


def rescaled(rough: Array, even: Array) -> Array:
    """The ``rough`` draws, with the mean of the ``even`` ones."""
    wanted, found = even.mean(axis=-1, keepdims=True), rough.mean(axis=-1, keepdims=True)
    ratio = np.divide(wanted, found, out=np.ones_like(found), where=found > 0)
    # What was measured stays exactly as it was given.
    return rough * np.where(abs(ratio - 1) < _ROUNDING, 1, ratio)


def rescaled_shares(rough: Array, even: Array) -> Array:
    """Each class's share of the whole, with the classes along the first axis.

    What lies below and above each limit is rescaled, and not the classes, so that the share
    between two limits is the same whatever other limits there are.
    """
    below = rescaled(rough.cumsum(axis=0), even.cumsum(axis=0))[:-1]
    above = rescaled(rough[::-1].cumsum(axis=0), even[::-1].cumsum(axis=0))[::-1][1:]
    thicker = np.minimum.accumulate(above / np.maximum(below + above, 1e-200), axis=0)
    return np.abs(np.diff(thicker, axis=0, prepend=1, append=0))
