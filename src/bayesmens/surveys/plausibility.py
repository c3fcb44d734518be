"""Warnings about a design that its own sample contradicts. Every row and figure is kept."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bayesmens.errors import listing, warn
from bayesmens.surveys.design import Design, as_tuple
from bayesmens.surveys.sample import Sample
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_status import NO

_CHANCE = 1e-4  # of so wide a gap between a sample and a true figure
_LEAST_FACTOR = 1.5  # a figure nearer than this to the sample's is never doubted
_GROSS_FACTOR = 30  # and one this far from it always is
_SMALL_STRATUM = 5  # units
_LONG_TAIL = 0.8  # a skewness
_WEIGHTY_TAIL = 0.5  # skewness times cv; below it the tail holds little of the total
_RISING = 0.3  # a correlation of the clusters' means with their sizes
_PATCHY_CV = 0.9  # of a response that is never negative
_MISSING_CODES = (-99999, -9999, -999, -99, 999, 9999, 99999)
_LEAST_TO_COMPARE = 5
_APART = 5  # times the largest other value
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


def warn_of_unmeasured(table: Table, columns: Sequence[str]) -> None:
    """Warn of values that stand for no measurement: by a code, or by a column ``measured``."""
    remedy = "They count as measurements. Leave out the units that were not measured."
    is_filled = np.ones(len(table), dtype=bool)
    for column in columns:
        values, _ = table.peek(column)
        is_filled &= np.isfinite(values)
        is_code = np.isin(values, _MISSING_CODES)
        others = values[np.isfinite(values) & ~is_code]
        if len(others) < _LEAST_TO_COMPARE:
            continue
        is_apart = np.abs(values) > _APART * np.abs(others).max()
        is_apart |= (values < 0) & (others.min() >= 0)
        table.warn_of(is_code & is_apart, column, "seems to have a code for no value", remedy)
    if table.holds("measured") and "measured" not in table.columns_read:
        skipped = np.isin([word.casefold() for word in table.peek_labels("measured")], NO)
        if not skipped.all():
            table.warn_of(skipped & is_filled, "measured", "says no of units with values", remedy)


def warn_of_domain_means(table: Table, column: str, values: Array, known: Array) -> None:
    """Warn if the plots' values are, as a whole, far from their domains' known means."""
    if (known > 0).all() and _is_far(values / known, 1.0):
        warn(
            f"The plots' {column!r} is on average {np.mean(values / known):.3g} times their "
            f"domains' means in the {table.name} table. Check that those are means, and in the "
            "plots' unit."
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


def warn_of_equal_weights(strata: Sequence[Sample], kind: str) -> None:
    """Warn if clusters of no stated size have unequal numbers of rows."""
    if math.isfinite(strata[0].clusters[0].size):
        return
    counts = [[len(cluster.y) for cluster in stratum.clusters] for stratum in strata]
    if any(min(own) < max(own) for own in counts):
        remedy = "use estimator='ratio_to_size' or " if kind == "mean" else ""
        warn(
            f"The clusters have {min(map(min, counts))} to {max(map(max, counts))} rows and no "
            "stated size, so they are weighed equally, which gives the mean per cluster. For the "
            f"mean per unit, {remedy}give the design a cluster_size."
        )


def warn_of_mean_outside_data(response: str, strata: Sequence[Sample]) -> None:
    """Warn if the clusters' totals over the known mean size give a mean that no unit has."""
    for stratum in strata:
        mean = np.mean(stratum.relative_sizes() * [c.y.mean() for c in stratum.clusters])
        slack = 1e-9 * abs(mean)
        is_inside = stratum.y.min() - slack <= mean <= stratum.y.max() + slack
        if len(stratum.y) > 1 and not is_inside:
            warn(
                f"The classical mean of {response!r} in {stratum.name}, {mean:.4g}, is outside "
                f"its values, {stratum.y.min():g} to {stratum.y.max():g}: the sampled clusters are "
                f"{stratum.relative_sizes().mean():.2g} times the population's mean size. Check "
                "the sizes, and use estimator='ratio_to_size', which does not have this fault."
            )


def warn_of_missed_clusters(strata: Sequence[Sample]) -> None:
    """Warn if the clusters that were not sampled are, on average, larger than any that was."""
    for stratum in strata:
        sizes = np.array([cluster.size for cluster in stratum.clusters])
        left = stratum.cluster_count - len(sizes)
        if len(sizes) < 2 or not left or not stratum.knows_mean_cluster_size:
            continue
        others = (stratum.size - sizes.sum()) / left
        if others > max(_LEAST_FACTOR * sizes.mean(), sizes.max()):
            warn(
                f"The clusters sampled in {stratum.name} have a mean size of {sizes.mean():.3g}, "
                f"and the others of {others:.3g}. The largest were missed, and the interval holds "
                "only if their means follow the same line in size. Sample some of them."
            )


def warn_of_patchy_strata(strata: Sequence[Sample]) -> None:
    """Warn if small strata share the variance of a response that is far from normal."""
    y = np.concatenate([stratum.y[stratum.measured] for stratum in strata])
    is_small = np.median([stratum.measured.sum() for stratum in strata]) <= _SMALL_STRATUM
    if is_small and y.min() >= 0 and y.std(ddof=1) > _PATCHY_CV * y.mean():
        warn(
            f"The response is patchy (its cv is {y.std(ddof=1) / y.mean():.2g}) and the strata are "
            "small, so their variances are unlike and the posterior interval can be too narrow. "
            "Set it beside the classical interval with fit.compare(), and trust the wider."
        )


def warn_of_rich_clusters(strata: Sequence[Sample]) -> None:
    """Warn if a response with a long upper tail rises with the clusters' size.

    The means then curve upwards among the few largest clusters, which a sample seldom holds enough
    of to show. More clusters do not help, for the interval narrows about the same straight line.
    """
    exposed = [stratum for stratum in strata if _may_lack_the_largest(stratum)]
    if not exposed:
        return
    y, sizes, means = map(np.concatenate, zip(*map(_departures, exposed), strict=True))
    if sizes @ means <= _RISING * np.linalg.norm(sizes) * np.linalg.norm(means):
        return
    level = abs(np.nanmean(np.concatenate([stratum.y for stratum in exposed])))
    skewness = np.mean(y**3) / y.std() ** 3
    if skewness > _LONG_TAIL and skewness * y.std() > _WEIGHTY_TAIL * level:
        warn(
            f"The larger clusters are richer, and the response is skewed (its skewness is "
            f"{skewness:.2g}), so much of the total may lie in a few that were not sampled. The "
            "upper limit of the interval is often too low then, as is the classical one. Draw the "
            "clusters with chances in step with their size, and give them as Design(probability=)."
        )


def _may_lack_the_largest(stratum: Sample) -> bool:
    """Not if all were sampled, nor if a quarter share the largest size, as full tracts do."""
    sizes = [cluster.size for cluster in stratum.clusters]
    return len(sizes) < stratum.cluster_count and float(np.quantile(sizes, 0.75)) < max(sizes)


def _departures(stratum: Sample) -> list[Array]:
    """Of the units' values, the clusters' sizes and the clusters' means, each from its own mean."""
    means = np.array([np.nanmean(cluster.y) for cluster in stratum.clusters])
    columns = stratum.y[stratum.measured], stratum.relative_sizes(), means
    return [column - column.mean() for column in columns]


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
        gap = abs(math.log(known / mean))
        spread = max(values.std(ddof=1) / mean, _LEAST_CV)
        if gap < math.log(_LEAST_FACTOR):
            return False
        if gap > math.log(_GROSS_FACTOR) and count > 2 and spread < 1:
            return True
    elif values.min() <= known <= values.max():
        return False
    else:
        gap = abs(known - mean)
        spread = max(values.std(ddof=1), _LEAST_CV * abs(mean))
    return bool(2 * special.stdtr(count - 1, -gap * math.sqrt(count) / spread) < _CHANCE)
