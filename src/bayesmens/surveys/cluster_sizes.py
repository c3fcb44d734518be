"""How large the clusters are, as a unit of the population meets them.

A cluster's mean is a line in its size. The population's mean is then that line at the mean size
*weighted by size*, ΣM² / ΣM, which with equal subsamples is the ratio-to-size estimate. For the
clusters that were not sampled that size is M̄ (1 + cv²), with the sample's cv, and is uncertain.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayesmens.surveys.sample import Sample
from bayesmens.tables.table import Array

_MOST_LOG_ERROR = 0.5  # beyond this a few draws of a log-normal would rule the mean


@dataclass(frozen=True, eq=False)
class ClusterSizes:
    """The sampled clusters' ``sizes``, and the weighted mean size of all (``centre``).

    That of the ``others`` is log-normal, with the SD ``log_error``.
    """

    sizes: Array
    centre: float
    others: float
    log_error: float

    @classmethod
    def of(cls, stratum: Sample) -> Self | None:
        """None unless the sampled clusters' sizes are known, and differ."""
        sizes = np.array([cluster.size for cluster in stratum.clusters])
        if stratum.probability is not None or len(np.unique(sizes)) < 2:
            return None
        count = len(sizes)
        left = stratum.cluster_count - len(sizes)
        if not left:
            centre = sizes @ sizes / sizes.sum()
            return cls(sizes, centre, centre, 0.0)
        is_known = stratum.knows_mean_cluster_size
        mean = (stratum.size - sizes.sum()) / left if is_known else sizes.mean()
        freedom = 1 - 1 / left if is_known else 1.0  # the size of the last cluster follows
        squared_cv = sizes.var() / sizes.mean() ** 2
        others = mean * (1 + squared_cv * freedom)

        totals, squares = sizes.sum() - sizes, sizes @ sizes - sizes**2
        left_out = np.log(squares / totals ** (2 if is_known else 1))
        # A sample that lacks the largest clusters looks surer than it is, so the jackknife's error
        # is joined by that of a log-normal's spread.
        spread = math.log1p(squared_cv * count / (count - 1))
        variance = (count - 1) * left_out.var() + 2 * spread**2 / (count - 1)
        error = min(math.sqrt(variance * freedom * (count + 2) / count), _MOST_LOG_ERROR)

        sampled = sizes.sum() / (sizes.sum() + left * mean)
        centre = sampled * (sizes @ sizes) / sizes.sum() + (1 - sampled) * others
        return cls(sizes, centre, others, error)

    @property
    def offsets(self) -> Array:
        return self.sizes - self.centre

    def offset_of_others(self, standard: Any) -> Any:
        """From standard normal noise."""
        return self.others * math.e ** (self.log_error * standard) - self.centre
