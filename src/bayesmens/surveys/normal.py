"""The normal family: a regression for the response and, in two phases, for each auxiliary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmens.errors import listing, warn
from bayesmens.inference.linear import RegressionDraws, sample_regressions
from bayesmens.inference.run import Run
from bayesmens.surveys import population
from bayesmens.surveys.design import Design, as_tuple
from bayesmens.surveys.naming import ResponsePriors
from bayesmens.surveys.population import Noise, StratumParameters
from bayesmens.surveys.posterior import Outcome
from bayesmens.surveys.regressions import Part, build_parts
from bayesmens.surveys.sample import Sample

# Each part's parameters. Pooled strata are told apart by the last axis of ``effects``.
type Given = Mapping[Part, StratumParameters]


@dataclass(frozen=True)
class FirstPhase:
    """The model of x where its mean is not known: each auxiliary regressed on those before it."""

    by_auxiliary: tuple[list[Part], ...]

    @classmethod
    def of(cls, strata: Sequence[Sample], design: Design) -> "FirstPhase":
        names = as_tuple(design.auxiliary) if design.two_phase else ()

        def parts(j: int) -> list[Part]:
            samples = [s.derived(lambda sample: sample.x[:, j], slice(j)) for s in strata]
            kind = "regression" if j else "mean"
            return build_parts(samples, kind, ResponsePriors({}), auxiliaries=names[:j])

        return cls(tuple(map(parts, range(len(names)))))

    @property
    def parts(self) -> list[Part]:
        return [part for parts in self.by_auxiliary for part in parts]

    def has_heavy_tails(self, h: int) -> bool:
        return any(parts[h].has_heavy_tails for parts in self.by_auxiliary)

    def x_means(self, h: int, stratum: Sample, given: Given, noise: Noise) -> list[Any]:
        """The mean of each x in a one-stage stratum: as known, or as predicted."""
        means = [] if stratum.x_mean is None else list(stratum.x_mean)
        for part in (parts[h] for parts in self.by_auxiliary):
            sample, own = part.strata[0], given[part]
            means.append(
                population.one_stage_mean(sample, "regression", own, part.centre, means, noise)
            )
        return means


@dataclass(frozen=True)
class NormalModel:
    """One response's regressions, and the population that follows from their parameters."""

    kind: str
    pool: bool
    parts: list[Part]
    first_phase: FirstPhase

    @classmethod
    def of(
        cls, strata: list[Sample], design: Design, kind: str, priors: ResponsePriors, pool: bool
    ) -> "NormalModel":
        parts = build_parts(
            strata,
            kind,
            priors,
            auxiliaries=as_tuple(design.auxiliary),
            systematic=design.systematic,
            pool=pool,
        )
        clusters = [cluster for stratum in strata for cluster in stratum.as_draws().clusters]
        if lonely := [c.label for c in clusters if c.measured.sum() == 1 < c.size]:
            warn(
                f"There is one observation in cluster {listing(lonely)}. The model borrows the "
                "variance within it from the other clusters."
            )
        return cls(kind, pool, parts, FirstPhase.of(strata, design))

    def sample(self, run: Run) -> tuple[Outcome, xr.Dataset | None]:
        """Draws of the population and the parameters, and the sampler's statistics."""
        given, statistics = sample_parts([*self.parts, *self.first_phase.parts], run)
        means, x_means = self.predict(given, noise_for(run))
        own = [given[part] for part in self.parts]
        parameters = {"sigma": np.stack([p.sigma for p in own], axis=-1)}
        if own[0].slopes:
            slopes = np.stack([np.stack(p.slopes, axis=-1) for p in own], axis=-2)
            parameters = {"slope": slopes} | parameters
        if own[0].cluster_sd is not None:
            name = "stratum_sd" if self.pool else "cluster_sd"
            parameters[name] = np.stack([p.cluster_sd for p in own], axis=-1)
        by_part = [part.has_heavy_tails for part in self.parts]
        by_stratum = np.broadcast_to(by_part, len(means))
        heavy = [flag or self.first_phase.has_heavy_tails(h) for h, flag in enumerate(by_stratum)]
        flags = {"slope": by_part, "sigma": by_part}
        return Outcome(means, x_means, heavy, parameters, flags), statistics

    def predict(self, given: Given, noise: Noise) -> tuple[list[Any], list[Any]]:
        """Each stratum's mean of the response and, for a ratio, of x."""
        served = [(part, stratum) for part in self.parts for stratum in part.strata]
        means, x_means = [], []
        for h, (part, stratum) in enumerate(served):
            sample, own = stratum.as_draws(), given[part]
            if self.pool:
                own = own._replace(level=own.level + own.effects[..., h])
            if sample.clusters:
                mean, x = self._two_stage(h, sample, own, given, noise)
            else:
                x = self.first_phase.x_means(h, sample, given, noise)
                mean = population.one_stage_mean(sample, self.kind, own, part.centre, x, noise)
            means.append(mean)
            x_means += x if self.kind == "ratio" else []
        return means, x_means

    def _two_stage(
        self, h: int, stratum: Sample, own: StratumParameters, given: Given, noise: Noise
    ) -> tuple[Any, list[Any]]:
        x_means: list[Any] = []
        if self.kind == "mean":
            inside, outside = population.unmeasured_units(stratum)
        elif stratum.x_mean is not None:
            x_means = list(stratum.x_mean)
            inside, outside = population.split_known_x(stratum, x_means[0])
        else:
            part = self.first_phase.by_auxiliary[0][h]
            first = part.strata[0]
            units = population.unmeasured_units(first)
            inside, outside = population.two_stage_rest(first, given[part], *units, noise)
            x_means = [population.observed_part(first) + inside.sum(axis=-1) + outside]
            passed_over = np.array([c.x[~c.measured].sum() for c in stratum.clusters])
            inside = inside + passed_over / stratum.size
        inside, outside = population.two_stage_rest(stratum, own, inside, outside, noise)
        return population.observed_part(stratum) + inside.sum(axis=-1) + outside, x_means


def sample_parts(parts: Sequence[Part], run: Run) -> tuple[Given, xr.Dataset | None]:
    """Draws of each part's parameters, and the sampler's statistics."""
    if not parts:
        return {}, None
    draws, statistics = sample_regressions([part.for_sampling() for part in parts], run)
    return dict(zip(parts, map(_parameters, draws), strict=True)), statistics


def noise_for(run: Run) -> Noise:
    """Standard normal noise for each draw."""
    rng = run.rng("population")
    return lambda *axes: rng.standard_normal((*run.shape, *axes))


def _parameters(draws: RegressionDraws) -> StratumParameters:
    level, *slopes = np.moveaxis(draws.coefficients, -1, 0)
    plain = StratumParameters(level, draws.sigma, tuple(slopes))
    if draws.group_sds is None or draws.effects is None:
        return plain
    return plain._replace(cluster_sd=draws.group_sds[..., 0], effects=draws.effects[..., 0])
