"""The units drawn from one stratum or cluster, as arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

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

    def relative_sizes(self) -> Array:
        """Each sampled cluster's size over the population's mean cluster size."""
        if math.isinf(self.size):
            return np.ones(len(self.clusters))
        return np.array([c.size for c in self.clusters]) * self.cluster_count / self.size
