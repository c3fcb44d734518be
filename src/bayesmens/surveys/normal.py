"""The normal family: a regression for the response and, in two phases, for each auxiliary."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesmens.errors import listing, warn
from bayesmens.inference.run import Run
from bayesmens.surveys import plausibility, population
from bayesmens.surveys.design import Design, as_tuple
from bayesmens.surveys.naming import ResponsePriors
from bayesmens.surveys.noise import DrawnNoise
from bayesmens.surveys.parameters import Parameter, Values
from bayesmens.surveys.parts import Part
from bayesmens.surveys.population import Noise
from bayesmens.surveys.posterior import Outcome
from bayesmens.surveys.regressions import build_parts
from bayesmens.surveys.residuals import fitted_line
from bayesmens.surveys.sample import Sample
from bayesmens.surveys.variables import Drawn, FirstPhase, Variable, joined
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False)
class NormalModel:
    """One response's regressions, and the population that follows from their parameters.

    With ``fixed_slopes`` the regressions are of the residuals about each stratum's line, moved to
    its height, and ``strata`` are those that have the auxiliaries.
    """

    kind: str
    pool: bool
    strata: Sequence[Sample]
    variable: Variable
    first_phase: FirstPhase
    fixed_slopes: Sequence[Array] = ()

    @classmethod
    def of(
        cls,
        strata: list[Sample],
        design: Design,
        kind: str,
        priors: ResponsePriors,
        pool: bool,
        share: bool = True,
    ) -> Self:
        """The model of y itself."""
        kind = "mean" if kind == "ratio_to_size" else kind
        variable = _response(strata, design, kind, priors, pool, share)
        return cls(
            kind, pool, strata, variable, FirstPhase.of(strata, design, priors.prefix, share)
        )

    @classmethod
    def about_lines(
        cls,
        strata: list[Sample],
        design: Design,
        kind: str,
        priors: ResponsePriors,
        *,
        robust: bool,
        share: bool,
    ) -> tuple[Self, Array]:
        """The model of the residuals, which asks nothing of how their variance goes with x.

        The array has what each row's residual was multiplied by, in the order of the strata.
        """
        lines = [fitted_line(stratum, kind, robust=robust) for stratum in strata]
        samples = []
        for line in lines:
            residuals = line.residuals
            centred = residuals.y - residuals.unit_weights() @ np.nan_to_num(residuals.y)
            samples.append(residuals.with_y(line.height + centred))
        priors = replace(priors, x_means={s.label: s.x_centre[0] for s in strata})
        variable = _response(samples, design, "mean", priors, False, share)
        first_phase = FirstPhase.of(strata, design, priors.prefix, share)
        model = cls("mean", False, strata, variable, first_phase, [line.slopes for line in lines])
        return model, np.concatenate([line.factors for line in lines])

    @property
    def parts(self) -> list[Part]:
        return self.variable.parts

    def parameters(self) -> list[Parameter]:
        return [*self.first_phase.parameters(), *self.variable.parameters()]

    def draw(self, run: Run) -> Drawn:
        """The parameters' draws by name, and the sampler's statistics."""
        return joined([self.variable.draw(run), self.first_phase.draw(run)])

    def sample(self, run: Run) -> tuple[Outcome, xr.Dataset | None]:
        """Draws of the population and the parameters, and the sampler's statistics."""
        values, statistics = self.draw(run)
        return self.outcome(values, DrawnNoise(run)), statistics

    def outcome(self, values: Values, noise: DrawnNoise) -> Outcome:
        """The population and the summary's parameters, from the parameters' draws."""
        means, x_means = self.predict(values, noise)
        own = [part.read(values) for part in self.parts]
        parameters = {"sigma": np.stack([p.sigma for p in own], axis=-1)}
        if own[0].slopes:
            slopes = np.stack([np.stack(p.slopes, axis=-1) for p in own], axis=-2)
            parameters = {"slope": slopes} | parameters
        if own[0].cluster_sd is not None:
            name = "stratum_sd" if self.pool else "cluster_sd"
            parameters[name] = np.stack([p.cluster_sd for p in own], axis=-1)
        if any(part.sizes for part in self.parts):
            by_size = [0 * p.sigma if p.size_slope is None else p.size_slope for p in own]
            parameters["size_slope"] = np.stack(by_size, axis=-1)
        by_part = self.variable.has_heavy_tails
        heavy = np.broadcast_to(by_part, len(means)) | self.first_phase.has_heavy_tails
        return Outcome(means, x_means, heavy, parameters, {"slope": by_part, "sigma": by_part})

    def predict(self, values: Values, noise: Noise) -> tuple[list[Any], list[Any]]:
        """Each stratum's mean of the response and, if there is one auxiliary, of that."""
        means, x_means = [], []
        served = [(part, stratum) for part in self.parts for stratum in part.strata]
        for h, (part, stratum) in enumerate(served):
            mean, x = self._stratum(h, part, stratum.as_draws(), values, noise)
            if self.fixed_slopes:
                x = self.first_phase.x_means(h, self.strata[h], values, noise)
                moves = zip(self.fixed_slopes[h], x, self.strata[h].x_centre, strict=True)
                mean = mean + sum(slope * (own - centre) for slope, own, centre in moves)
            means.append(mean)
            x_means += x if len(x) == 1 else []
        return means, x_means

    def _stratum(
        self, h: int, part: Part, sample: Sample, values: Values, noise: Noise
    ) -> tuple[Any, list[Any]]:
        own = part.read(values)
        x = []
        if self.pool:
            own = own._replace(level=own.level + own.effects[..., h])
        if not sample.clusters:
            if self.kind != "mean":
                x = self.first_phase.x_means(h, sample, values, noise)
            return population.one_stage_mean(sample, self.kind, own, part.centre, x, noise), x
        if self.kind == "mean":
            inside, outside = population.unmeasured_units(sample)
        elif sample.x_mean is not None:
            x = list(sample.x_mean)
            inside, outside = population.split_known_x(sample, x[0])
        else:
            *x, inside, outside = self.first_phase.two_stage(h, values, noise)
            passed_over = np.array([c.x[~c.measured].sum() for c in sample.clusters])
            inside = inside + passed_over / sample.size
        inside, outside = population.two_stage_rest(sample, own, part.sizes, inside, outside, noise)
        return population.observed_part(sample) + inside.sum(axis=-1) + outside, x


def _response(
    strata: list[Sample], design: Design, kind: str, priors: ResponsePriors, pool: bool, share: bool
) -> Variable:
    options: dict[str, Any] = {"systematic": design.systematic, "pool": pool, "share": share}
    parts = build_parts(strata, kind, priors, auxiliaries=as_tuple(design.auxiliary), **options)
    clusters = [cluster for stratum in strata for cluster in stratum.as_draws().clusters]
    if lonely := [c.label for c in clusters if c.measured.sum() == 1 < c.size]:
        warn(
            f"There is one observation in cluster {listing(lonely)}. The model borrows the "
            "variance within it from the other clusters."
        )
    variable = Variable(parts)
    if variable.sharers and kind == "mean":
        plausibility.warn_of_patchy_strata([stratum.as_draws() for stratum in strata])
    if kind == "mean":
        plausibility.warn_of_rich_clusters([part.strata[0] for part in parts if part.sizes])
    plausibility.warn_of_missed_clusters(strata)
    return variable
