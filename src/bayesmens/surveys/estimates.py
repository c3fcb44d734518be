"""The rows of one response's classical summary."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmens.errors import listing, warn
from bayesmens.inference.classical import Estimate
from bayesmens.surveys.description import SurveyDescription
from bayesmens.surveys.estimators import Mean, combined, random_sampling_variance
from bayesmens.surveys.groups import first_stage_counts, indicators
from bayesmens.surveys.naming import row_name, slope_labels
from bayesmens.surveys.planning import planning_row
from bayesmens.surveys.residuals import regression_line, robust_standard_errors
from bayesmens.surveys.sample import Sample, has_ratio, with_response
from bayesmens.surveys.units import SampledUnits
from bayesmens.surveys.weighting import Weighting
from bayesmens.tables.table import Array

type Rows = dict[str, Estimate]


@dataclass(frozen=True, eq=False)
class ResponseEstimates:
    """What the design says of one column ``y``."""

    model: SurveyDescription
    units: SampledUnits
    weighting: Weighting
    y: Array

    @cached_property
    def rows(self) -> Rows:
        """The whole population's, then those by stratum and by domain, then the slopes."""
        if self.units.denominator is not None:
            ratio = self.weighting.ratio(self.y, self.units.denominator).estimate
            return {"ratio": ratio} | self._by_domain("ratio", self.units.denominator)
        labels, sizes, means = self._strata
        results = {"mean": means}
        if math.isfinite(sizes[0]):
            results["total"] = list(map(_times, means, sizes))
        if has_ratio(self.weighting.strata):
            results["ratio"] = self._ratios([mean.estimate for mean in means])
        rows = {stem: values[0] for stem, values in results.items()}
        for stem, values in results.items():
            pairs = zip(labels, values[1:], strict=True)
            rows |= {row_name(stem, label): value for label, value in pairs if label}
        return (
            rows | self._by_domain("mean", 0 * self.y + 1) | self._domain_totals() | self._slopes()
        )

    def design_effects(self) -> dict[str, float]:
        """Of the overall mean or ratio, and of each sampling stratum's mean."""
        stem, scale, column = self._planned
        strata = with_response(self.weighting.strata, column)
        benchmarks = {stem: random_sampling_variance(strata) / scale**2}
        if stem == "mean" and self.units.post_strata is None:
            own = (stratum for stratum in strata if stratum.label)
            benchmarks |= {row_name(stem, s.label): random_sampling_variance([s]) for s in own}
        return {
            name: self.rows[name].sd ** 2 / benchmark if benchmark > 0 else math.nan
            for name, benchmark in benchmarks.items()
        }

    def planning(self) -> dict[str, tuple[float, ...]]:
        """By sampling stratum, what `plots_needed` starts from."""
        stem, scale, column = self._planned
        means = self.weighting.by_stratum(self.weighting.split(column / scale)[1])
        is_plain = stem == "mean" and self.units.post_strata is None
        return {
            stratum.label or "all": planning_row(
                stratum.weight, mean, mean.value if is_plain else self.rows[stem].estimate
            )
            for stratum, mean in zip(self.weighting.strata, means, strict=True)
        }

    @property
    def _planned(self) -> tuple[str, float, Array]:
        """The main row, whose error is that of a column's mean over a scale."""
        if (x := self.units.denominator) is None:
            return "mean", 1.0, self.y
        residuals = (self.y - self.rows["ratio"].estimate * x) * self.weighting.leverage_factors(x)
        return "ratio", self.weighting.mean(x).value, residuals

    @property
    def _strata(self) -> tuple[Sequence[str], list[float], list[Estimate]]:
        """The strata's or post-strata's labels; and the sizes and means, after the whole's."""
        weighting, post = self.weighting, self.units.post_strata
        if post is not None:
            sizes = [weighting.size, *(weighting.size * post.shares)]
            own = self._group_ratios(post.codes, len(post.labels), 0 * self.y + 1)
            return post.labels, sizes, [weighting.mean(self.y).estimate, *own.values()]
        means = weighting.by_stratum(self.y)
        sizes = [weighting.size, *(stratum.size for stratum in weighting.strata)]
        estimates = [combined(means, weighting.weights), *map(_alone, means)]
        return [s.label for s in weighting.strata], sizes, [Estimate(*e) for e in estimates]

    def _group_ratios(self, codes: Array, count: int, x: Array) -> dict[int, Estimate]:
        """For each group that has some x. One that was met once shows no variance."""
        found = {}
        times_met = first_stage_counts(codes, count, self.weighting.strata)
        for group, inside in enumerate(indicators(codes, count, self.y)):
            if np.nansum(inside * x):
                value, sd, df, _ = self.weighting.ratio(inside * self.y, inside * x).estimate
                own_df = times_met[group] - 1
                found[group] = Estimate(value, sd if own_df else math.nan, min(df, max(own_df, 1)))
        return found

    def _by_domain(self, stem: str, x: Array) -> Rows:
        if (domains := self.units.domains) is None:
            return {}
        found = self._group_ratios(domains.codes, len(domains.labels), x)
        if lacking := [label for d, label in enumerate(domains.labels) if d not in found]:
            warn(
                f"Column {self.model.design.auxiliary!r} is zero throughout domain "
                f"{listing(lacking)}, which therefore has no ratio."
            )
        return {row_name(stem, domains.row_labels[d]): value for d, value in found.items()}

    def _domain_totals(self) -> Rows:
        domains, size = self.units.domains, self.weighting.size
        if domains is None or math.isinf(size):
            return {}
        columns = indicators(domains.codes, len(domains.labels), self.y)
        return {
            row_name("total", label): self.weighting.mean(inside * self.y).times(size).estimate
            for label, inside in zip(domains.row_labels, columns, strict=True)
        }

    def _ratios(self, y_means: Sequence[float]) -> list[Estimate]:
        """Overall and by stratum. A ratio's error is that of the mean of y − Rx, over that of x."""
        strata, weights = with_response(self.weighting.strata, self.y), self.weighting.weights

        def means_of(y_part: float, x_parts: Sequence[float]) -> list[Mean]:
            def mixed(stratum: Sample, x_part: float) -> Sample:
                return stratum.derived(lambda s: y_part * s.y + x_part * s.x[:, 0], slice(None))

            return self.weighting.estimator.by_stratum(list(map(mixed, strata, x_parts)))

        own_x = [mean.value for mean in means_of(0, [1] * len(strata))]
        x_means = np.array([weights @ own_x, *own_x])
        ratios = y_means / x_means
        errors = [combined(means_of(1, [-ratios[0]] * len(strata)), weights)]
        errors += map(_alone, means_of(1, list(-ratios[1:])))
        triples = zip(ratios, x_means, errors, strict=True)
        return [Estimate(ratio, sd / x, df) for ratio, x, (_, sd, df) in triples]

    def _slopes(self) -> Rows:
        if self.model.kind != "regression":
            return {}
        rows = {}
        for stratum in with_response(self.weighting.strata, self.y):
            line = regression_line(stratum)
            errors = line.standard_errors
            if self.model.is_robust:
                errors = robust_standard_errors(stratum, line)
            for j, label in enumerate(slope_labels(self.model.auxiliaries), start=1):
                name = row_name("slope", stratum.label, label)
                rows[name] = Estimate(line.coefficients[j], errors[j], line.df)
        return rows


def _alone(mean: Mean) -> tuple[float, float, float]:
    return combined([mean], np.ones(1))


def _times(estimate: Estimate, factor: float) -> Estimate:
    return Estimate(factor * estimate.estimate, factor * estimate.sd, estimate.df)
