"""The tract as its plots sample it: strata, clusters and domains, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesmens.cruise.layout import Factor
from bayesmens.inference.codec import stored
from bayesmens.surveys.data import members
from bayesmens.surveys.design import Design
from bayesmens.surveys.estimators import Estimator
from bayesmens.surveys.sample import PostStrata, Sample
from bayesmens.surveys.weighting import Weighting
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

    @classmethod
    def of(cls, strata: Sequence[Sample], plots: int) -> Self:
        """From strata that have their clusters."""
        clusters = [cluster for stratum in strata for cluster in stratum.clusters]
        of_plot = np.full(plots, -1)
        for number, cluster in enumerate(clusters):
            of_plot[cluster.rows] = number
        return cls(
            of_plot=of_plot,
            labels=tuple(cluster.label for cluster in clusters),
            stratum=np.repeat(np.arange(len(strata)), [len(s.clusters) for s in strata]),
            sizes=np.array([cluster.size for cluster in clusters]),
            counts=np.array([stratum.cluster_count for stratum in strata]),
        )


@stored("cruise_tract")
@dataclass(frozen=True, eq=False, kw_only=True)
class Tract:
    """By stratum there are ``labels``, ``weights``, ``areas`` and ``sizes``, which count plots.

    An area or a size that is not known is infinite. By plot there are ``stratum_of_plot``,
    ``measured`` and perhaps its ``domain`` and its share of ``forest``. Post-strata are its strata.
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
        strata = [
            _sample(label, rows[self.measured[rows]], size=size, weight=weight)
            for label, rows, size, weight in zip(
                self.labels, members(self.stratum_of_plot), self.sizes, self.weights, strict=True
            )
        ]
        if (clusters := self.clusters) is None:
            return strata
        plots = np.flatnonzero(self.measured)
        rows = [plots[own] for own in members(clusters.of_plot[plots])]
        each = list(map(_sample, clusters.labels, rows, clusters.sizes))
        return [
            replace(stratum, clusters=tuple(each[c] for c in own), cluster_count=count)
            for stratum, own, count in zip(
                strata, members(clusters.stratum), clusters.counts, strict=True
            )
        ]

    @property
    def kind(self) -> str:
        """A survey's name for the estimator of a stratum's mean."""
        return "mean" if self.clusters is None else "ratio_to_size"

    def weighting(self, *, strict: bool) -> Weighting:
        """The classical estimator. Unless ``strict``, a lonely plot has an unknown variance."""
        estimator = Estimator(self.design, self.kind, strict)
        if self.design.post_stratum is None:
            return Weighting(estimator, self.strata)
        whole = _sample("", np.flatnonzero(self.measured), self.sizes.sum())
        post_strata = PostStrata(self.stratum_of_plot, self.labels, self.weights, whole.size)
        return Weighting(estimator, [whole], post_strata)

    def units_with(self, area: Array) -> int:
        """The number of measured plots, or of their clusters, that have some of this area."""
        plots = np.flatnonzero(self.measured & (area > 0))
        return len(plots if self.clusters is None else np.unique(self.clusters.of_plot[plots]))

    def bases(self) -> dict[str, Array]:
        """The areas that are themselves estimated, each with axes (domain, plot).

        "forest" is the whole tract's. "domain" and "domain forest" are each domain's.
        """
        found = {} if self.forest is None else {"forest": self.forest[None]}
        if self.domain is not None:
            found["domain"] = 1.0 * (
                np.arange(len(self.domain.labels))[:, None] == self.domain.codes
            )
            if self.forest is not None:
                found["domain forest"] = found["domain"] * self.forest
        return found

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
