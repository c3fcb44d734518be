"""The classical result: estimates by stratum and overall, their precision, and plots needed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.classical import Classical, Estimate, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.surveys.design import as_tuple
from bayesmens.surveys.estimators import (
    Estimator,
    Mean,
    combined,
    random_sampling_variance,
    regression_line,
)
from bayesmens.surveys.naming import row_name, slope_labels
from bayesmens.surveys.planning import plots_needed
from bayesmens.surveys.sample import Sample


@stored("survey_classical")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurveyClassical(Classical):
    """Design-based estimates, with t intervals on Satterthwaite's degrees of freedom.

    Attributes
    ----------
    strata
        By response and stratum, what planning needs: ``weight``, ``mean``, the units taken
        (``count``) and available (``limit``), their variance (``spread``) with its ``df``, and the
        variance that more of them would not remove (``other_variance``).
    design_effects
        For each mean, its variance over that of a simple random sample of as many units.
    """

    strata: pd.DataFrame
    design_effects: Mapping[str, float]

    def precision(self, prob: float = 0.95) -> pd.DataFrame:
        """For each mean, ``sampling_error_percent`` and ``design_effect``.

        The sampling error is the interval's half-width, in percent of the estimate.
        """
        table = sampling_errors(self.summary(prob).loc[list(self.design_effects)])
        return table.assign(design_effect=list(self.design_effects.values()))

    def plots_needed(
        self,
        error_percent: float,
        *,
        prob: float = 0.95,
        allocation: str = "proportional",
        costs: Mapping[str, float] | None = None,
        response: str | None = None,
    ) -> pd.DataFrame:
        """The sample that would bring the overall mean's sampling error down to a target.

        Parameters
        ----------
        error_percent, prob
            The target: the half-width of the interval at ``prob``, in percent of the mean.
        allocation
            "proportional" to the strata's sizes, or "optimal" (Neyman's).
        costs
            For optimal allocation, the cost of a unit in each stratum.
        response
            Which one to plan for, where there are several.

        Returns
        -------
        By stratum, the units ``taken`` and ``needed`` in all. In two stages they are clusters,
        subsampled as now; in two phases, those measured out of the present first phase.
        """
        responses = self.strata.index.unique("response")
        if response is None and len(responses) > 1:
            raise DataError(f"Say which response to plan for: {listing(responses)}.")
        response = responses[0] if response is None else response
        check_choice("response", response, list(responses))
        return plots_needed(self.strata.loc[response], error_percent, prob, allocation, costs)


def sampling_errors(summary: pd.DataFrame) -> pd.DataFrame:
    """Each row's estimate, and the half-width of its interval in percent of that."""
    half_width = (summary["upper"] - summary["lower"]) / 2
    percent = 100 * half_width / summary["estimate"].abs()
    return summary[["estimate"]].assign(sampling_error_percent=percent)


def estimate(
    estimator: Estimator, samples: Mapping[str, list[Sample]], prefixes: Mapping[str, str]
) -> SurveyClassical:
    """The estimates for each response's strata."""
    rows: dict[str, Estimate] = {}
    effects, planning = {}, {}
    for response, strata in samples.items():
        means, prefix = estimator.by_stratum(strata), prefixes[response]
        own = _rows(estimator, strata, means)
        rows |= {prefix + name: row for name, row in own.items()}
        for label, part in [("", strata), *((s.label, [s]) for s in strata if s.label)]:
            name, benchmark = row_name("mean", label), random_sampling_variance(part)
            effects[prefix + name] = own[name].sd ** 2 / benchmark if benchmark > 0 else math.nan
        for s, m in zip(strata, means, strict=True):
            values = s.weight, m.value, m.count, m.limit, m.unit_variance, m.df, m.other_variance
            planning[response, s.label or "all"] = values
    table = pd.DataFrame(
        list(planning.values()),
        index=pd.MultiIndex.from_tuples(planning, names=["response", "stratum"]),
        columns=["weight", "mean", "count", "limit", "spread", "df", "other_variance"],
    )
    return SurveyClassical(estimates=estimate_table(rows), strata=table, design_effects=effects)


def _rows(estimator: Estimator, strata: Sequence[Sample], means: list[Mean]) -> dict[str, Estimate]:
    weights = np.array([stratum.weight for stratum in strata])
    by_stratum = [combined([mean], np.ones(1)) for mean in means]
    results = {"mean": [combined(means, weights), *by_stratum]}
    sizes = [sum(stratum.size for stratum in strata), *(stratum.size for stratum in strata)]
    if math.isfinite(sizes[0]):
        pairs = zip(sizes, results["mean"], strict=True)
        results["total"] = [(size * value, size * sd, df) for size, (value, sd, df) in pairs]
    if estimator.kind == "ratio":
        results["ratio"] = _ratios(estimator, strata, [value for value, _, _ in results["mean"]])
    rows = {stem: Estimate(*values[0]) for stem, values in results.items()}
    for stem, values in results.items():
        pairs_by_stratum = zip(strata, values[1:], strict=True)
        rows |= {row_name(stem, s.label): Estimate(*v) for s, v in pairs_by_stratum if s.label}
    if estimator.kind == "regression":
        labels = slope_labels(as_tuple(estimator.design.auxiliary))
        for stratum in strata:
            slopes = list(regression_line(stratum).estimates().values())[1:-1]
            names = [row_name("slope", stratum.label, label) for label in labels]
            rows |= dict(zip(names, slopes, strict=True))
    return rows


def _ratios(
    estimator: Estimator, strata: Sequence[Sample], y_means: Sequence[float]
) -> list[tuple[float, float, float]]:
    """Overall and by stratum. A ratio's error is that of the mean of y − Rx, over the mean of x."""

    def means_of(y_part: float, x_parts: Sequence[float]) -> list[Mean]:
        def mixed(stratum: Sample, x_part: float) -> Sample:
            return stratum.derived(lambda s: y_part * s.y + x_part * s.x[:, 0], slice(None))

        return estimator.by_stratum(list(map(mixed, strata, x_parts)))

    weights = np.array([stratum.weight for stratum in strata])
    own_x = [mean.value for mean in means_of(0, [1] * len(strata))]
    x_means = np.array([weights @ own_x, *own_x])
    ratios = y_means / x_means
    errors = [combined(means_of(1, [-ratios[0]] * len(strata)), weights)]
    errors += [combined([mean], np.ones(1)) for mean in means_of(1, list(-ratios[1:]))]
    return [(r, sd / x, df) for r, x, (_, sd, df) in zip(ratios, x_means, errors, strict=True)]
