"""Warnings about a design that its own sample contradicts. Every row and figure is kept."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bayesmens.errors import listing, warn
from bayesmens.surveys.design import Design, as_tuple
from bayesmens.surveys.sample import Sample
from bayesmens.tables.table import Array, Table

_CHANCE = 1e-4  # of so wide a gap between a sample and a true figure
_LEAST_FACTOR = 1.5  # a figure nearer than this to the sample's is never doubted
_GROSS_FACTOR = 30  # and one this far from it always is
_LEAST_CV = 0.1  # values that happen to be alike do not show that the population's are


def warn_of_partial_shares(weights: ArrayLike, option: str = "stratum_weight") -> None:
    """Warn if the strata's weights look like shares, but do not add up to one."""
    values = np.asarray(weights, dtype=float)
    rounding = min(0.005 * len(values), 0.05) + 1e-9
    if (values < 1).all() and abs(values.sum() - 1) > rounding:
        warn(
            f"The strata's shares in {option} add up to {values.sum():.3g}, not to 1. They are "
            "rescaled, so the result is for the sampled strata alone. Check for a missing stratum "
            "or a mistyped share; if they are areas, give them in a smaller unit."
        )


def warn_of_unused_auxiliary(design: Design, estimator: str) -> None:
    """Warn if the design names an auxiliary that the estimator does not read."""
    if design.auxiliary is not None and estimator not in ("ratio", "regression"):
        warn(
            f"The auxiliary {listing([repr(x) for x in as_tuple(design.auxiliary)])} is not used "
            f"by estimator={estimator!r}. Choose 'ratio' or 'regression', or leave it out."
        )


def warn_of_known_means(strata: Sequence[Sample], auxiliaries: Sequence[str]) -> None:
    """Warn of a known mean of x that the sampled values could hardly have come from."""
    if strata[0].x_mean is None:
        return
    for j, name in enumerate(auxiliaries):
        values = [
            np.array([c.x[:, j].mean() for c in s.clusters]) if s.clusters else s.x[:, j]
            for s in strata
        ]
        known = [stratum.x_centre[j] for stratum in strata]
        if doubted := _contradicted(values, known):
            stratum = strata[doubted[0]]
            x = stratum.x[:, j]
            warn(
                f"The known mean of {name!r} is far from the sampled values in "
                f"{listing([strata[h].name for h in doubted])}: {stratum.x_centre[j]:g}, against "
                f"a mean of {x.mean():g} and a range of {x.min():g} to {x.max():g}. Check that "
                "auxiliary_mean or auxiliary_total is in the column's unit, and is each stratum's."
            )


def warn_of_probabilities(strata: Sequence[Sample], column: str) -> None:
    """Warn unless size / p averages about the population's size, as it does for chances."""
    chances, sizes = zip(*map(_drawn, strata), strict=True)
    values = [size / chance for size, chance in zip(sizes, chances, strict=True)]
    doubted = set(_contradicted(values, [stratum.size for stratum in strata]))
    doubted |= {h for h, chance in enumerate(chances) if np.unique(chance).sum() > 1.01}
    if doubted:
        first = min(doubted)
        warn(
            f"The probabilities in {column!r} do not suit "
            f"{listing([strata[h].name for h in sorted(doubted)])}: they imply about "
            f"{values[first].mean():.3g} units, against a population_size of "
            f"{strata[first].size:g}. Each must be the chance at one draw, adding up to 1 over "
            "its stratum. Divide inclusion probabilities by the number of draws."
        )


def warn_of_no_second_phase(table: Table, response: str, strata: Sequence[Sample]) -> None:
    """Warn if a two-phase response has no blank, unless the sample is a census."""
    y = table.numbers(response, allow_blank=True)
    if np.isnan(y).any() or all(len(stratum.y) == stratum.size for stratum in strata):
        return
    remedy = "Add the first phase's rows, with the response blank."
    if (y == 0).any():
        remedy = (
            f"Its zeros, in {table.where(y == 0)}, count as measurements. If they mean "
            "'not measured', make them blank."
        )
    warn(f"The design is two-phase, but column {response!r} has no blank. {remedy}")


def _drawn(stratum: Sample) -> tuple[Array, Array]:
    """Each draw's chance, and its number of final units."""
    assert stratum.probability is not None
    if not stratum.clusters:
        return stratum.probability, np.ones(len(stratum.y))
    first_rows = np.searchsorted(stratum.rows, [cluster.rows[0] for cluster in stratum.clusters])
    return stratum.probability[first_rows], np.array([c.size for c in stratum.clusters])


def _contradicted(values: Sequence[Array], known: Sequence[float]) -> list[int]:
    """The strata whose values contradict their known mean; or all, if they do so together."""
    pairs = list(zip(values, known, strict=True))
    if alone := [h for h, (own, mean) in enumerate(pairs) if _is_far(own, mean)]:
        return alone
    if len(pairs) > 1 and all(known):
        together = np.concatenate([own / mean for own, mean in pairs])
        if _is_far(together, 1.0):
            return list(range(len(pairs)))
    return []


def _is_far(values: Array, known: float) -> bool:
    from scipy import special

    count, mean = len(values), values.mean()
    if count < 2 or not values.any():
        return False
    if known > 0 and (values >= 0).all():
        # On the log scale a skewed sample that missed its few large values is not far.
        gap, spread = abs(math.log(known / mean)), max(values.std(ddof=1) / mean, _LEAST_CV)
        if gap < math.log(_LEAST_FACTOR):
            return False
        if gap > math.log(_GROSS_FACTOR) and count > 2 and spread < 1:
            return True
    elif values.min() <= known <= values.max():
        return False
    else:
        gap, spread = abs(known - mean), max(values.std(ddof=1), _LEAST_CV * abs(mean))
    return bool(2 * special.stdtr(count - 1, -gap * math.sqrt(count) / spread) < _CHANCE)
