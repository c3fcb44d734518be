"""One column's model, and the population's quantities that follow from its strata's means.

Only arithmetic is used, so the same code serves arrays of draws and PyMC variables. The model is
of y itself, except where the estimate is not a sum over strata. For a ratio with an estimated
denominator it is then of y − Rx at the classical R, and for post-strata that cut across the design,
of the residuals from their means. All else is drawn as `Companions` of the model's mean.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesmens.surveys.companions import Companions, widening
from bayesmens.surveys.description import SurveyDescription
from bayesmens.surveys.gamma import GammaModel
from bayesmens.surveys.groups import first_stage_counts, indicators
from bayesmens.surveys.model_choice import (
    family_model,
    has_few_unequal_clusters,
    modelled_strata,
    with_cluster_means,
    without_bare_strata,
)
from bayesmens.surveys.naming import ResponsePriors
from bayesmens.surveys.normal import NormalModel
from bayesmens.surveys.population import Noise
from bayesmens.surveys.posterior import Quantity
from bayesmens.surveys.sample import Sample, has_ratio
from bayesmens.surveys.sharing import BORROWED_DF
from bayesmens.surveys.units import SampledUnits
from bayesmens.surveys.weighting import Linearised, Weighting
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Response:
    """The model of the column ``y``.

    Attributes
    ----------
    core, strata
        The family's model, and the strata that it has. Their weighted mean, plus ``offset``, is the
        population's mean of the column ``main``.
    observed, stretch
        For each row, y (or its cluster's mean, if the core has a value for each cluster), and the
        change in that for a unit change in what the core models.
    has_own_strata
        Whether the core models y itself, in the strata that are reported.
    ratio
        With an estimated denominator, the classical ratio that ``main`` is the residual from.
    baseline
        A further column to draw with y: where y is a change, the earlier visit.
    """

    name: str
    prefix: str
    units: SampledUnits
    weighting: Weighting
    y: Array
    main: Array
    core: NormalModel | GammaModel
    strata: Sequence[Sample]
    offset: float
    observed: Array
    stretch: Array
    has_own_strata: bool
    ratio: float = math.nan
    baseline: Array | None = None

    @classmethod
    def of(
        cls,
        model: SurveyDescription,
        units: SampledUnits,
        name: str,
        priors: ResponsePriors,
        baseline: Array | None = None,
    ) -> Self:
        """The model of a response; with a ``baseline``, of the response less that."""
        lenient = replace(model, design=replace(model.design, lonely="average"))
        weighting = units.weighting(lenient, name, strict=False)
        y = units.columns[name] if baseline is None else units.columns[name] - baseline
        main, ratio, stretch = y, math.nan, np.ones(len(y))
        if (x := units.denominator) is not None:
            ratio, stretch = weighting.ratio(y, x).value, 1 / weighting.leverage_factors(x)
            main = (y - ratio * x) / stretch
            priors = priors.of_residuals("ratio", ratio, weighting.mean(x).value)
        offset, strata = modelled_strata(model, weighting, main)
        if model.is_calibrated:
            size, stretch = weighting.size, stretch / weighting.calibration
            priors = priors.of_residuals("mean", offset, 1)
            priors = priors.of_residuals("total", offset * size, 1 / size)
        if x is not None or baseline is not None:
            strata = without_bare_strata(strata, [c for c in (y, x, baseline) if c is not None])
        by_cluster = has_few_unequal_clusters(model, strata)
        observed = with_cluster_means(y, strata) if by_cluster or model.design.probability else y
        for stratum in strata:
            stretch[stratum.rows] *= stratum.draw_factors()
            if by_cluster:
                sizes = np.array([cluster.size for cluster in stratum.clusters])
                stretch[[c.rows[0] for c in stratum.clusters]] *= sizes.mean() / sizes
        strata = [stratum.as_cluster_means() for stratum in strata] if by_cluster else strata
        core, factors = family_model(model, strata, priors)
        stretch[np.concatenate([stratum.rows for stratum in strata])] /= factors
        return cls(
            name=name,
            prefix=priors.prefix,
            units=units,
            weighting=weighting,
            y=y,
            main=main,
            core=core,
            strata=strata,
            offset=offset,
            observed=observed,
            stretch=stretch,
            has_own_strata=x is None and not model.is_calibrated,
            ratio=ratio,
            baseline=baseline,
        )

    def quantities(self, means: list[Any], x_means: list[Any], noise: Noise) -> list[Quantity]:
        """The population's, then those by stratum and by domain, then any ``baseline``."""
        mean = self.offset + _weighted(self.strata, means)
        further = self._further_means()
        draws = Companions(
            self.weighting.mean(self.main) if further else None, mean, further, noise
        )
        if self.units.denominator is not None:
            x_mean = draws["x"]
            found = [Quantity("ratio", self.ratio + mean / x_mean), *self._domains(draws, noise)]
        else:
            x_mean = 1.0
            found = [*self._means(mean, means, x_means, draws), *self._domains(draws, noise)]
        if self.baseline is None:
            return found
        return [*found, Quantity("baseline", draws["baseline"] / x_mean)]

    def _means(
        self, mean: Any, means: list[Any], x_means: list[Any], draws: Companions
    ) -> list[Quantity]:
        size, post = self.weighting.size, self.units.post_strata
        if post is None:
            labels = [stratum.label for stratum in self.weighting.strata]
            sizes = [stratum.size for stratum in self.weighting.strata]
        else:
            labels, sizes = list(post.labels), list(size * post.shares)
        if self.has_own_strata:
            modelled = {s.label: own for s, own in zip(self.strata, means, strict=True)}
            parts = [modelled.get(label, 0 * mean) for label in labels]
        else:
            parts = [draws["post-stratum", g] for g in range(len(labels))]
        results = {"mean": (mean, parts)}
        if math.isfinite(size):
            results["total"] = size * mean, [n * own for n, own in zip(sizes, parts, strict=True)]
        if has_ratio(self.weighting.strata) and self.baseline is None:
            ratios = [y / x for y, x in zip(means, x_means, strict=True)]
            results["ratio"] = mean / _weighted(self.strata, x_means), ratios
        found = [Quantity(stem, overall) for stem, (overall, _) in results.items()]
        if any(labels):
            found += [Quantity(stem, own, "stratum", labels) for stem, (_, own) in results.items()]
        return found

    def _domains(self, draws: Companions, noise: Noise) -> list[Quantity]:
        if (domains := self.units.domains) is None:
            return []
        count, x, size = len(domains.labels), self.units.denominator, self.weighting.size
        times_met = first_stage_counts(domains.codes, count, self.weighting.strata)
        ratios = {}
        for d, label in enumerate(domains.row_labels):
            if ("domain ratio", d) not in draws.estimates:
                continue
            centre = draws.estimates["domain ratio", d].value
            if times_met[d] == 1:
                scatter = np.nanstd(self.main, ddof=1)
                scatter /= 1 if x is None else x[domains.codes == d].mean()
                error = scatter * noise() / noise.variance_ratio(BORROWED_DF) ** 0.5
            else:
                error = draws["domain ratio", d] - centre
                error = error * widening(times_met[d] - 1, draws.df, noise)
            ratios[label] = centre + error
        stem = "mean" if x is None else "ratio"
        found = [Quantity(stem, list(ratios.values()), "domain", list(ratios))]
        if x is None and math.isfinite(size):
            totals = [size * draws["domain total", d] for d in range(count)]
            found.append(Quantity("total", totals, "domain", domains.row_labels))
        return found

    def _further_means(self) -> dict[Hashable, Linearised]:
        """All that is drawn beside the main mean."""
        units, weighting, y = self.units, self.weighting, self.y
        named = {"x": units.denominator, "baseline": self.baseline}
        found: dict[Hashable, Linearised] = {
            name: weighting.mean(column) for name, column in named.items() if column is not None
        }
        if (post := units.post_strata) and units.denominator is None and not self.has_own_strata:
            for g, inside in enumerate(indicators(post.codes, len(post.labels), y)):
                found["post-stratum", g] = weighting.ratio(inside * y, inside)
        if (domains := units.domains) is not None:
            x = 1.0 if units.denominator is None else units.denominator
            for d, inside in enumerate(indicators(domains.codes, len(domains.labels), y)):
                found["domain total", d] = weighting.mean(inside * y)
                if np.nansum(inside * x):
                    found["domain ratio", d] = weighting.ratio(inside * y, inside * x)
        return found


def _weighted(strata: Sequence[Sample], values: Sequence[Any]) -> Any:
    return sum(stratum.weight * value for stratum, value in zip(strata, values, strict=True))
