"""The design-based estimators of Jayaraman (1996), composed from stage, phase and selection."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from bayesmens.errors import DataError, listing
from bayesmens.inference.classical import satterthwaite
from bayesmens.surveys.design import Design
from bayesmens.surveys.residuals import fitted_line, left_out_factors
from bayesmens.surveys.sample import Sample
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False)
class Mean:
    """An estimated mean, whose variance has a term for each stage or phase.

    The first is unit_variance · (1/count − 1/limit), where ``count`` of ``limit`` units were drawn
    at the stage or phase that more fieldwork would enlarge. The second is another unit variance
    times ``other_share``. Each is kept as its *scatter*: a vector that is linear in the response,
    and whose squared length is the variance. A scatter is NaN if it has no df.
    """

    value: float
    scatter: Array
    df: float
    count: int
    limit: float
    other_scatter: Array = field(default_factory=lambda: np.zeros(0))
    other_share: float = 0.0

    @property
    def unit_variance(self) -> float:
        return float(self.scatter @ self.scatter)

    @property
    def other_variance(self) -> float:
        if not self.other_share:
            return 0.0
        return float(self.other_scatter @ self.other_scatter) * self.other_share

    @property
    def variance(self) -> float:
        share = 1 / self.count - 1 / self.limit
        return (self.unit_variance * share if share else 0.0) + self.other_variance

    @property
    def deviations(self) -> Array:
        """The scatter of the estimate itself."""
        terms = (
            (1 / self.count - 1 / self.limit, self.scatter),
            (self.other_share, self.other_scatter),
        )
        return np.concatenate([[], *(math.sqrt(share) * own for share, own in terms if share > 0)])


@dataclass(frozen=True)
class Estimator:
    """One scheme's estimator. Unless ``strict``, a lonely unit with no remedy has NaN variance."""

    design: Design
    kind: str
    strict: bool = True
    robust: bool = False

    @property
    def uses_auxiliaries(self) -> bool:
        return self.kind in ("ratio", "regression")

    def by_stratum(self, strata: Sequence[Sample]) -> list[Mean]:
        """Each stratum's mean per final unit."""
        draws = [stratum.as_draws() for stratum in strata]
        means = self.two_stage(draws) if draws[0].clusters else list(map(self._one_stage, draws))
        return self._mended(means, [stratum.name for stratum in strata])

    def _one_stage(self, sample: Sample) -> Mean:
        y = sample.y[sample.measured]
        df = len(y) - 1
        if self.uses_auxiliaries:
            line = fitted_line(sample, self.kind, robust=self.robust)
            value, scatter = line.height, _scatter(line.residuals.y[sample.measured])
            if self.kind == "regression" and not self.robust:
                df -= len(line.slopes)
                scatter *= math.sqrt((len(y) - 1) / df)
        elif self.design.systematic and df:
            value = y.mean()
            scatter = np.diff(y) / math.sqrt(2 * df)
        else:
            value, scatter = y.mean(), _scatter(y)
        if not self.design.two_phase:
            return Mean(value, scatter, df, len(y), sample.size)
        first_phase = len(sample.y)
        share = 1 / first_phase - 1 / sample.size
        return Mean(value, scatter, df, len(y), first_phase, _scatter(y), share)

    def two_stage(self, strata: Sequence[Sample]) -> list[Mean]:
        """Each stratum's mean from its clusters, with no remedy for a lonely one."""
        if self.kind == "ratio" and not self.design.two_phase:
            return self._two_stage_ratio(strata)
        clusters = [cluster for stratum in strata for cluster in stratum.clusters]
        within = [self._one_stage(cluster) for cluster in clusters]
        # Among countless clusters, the scatter of their means already holds that within them.
        if math.isfinite(strata[0].cluster_count):
            within = self._mended(within, [f"cluster {cluster.label}" for cluster in clusters])
        remaining = iter(within)
        return [self._over_clusters(s, list(islice(remaining, len(s.clusters)))) for s in strata]

    def _two_stage_ratio(self, strata: Sequence[Sample]) -> list[Mean]:
        """R X̄, with the variance of the two-stage mean of y − Rx."""
        lines = [fitted_line(stratum, "ratio", robust=self.robust) for stratum in strata]
        plain = replace(self, kind="mean", robust=False)
        means = plain.two_stage([line.residuals for line in lines])
        return [replace(mean, value=line.height) for mean, line in zip(means, lines, strict=True)]

    def _over_clusters(self, stratum: Sample, within: Sequence[Mean]) -> Mean:
        """The clusters' totals over the known mean size, or else over their own sizes."""
        sizes = stratum.relative_sizes()
        count = len(within)
        limit = stratum.cluster_count
        means = np.array([mean.value for mean in within])
        if self.kind == "ratio_to_size" or not stratum.knows_mean_cluster_size:
            sizes = sizes / sizes.mean()
            value = float(np.mean(sizes * means))
            factors = left_out_factors(sizes / count, count) if self.robust else 1.0
            between = _scatter(sizes * (means - value) * factors)
        else:
            value = float(np.mean(sizes * means))
            between = _scatter(sizes * means)
        inner = [size * mean.deviations for size, mean in zip(sizes, within, strict=True)]
        df = sum(mean.df for mean in within) if count == limit else count - 1
        return Mean(value, between, df, count, limit, np.concatenate(inner) / count**0.5, 1 / limit)

    def _mended(self, means: list[Mean], names: Sequence[str]) -> list[Mean]:
        """Apply the design's remedy to those among siblings whose variance has no df."""
        lonely = [i for i, m in enumerate(means) if math.isnan(m.variance) and m.count == 1]
        donors = [mean for mean in means if not math.isnan(mean.unit_variance)]
        remedy = self.design.lonely
        usable = {"average": donors, "centre": means[1:], "ignore": means}.get(remedy or "")
        if not lonely or not (usable or self.strict):
            return means
        if not usable and len(means) == 1:
            raise DataError(f"There is only one observation in {names[0]}: a variance needs two.")
        if not usable:
            alone = f" Nor are there others for lonely={remedy!r} to draw on." if remedy else ""
            raise DataError(
                f"There is only one observation in {listing([names[i] for i in lonely])}, so its "
                f"variance cannot be estimated.{alone} Measure another; or give the Design "
                "lonely='average' (borrow the others' variance), 'centre' (take its distance from "
                "their mean, which is cautious) or 'ignore' (count no variance). None of these "
                "moves the estimate. A Bayesian fit borrows the variance by itself."
            )
        centre = np.mean([mean.value for mean in means])
        scatter, other, df = np.zeros(1), np.zeros(1), 1.0
        if remedy == "average":
            dfs = np.maximum([mean.df for mean in donors], 1)
            roots = np.sqrt(dfs / dfs.sum())
            df = sum(mean.df for mean in donors)
            pairs = list(zip(roots, donors, strict=True))
            scatter = np.concatenate([root * mean.scatter for root, mean in pairs])
            other = np.concatenate([root * mean.other_scatter for root, mean in pairs])
        mended = list(means)
        for i in lonely:
            if remedy == "centre":
                scatter = other = np.array([means[i].value - centre])
            own = means[i].other_scatter
            own = other if np.isnan(own).any() else own
            mended[i] = replace(means[i], scatter=scatter, other_scatter=own, df=df)
        return mended


def combined(means: Sequence[Mean], weights: Array) -> tuple[float, float, float]:
    """The weighted sum of independent means, its standard error, and Satterthwaite's df."""
    parts = weights**2 * [mean.variance for mean in means]
    dfs = np.maximum([mean.df for mean in means], 1)
    variance = parts.sum()
    df = satterthwaite(parts, dfs) if variance > 0 else math.inf
    return float(weights @ [mean.value for mean in means]), math.sqrt(variance), df


def random_sampling_variance(strata: Sequence[Sample]) -> float:
    """The variance that a simple random sample of as many measured units would give the mean."""
    y = np.concatenate([stratum.y[stratum.measured] for stratum in strata])
    weights = np.concatenate([s.weight * s.unit_weights()[s.measured] for s in strata])
    if len(y) < 2:
        return math.nan
    unit_variance = np.cov(y, aweights=weights, ddof=0) * len(y) / (len(y) - 1)
    with_replacement = strata[0].probability is not None
    return unit_variance * (
        1 / len(y) - (0 if with_replacement else 1 / sum(s.size for s in strata))
    )


def _scatter(values: Array) -> Array:
    if len(values) < 2:
        return np.full(1, np.nan)
    return (values - values.mean()) / math.sqrt(len(values) - 1)
