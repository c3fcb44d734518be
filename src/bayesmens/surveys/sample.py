"""The units drawn from one stratum or cluster, as arrays."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """The units drawn from one stratum, or from one cluster of it.

    ``y`` is NaN where a second phase passed a unit over, and ``x`` has a column for each auxiliary
    in use. ``size`` counts the population's final units and may be infinite; ``weight`` is the
    stratum's share of them. ``rows`` are positions in the table.
    """

    label: str
    rows: Array
    y: Array
    x: Array
    size: float
    weight: float = 1.0
    x_mean: Array | None = None
    probability: Array | None = None
    clusters: tuple["Sample", ...] = ()
    cluster_count: float = math.inf

    @property
    def measured(self) -> Array:
        """Which units have the response."""
        return ~np.isnan(self.y)

    @property
    def x_centre(self) -> Array:
        """The population's mean of each x: as known, or else the first phase's."""
        return self.x.mean(axis=0) if self.x_mean is None else self.x_mean

    @property
    def name(self) -> str:
        """The stratum as messages call it."""
        return f"stratum {self.label}" if self.label else "the sample"

    def derived(self, response: Callable[["Sample"], Array], auxiliaries: slice) -> Self:
        """The same units with another response, and some of the auxiliaries."""
        clusters = tuple(cluster.derived(response, auxiliaries) for cluster in self.clusters)
        return replace(self, y=response(self), x=self.x[:, auxiliaries], clusters=clusters)

    def with_y(self, y: Array) -> Self:
        """The same units, with these values of the response."""
        clusters = tuple(cluster.with_y(y[self.places(cluster)]) for cluster in self.clusters)
        return replace(self, y=y, clusters=clusters)

    def places(self, cluster: "Sample") -> Array:
        """Where a cluster's units stand among the stratum's."""
        return np.searchsorted(self.rows, cluster.rows)

    @property
    def first_stage_count(self) -> int:
        """The number of clusters, or of measured units where there are no clusters."""
        return len(self.clusters) or int(self.measured.sum())

    def by_first_stage(self, values: Array) -> Array:
        """Each unit's value, or where there are clusters the sum over its cluster."""
        sums = values.copy()
        for own in map(self.places, self.clusters):
            sums[own] = values[own].sum()
        return sums

    def unit_weights(self) -> Array:
        """The share of the stratum that each unit stands for; zero if it was not measured."""
        weights = self.measured.astype(float)
        for cluster, size in zip(self.clusters, self.relative_sizes(), strict=True):
            weights[self.places(cluster)] *= size / cluster.measured.sum()
        if self.probability is not None:
            weights /= self.probability
        return weights / weights.sum()

    def as_draws(self) -> Self:
        """Under PPS, each draw's own estimate of the mean: a random sample with no finite part."""
        if self.probability is None:
            return self
        totals, chances, rows = self.y, self.probability, self.rows
        if self.clusters:
            totals = np.array([cluster.size * cluster.y.mean() for cluster in self.clusters])
            rows = np.array([cluster.rows[0] for cluster in self.clusters])
            chances = chances[np.searchsorted(self.rows, rows)]
        y = totals / (self.size * chances)
        x = np.empty((len(y), 0))
        return replace(self, rows=rows, y=y, x=x, size=math.inf, probability=None, clusters=())

    def as_cluster_means(self) -> Self:
        """One value for each cluster, whose mean and variance are the ratio-to-size estimator's.

        There is a finite correction only if the clusters were measured whole.
        """
        sizes, means = np.array([(c.size, c.y.mean()) for c in self.clusters]).T
        mean = sizes @ means / sizes.sum()
        y = mean + sizes / sizes.mean() * (means - mean)
        rows = [c.rows[0] for c in self.clusters]
        size = self.cluster_count if sizes.sum() == len(self.y) else math.inf
        x = np.empty((len(y), 0))
        return replace(self, rows=np.array(rows), y=y, x=x, size=size, clusters=())

    def draw_factors(self) -> Array:
        """Under PPS, each unit's y (or its cluster's mean) over its value in `as_draws`."""
        if self.probability is None:
            return np.ones(len(self.y))
        factors = self.size * self.probability
        for cluster in self.clusters:
            factors[self.places(cluster)] /= cluster.size
        return factors

    def as_population(self) -> Self:
        """With a size and a number of clusters that suit each other, where only one is known."""
        if not self.clusters or self.probability is not None or self.knows_mean_cluster_size:
            return self
        mean_size = np.mean([cluster.size for cluster in self.clusters])
        return replace(self, size=self.cluster_count * mean_size)

    @property
    def knows_mean_cluster_size(self) -> bool:
        return math.isfinite(self.size) and math.isfinite(self.cluster_count)

    def relative_sizes(self) -> Array:
        """Each sampled cluster's size over the population's mean size, or else the sample's."""
        sizes = np.array([cluster.size for cluster in self.clusters])
        if not len(sizes) or np.isinf(sizes).any():
            return np.ones(len(sizes))
        if self.knows_mean_cluster_size:
            return sizes * self.cluster_count / self.size
        return sizes / sizes.mean()


class PostStrata(NamedTuple):
    """Each row's post-stratum, and the post-strata's labels and shares of the population.

    ``size`` is the population's, which is infinite if only shares are known.
    """

    codes: Array
    labels: tuple[str, ...]
    shares: Array
    size: float

    def as_strata(self) -> list[Sample]:
        """As if the sample had been drawn by them, with no response yet."""
        strata = []
        for g, (label, share) in enumerate(zip(self.labels, self.shares, strict=True)):
            rows = np.flatnonzero(self.codes == g)
            y, x = np.zeros(len(rows)), np.empty((len(rows), 0))
            size = max(round(share * self.size, 6), len(rows))
            strata.append(Sample(label=label, rows=rows, y=y, x=x, size=size, weight=share))
        return strata


def has_ratio(strata: Sequence[Sample]) -> bool:
    """Whether there is one auxiliary, with a mean that y can be divided by."""
    return strata[0].x.shape[1] == 1 and all(stratum.x_centre[0] > 0 for stratum in strata)


def with_response(strata: Sequence[Sample], column: Array) -> list[Sample]:
    """The same strata, with a column of the table as their response."""
    return [stratum.derived(lambda sample: column[sample.rows], slice(None)) for stratum in strata]
