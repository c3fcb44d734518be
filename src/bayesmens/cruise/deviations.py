"""How any variable of the plots scatters within its strata, for many variables at once.

The estimate of a stratum's mean is a sum of its plots' shares, and its variance is a sum of their
squared residuals. With clusters, the units are the clusters, and a cluster's residual is taken from
its share of the stratum's plots. Residuals are linear in the variable, so one draw of noise for
each unit gives every variable its error, with the right covariances.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from bayesmens.cruise.tract import Tract
from bayesmens.surveys.trend import cosines, trend_terms
from bayesmens.tables.table import Array

_ROUNDING = 1e-12

type Variables = Array | sparse.csr_array  # with axes (variable, plot)


class _Stage(NamedTuple):
    """A variable y has u = y · ``units``, and the residuals u − u · ``sums`` · ``fitted``."""

    units: sparse.csr_array
    sums: sparse.csr_array
    fitted: sparse.csr_array

    def variance(self, variables: Variables) -> Array:
        own = variables @ self.units
        sums, whole = own @ self.sums, (own * own).sum(axis=1)
        cross = (sums * (own @ self.fitted.T)).sum(axis=1)
        explained = (sums * (sums @ (self.fitted @ self.fitted.T))).sum(axis=1)
        rest = whole - 2 * cross + explained
        return np.where(rest > _ROUNDING * whole, rest, 0)

    def noise(self, samples: int, rng: np.random.Generator) -> Array:
        return self._on_plots(rng.standard_normal((self.units.shape[1], samples)))

    def covariances(self, values: Array) -> Array:
        own = values @ self.units
        return self._on_plots(own - (own @ self.sums) @ self.fitted)

    def _on_plots(self, by_unit: Array) -> Array:
        return self.units @ (by_unit - self.sums @ (self.fitted @ by_unit))


@dataclass(frozen=True, eq=False)
class Deviations:
    """The stages of a design. By stratum, the ``counts`` of first-stage units and their ``dfs``.

    A variance lacks the finite ``corrections``, so that a census still tells how its plots vary.
    """

    stages: tuple[_Stage, ...]
    counts: Array
    dfs: Array
    corrections: Array

    @classmethod
    def of(cls, tract: Tract) -> Self:
        if tract.clusters is not None:
            return cls._of_clusters(tract)
        plots = np.concatenate([stratum.rows for stratum in tract.strata])
        counts = np.array([len(stratum.rows) for stratum in tract.strata])
        terms = np.array([trend_terms(count) * tract.design.systematic for count in counts])
        dfs, stratum = counts - 1 - terms, tract.stratum_of_plot[plots]
        stage = _stage(tract, plots, np.arange(len(plots)), stratum, counts / dfs.clip(1))
        if terms.any():
            trend = sparse.block_diag(list(map(sparse.csr_array, map(cosines, counts, terms))))
            sums = sparse.hstack([stage.sums, trend])
            fitted = sparse.vstack([stage.fitted, trend.T])
            stage = _Stage(stage.units, sparse.csr_array(sums), sparse.csr_array(fitted))
        return cls((stage,), counts, dfs, 1 - counts / tract.sizes)

    @classmethod
    def _of_clusters(cls, tract: Tract) -> Self:
        assert tract.clusters is not None
        plots, clusters = np.flatnonzero(tract.measured), tract.clusters
        cluster, stratum = clusters.of_plot[plots], clusters.stratum
        counts, taken = np.bincount(stratum), np.bincount(cluster)
        drawn, dfs = counts / clusters.counts, counts - 1
        # Where few of the clusters were drawn, their scatter already holds that within them.
        within = drawn[stratum] * (1 - taken / clusters.sizes)
        if not within.any():
            stage = _stage(tract, plots, cluster, stratum, counts / dfs.clip(1))
            return cls((stage,), counts, dfs, 1 - drawn)
        first = _stage(tract, plots, cluster, stratum, (1 - drawn) * counts / dfs.clip(1))
        factors = within * taken / (taken - 1).clip(1)
        second = _stage(tract, plots, np.arange(len(plots)), cluster, factors)
        dfs = np.where(drawn < 1, dfs, np.bincount(stratum, taken - 1))
        return cls((first, second), counts, dfs, np.ones(len(counts)))

    def variance(self, variables: Variables) -> Array:
        """For each variable, the variances of its strata's means, summed."""
        return np.sum([stage.variance(variables) for stage in self.stages], axis=0)

    def noise(self, samples: int, rng: np.random.Generator) -> Array:
        """With axes (plot, sample). A variable's product with it is normal, with its `variance`."""
        return np.sum([stage.noise(samples, rng) for stage in self.stages], axis=0)

    def covariances(self, values: Array) -> Array:
        """By plot. A variable's product with it is the variable's covariance with ``values``."""
        return np.sum([stage.covariances(values) for stage in self.stages], axis=0)


def _stage(tract: Tract, plots: Array, unit: Array, group: Array, factors: Array) -> _Stage:
    """``plots`` lie in ``unit``, and units in ``group``, whose squares count by ``factors``."""
    weights, each = tract.plot_weights[plots], np.arange(len(group))
    sizes = np.bincount(unit, weights)
    scaled = weights * np.sqrt(factors)[group[unit]]
    return _Stage(
        sparse.csr_array((scaled, (plots, unit)), (len(tract.measured), len(group))),
        sparse.csr_array((np.ones(len(group)), (each, group))),
        sparse.csr_array((sizes / np.bincount(group, sizes)[group], (group, each))),
    )
