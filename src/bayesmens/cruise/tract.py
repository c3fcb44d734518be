"""The tract as its plots sample it: strata, clusters and domains, as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmens.cruise.layout import Factor
from bayesmens.inference.codec import stored
from bayesmens.surveys.data import members
from bayesmens.surveys.design import Design
from bayesmens.surveys.sample import Sample
from bayesmens.tables.table import Array


@stored("cruise_clusters")
@dataclass(frozen=True, eq=False, kw_only=True)
class Clusters:
    """``of_plot`` is each measured plot's cluster, and ``counts`` each stratum's clusters in all.

    By cluster there are ``labels``, its ``stratum``, and ``sizes``: the plots that it holds.
    """

    of_plot: Array
    labels: tuple[str, ...]
    stratum: Array
    sizes: Array
    counts: Array


@stored("cruise_tract")
@dataclass(frozen=True, eq=False, kw_only=True)
class Tract:
    """By stratum there are ``labels``, ``weights``, ``areas`` and ``sizes``, which count plots.

    An area or a size that is not known is infinite. By plot there are ``stratum_of_plot``,
    ``measured`` and perhaps its ``domain`` and its share of ``forest``.
    """

    design: Design
    labels: tuple[str, ...]
    stratum_of_plot: Array
    measured: Array
    sizes: Array
    weights: Array
    areas: Array
    clusters: Clusters | None = None
    domain: Factor | None = None
    forest: Array | None = None

    @cached_property
    def strata(self) -> list[Sample]:
        """The strata as a survey takes them, with no response yet."""
        return [
            _sample(label, rows[self.measured[rows]], size=size, weight=weight)
            for label, rows, size, weight in zip(
                self.labels, members(self.stratum_of_plot), self.sizes, self.weights, strict=True
            )
        ]

    @cached_property
    def plot_weights(self) -> Array:
        """Each plot's weight in its stratum's mean."""
        weights = self.measured * 1.0
        if self.clusters is not None:
            cluster = self.clusters.of_plot[self.measured]
            weights[self.measured] = (self.clusters.sizes / np.bincount(cluster))[cluster]
        return weights / np.bincount(self.stratum_of_plot, weights)[self.stratum_of_plot]

    @property
    def weights_in_tract(self) -> Array:
        """Each plot's weight in the tract's mean."""
        return self.plot_weights * self.weights[self.stratum_of_plot]


def _sample(label: str, rows: Array, size: float, weight: float = 1.0) -> Sample:
    y, x = np.zeros(len(rows)), np.empty((len(rows), 0))
    return Sample(label=label, rows=rows, y=y, x=x, size=size, weight=weight)
