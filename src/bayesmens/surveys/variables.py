"""The regressions of one column over all the strata, and those of a first phase's auxiliaries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesmens.inference.linear import RegressionDraws, sample_regressions
from bayesmens.inference.nuts import join_statistics
from bayesmens.inference.priors import Normal
from bayesmens.inference.run import Run
from bayesmens.inference.tails import is_heavy
from bayesmens.surveys import population, sharing
from bayesmens.surveys.design import Design, as_tuple
from bayesmens.surveys.naming import ResponsePriors, parameter_name
from bayesmens.surveys.parameters import Parameter, Values
from bayesmens.surveys.parts import SHARED, Part
from bayesmens.surveys.population import Noise
from bayesmens.surveys.regressions import build_parts
from bayesmens.surveys.sample import Sample
from bayesmens.tables.table import Array

type Drawn = tuple[dict[str, Array], xr.Dataset | None]


@dataclass(frozen=True, eq=False)
class Variable:
    """The regressions of one column: a part for each stratum, or one for them all."""

    parts: list[Part]

    @property
    def sharers(self) -> list[Part]:
        return [part for part in self.parts if part.shares_variance]

    @property
    def rows(self) -> Array:
        return np.concatenate([part.rows for part in self.parts])

    @property
    def response(self) -> Array:
        return np.concatenate([part.regression.response for part in self.parts])

    @property
    def has_heavy_tails(self) -> Array:
        """By part, whether σ² has no posterior mean, so that what it scales has no SD."""
        dfs = np.array([part.tail_df for part in self.parts], dtype=float)
        shares = [part.shares_variance for part in self.parts]
        dfs[shares] = sharing.tail_dfs(dfs[shares])
        return is_heavy(dfs)

    def parameters(self) -> list[Parameter]:
        own = [parameter for part in self.parts for parameter in part.parameters()]
        if not self.sharers:
            return own
        excess, typical = self._shared_names
        log_sigma = np.mean([math.log(part.regression.rough_sigma) for part in self.sharers])
        stand_in = None if self.parts[0].takes_priors else Normal(log_sigma, 3)
        common = Parameter(excess, "scale", sharing.DF_PRIOR)
        return [common, Parameter(typical, "scale", stand_in=stand_in), *own]

    def draw(self, run: Run) -> Drawn:
        """The parameters' draws by name, and the sampler's statistics."""
        alone = [part for part in self.parts if not part.shares_variance]
        values: dict[str, Array] = {}
        draws: dict[Part, RegressionDraws] = {}
        statistics = []
        if sharers := self.sharers:
            regressions = [part.for_sampling() for part in sharers]
            shared, stats = sharing.sample_shared(regressions, run.part("shared"))
            statistics.append(stats)
            common = shared.df - sharing.LEAST_DF, shared.typical_sigma
            values |= zip(self._shared_names, common, strict=True)
            for h, part in enumerate(sharers):
                draws[part] = RegressionDraws(shared.coefficients[..., h, :], shared.sigma[..., h])
        if alone:
            own, stats = sample_regressions([part.for_sampling() for part in alone], run)
            statistics.append(stats)
            draws |= zip(alone, own, strict=True)
        rng = run.rng("trends")
        for part in self.parts:
            values |= part.named(draws[part], rng)
        return values, join_statistics(statistics)

    @property
    def _shared_names(self) -> list[str]:
        return [parameter_name(self.parts[0].prefix + name) for name in SHARED]


@dataclass(frozen=True)
class FirstPhase:
    """The model of x where its mean is not known: each auxiliary regressed on those before it."""

    by_auxiliary: tuple[Variable, ...]

    @classmethod
    def of(cls, strata: Sequence[Sample], design: Design, prefix: str, share: bool) -> Self:
        names = as_tuple(design.auxiliary) if design.two_phase else ()

        def variable(j: int) -> Variable:
            samples = [s.derived(lambda sample: sample.x[:, j], slice(j)) for s in strata]
            kind = "regression" if j else "mean"
            priors = ResponsePriors({}, f"{prefix}{names[j]}.")
            parts = build_parts(samples, kind, priors, auxiliaries=names[:j], share=share)
            return Variable([replace(part, takes_priors=False) for part in parts])

        return cls(tuple(map(variable, range(len(names)))))

    @property
    def has_heavy_tails(self) -> Any:
        """By stratum."""
        return np.any([variable.has_heavy_tails for variable in self.by_auxiliary], axis=0)

    def parameters(self) -> list[Parameter]:
        return [parameter for x in self.by_auxiliary for parameter in x.parameters()]

    def draw(self, run: Run) -> Drawn:
        return joined([x.draw(run.part("first phase", j)) for j, x in enumerate(self.by_auxiliary)])

    def x_means(self, h: int, stratum: Sample, values: Values, noise: Noise) -> list[Any]:
        """The mean of each x in a stratum: as known, or as predicted."""
        means = [] if stratum.x_mean is None else list(stratum.x_mean)
        for part in (variable.parts[h] for variable in self.by_auxiliary):
            sample, own = part.strata[0], part.read(values)
            if sample.clusters:
                return [self.two_stage(h, values, noise)[0]]
            means.append(
                population.one_stage_mean(sample, "regression", own, part.centre, means, noise)
            )
        return means

    def two_stage(self, h: int, values: Values, noise: Noise) -> tuple[Any, Any, Any]:
        """The mean of the one x, and what the units without it add in and outside the clusters."""
        part = self.by_auxiliary[0].parts[h]
        first, given = part.strata[0], part.read(values)
        units = population.unmeasured_units(first)
        inside, outside = population.two_stage_rest(first, given, part.sizes, *units, noise)
        return population.observed_part(first) + inside.sum(axis=-1) + outside, inside, outside


def joined(drawn: Sequence[Drawn]) -> Drawn:
    """The draws and statistics of independent models, as those of one."""
    values = {name: draws for own, _ in drawn for name, draws in own.items()}
    return values, join_statistics([statistics for _, statistics in drawn])
