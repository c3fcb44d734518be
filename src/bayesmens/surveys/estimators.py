"""The design-based estimators of Jayaraman (1996), composed from stage, phase and selection."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from bayesmens.errors import DataError, listing
from bayesmens.inference.classical import satterthwaite
from bayesmens.inference.linear import LeastSquares, least_squares
from bayesmens.surveys.design import Design
from bayesmens.surveys.sample import Sample
from bayesmens.tables.table import Array


@dataclass(frozen=True)
class Mean:
    """An estimated mean, whose variance has a term for each stage or phase.

    The first is unit_variance · (1/count − 1/limit), where ``count`` of ``limit`` units were drawn
    at the stage or phase that more fieldwork would enlarge. The second is other_unit_variance ·
    other_share. A unit variance is NaN if it has no df.
    """

    value: float
    unit_variance: float
    df: float
    count: int
    limit: float
    other_unit_variance: float = 0.0
    other_share: float = 0.0

    @property
    def other_variance(self) -> float:
        return self.other_unit_variance * self.other_share if self.other_share else 0.0

    @property
    def variance(self) -> float:
        share = 1 / self.count - 1 / self.limit
        return (self.unit_variance * share if share else 0.0) + self.other_variance


@dataclass(frozen=True)
class Estimator:
    """One scheme's estimator. Unless ``strict``, a lonely unit with no remedy has NaN variance."""

    design: Design
    kind: str
    strict: bool = True

    def by_stratum(self, strata: Sequence[Sample]) -> list[Mean]:
        """Each stratum's mean per final unit."""
        draws = [stratum.as_draws() for stratum in strata]
        means = self.two_stage(draws) if draws[0].clusters else list(map(self._one_stage, draws))
        return self._mended(means, [stratum.name for stratum in strata])

    def _one_stage(self, sample: Sample) -> Mean:
        y, x = sample.y[sample.measured], sample.x[sample.measured]
        df = len(y) - 1
        if self.kind == "regression":
            line = regression_line(sample)
            value, unit_variance, df = line.coefficients[0], line.variance, line.df
        elif self.kind == "ratio":
            ratio = y.sum() / x.sum()
            value, unit_variance = ratio * sample.x_centre[0], _variance(y - ratio * x[:, 0])
        elif self.design.systematic and df:
            value, unit_variance = y.mean(), np.square(np.diff(y)).mean() / 2
        else:
            value, unit_variance = y.mean(), _variance(y)
        if not self.design.two_phase:
            return Mean(value, unit_variance, df, len(y), sample.size)
        first_phase = len(sample.y)
        share = 1 / first_phase - 1 / sample.size
        return Mean(value, unit_variance, df, len(y), first_phase, _variance(y), share)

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
        return [_over_clusters(s, list(islice(remaining, len(s.clusters)))) for s in strata]

    def _two_stage_ratio(self, strata: Sequence[Sample]) -> list[Mean]:
        """R X̄, with the variance of the two-stage mean of y − Rx."""

        def about_the_ratio(stratum: Sample) -> tuple[float, Sample]:
            y, x = stratum.relative_sizes() @ [(c.y.mean(), c.x.mean()) for c in stratum.clusters]
            residuals = stratum.derived(lambda s: s.y - y / x * s.x[:, 0], slice(0))
            return y / x * stratum.x_centre[0], residuals

        values, residuals = zip(*map(about_the_ratio, strata), strict=True)
        means = replace(self, kind="mean").two_stage(residuals)
        return [replace(mean, value=value) for mean, value in zip(means, values, strict=True)]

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
        unit_variances, df = np.zeros(2), 1.0
        if remedy == "average":
            dfs = [mean.df for mean in donors]
            pairs = [(mean.unit_variance, mean.other_unit_variance) for mean in donors]
            unit_variances, df = np.average(pairs, axis=0, weights=np.maximum(dfs, 1)), sum(dfs)
        mended = list(means)
        for i in lonely:
            if remedy == "centre":
                unit_variances = np.full(2, (means[i].value - centre) ** 2)
            other = (
                unit_variances[1]
                if math.isnan(means[i].other_unit_variance)
                else means[i].other_unit_variance
            )
            mended[i] = replace(
                means[i], unit_variance=unit_variances[0], other_unit_variance=other, df=df
            )
        return mended


def _over_clusters(stratum: Sample, within: Sequence[Mean]) -> Mean:
    sizes, count, limit = stratum.relative_sizes(), len(within), stratum.cluster_count
    values = sizes * [mean.value for mean in within]
    inner = np.mean(sizes**2 * [mean.variance for mean in within])
    df = sum(mean.df for mean in within) if count == limit else count - 1
    return Mean(values.mean(), _variance(values), df, count, limit, inner, 1 / limit)


def regression_line(sample: Sample) -> LeastSquares:
    """The line of y on x, whose first coefficient is its height at the population's mean x."""
    x = sample.x[sample.measured] - sample.x_centre
    terms = ["the mean", *(f"auxiliary {j + 1}" for j in range(x.shape[1]))]
    design = np.column_stack([np.ones(len(x)), x])
    return least_squares(design, sample.y[sample.measured], terms, what=f"units in {sample.name}")


def combined(means: Sequence[Mean], weights: Array) -> tuple[float, float, float]:
    """The weighted sum of independent means, its standard error, and Satterthwaite's df."""
    parts = weights**2 * [mean.variance for mean in means]
    dfs = np.maximum([mean.df for mean in means], 1)
    variance = parts.sum()
    df = satterthwaite(parts, dfs) if variance > 0 else math.inf
    return float(weights @ [mean.value for mean in means]), math.sqrt(variance), df


def random_sampling_variance(strata: Sequence[Sample]) -> float:
    """The variance that a simple random sample of as many measured units would give the mean."""
    y = np.concatenate([s.y[s.measured] for h in strata for s in h.clusters or [h]])
    weights = np.concatenate([stratum.weight * _unit_weights(stratum) for stratum in strata])
    if len(y) < 2:
        return math.nan
    unit_variance = np.cov(y, aweights=weights, ddof=0) * len(y) / (len(y) - 1)
    with_replacement = strata[0].probability is not None
    return unit_variance * (
        1 / len(y) - (0 if with_replacement else 1 / sum(s.size for s in strata))
    )


def _unit_weights(stratum: Sample) -> Array:
    """The share of its stratum that each measured unit stands for."""
    counts = np.array([s.measured.sum() for s in stratum.clusters or [stratum]])
    sizes = [c.size if math.isfinite(c.size) else 1 for c in stratum.clusters] or [1]
    weights = np.repeat(sizes / counts, counts)
    if stratum.probability is not None:
        rows = np.concatenate([s.rows for s in stratum.clusters or [stratum]])
        weights /= stratum.probability[np.searchsorted(stratum.rows, rows)]
    return weights / weights.sum()


def _variance(values: Array) -> float:
    return float(values.var(ddof=1)) if len(values) > 1 else math.nan
