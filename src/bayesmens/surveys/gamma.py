"""The gamma family's strata: their priors, what they borrow from each other, and their draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.run import Run
from bayesmens.inference.samplers import chosen_sampler
from bayesmens.surveys import population
from bayesmens.surveys.design import Design
from bayesmens.surveys.gamma_stratum import (
    CV_PRIOR,
    SHARED,
    SPREAD_PRIOR,
    GammaDraws,
    GammaStratum,
)
from bayesmens.surveys.naming import ResponsePriors, parameter_name
from bayesmens.surveys.noise import DrawnNoise
from bayesmens.surveys.parameters import Parameter, Values
from bayesmens.surveys.posterior import Outcome
from bayesmens.surveys.sample import Sample
from bayesmens.surveys.sharing import borrowed_prior
from bayesmens.surveys.variables import Drawn, FirstPhase, joined
from bayesmens.tables.table import Array


@dataclass(frozen=True)
class GammaModel:
    """One response's strata, with a normal model of x where there are two phases."""

    strata: list[GammaStratum]
    first_phase: FirstPhase

    @classmethod
    def of(
        cls, strata: list[Sample], design: Design, kind: str, priors: ResponsePriors, share: bool
    ) -> Self:
        samples = [stratum.as_draws() for stratum in strata]
        positives = [sample.y[sample.y > 0] for sample in samples]
        varied = [y for y in positives if len(y) and np.ptp(y) > 1e-9 * y.max()]
        squares = sum(np.square(y / y.mean() - 1).sum() for y in varied)
        lent = borrowed_prior(squares / sum(len(y) - 1 for y in varied)) if varied else None
        everywhere = np.concatenate(positives)
        result, borrowers = [], []
        for stratum, sample, y in zip(strata, samples, positives, strict=True):
            if kind == "regression" and not np.ptp(sample.x[sample.measured]):
                raise DataError(f"The auxiliary does not vary in {sample.name}: it has no slope.")
            level_prior = priors.level(stratum, as_ratio=False)
            cv_prior = priors.scale("cv", sample.label)
            if not len(everywhere) and level_prior is None:
                raise DataError(
                    "Every plot is zero, which says nothing of the size of one that is not. "
                    "Put a prior on the mean."
                )
            if cv_prior is None and not any(y is other for other in varied):
                if lent is None and len(y) > 1:
                    raise DataError(f"The non-zero plots of {sample.name} are all equal.")
                # Equal plots would draw a shared cv down to zero.
                cv_prior = None if share and len(varied) > 1 and len(y) < 2 else lent
                if population.unmeasured_share(sample):
                    borrowers.append(sample.name)
            unit = next((float(v.mean()) for v in (y, everywhere) if len(v)), 1.0)
            result.append(
                GammaStratum(
                    sample=sample,
                    kind=kind,
                    unit=unit,
                    level_prior=level_prior,
                    cv_prior=cv_prior,
                    count=len(strata),
                    prefix=priors.prefix,
                )
            )
        if not share or sum(stratum.cv_prior is None for stratum in result) < 2:
            result = [replace(s, cv_prior=s.cv_prior or CV_PRIOR) for s in result]
        if borrowers:
            warn(
                f"There are not two different non-zero plots in {listing(borrowers)}. The model "
                f"borrows the variance from {'the other strata' if lent else 'its prior'}, and "
                "where every plot is zero, the size of a non-zero one."
            )
        return cls(result, FirstPhase.of(strata, design, priors.prefix, share))

    @property
    def rows(self) -> Array:
        return np.concatenate([s.sample.rows[s.informative] for s in self.strata])

    @property
    def response(self) -> Array:
        return np.concatenate([stratum.observed()[0] for stratum in self.strata])

    def parameters(self) -> list[Parameter]:
        own = [parameter for stratum in self.strata for parameter in stratum.parameters()]
        return [*self.first_phase.parameters(), *self._shared, *own]

    def draw(self, run: Run) -> Drawn:
        """The parameters' draws by name, and the sampler's statistics."""
        sample_gamma = chosen_sampler(run, "the gamma family", nuts=_by_nuts, gibbs=_by_gibbs)
        draws, statistics = sample_gamma(self.strata, run)
        values = {p.name: own for p, own in zip(self._shared, draws.shared, strict=False)}
        for stratum, given in zip(self.strata, draws.strata, strict=True):
            values |= stratum.named(given, draws.shared)
        return joined([(values, statistics), self.first_phase.draw(run)])

    def outcome(self, values: Values, noise: DrawnNoise) -> Outcome:
        """The population and the summary's parameters, from the parameters' draws."""
        draws = [stratum.read(values) for stratum in self.strata]
        means, x_means, slopes = [], [], []
        for h, (stratum, given) in enumerate(zip(self.strata, draws, strict=True)):
            x = self.first_phase.x_means(h, stratum.sample, values, noise)
            means.append(stratum.mean(given, x, noise.rng))
            x_means += x
            if stratum.kind == "regression":
                slopes.append(given.level * (stratum.size(stratum.x_centre + 1, given) - 1))
            if population.unmeasured_share(stratum.sample) and math.isfinite(stratum.sample.size):
                expected, _ = stratum.rest(given, x)
                rest = means[-1] - population.observed_part(stratum.sample)
                factor = np.divide(rest, expected, out=np.ones_like(rest), where=expected > 0)
                noise.kept(stratum.name("unobserved"), factor.clip(min=np.finfo(float).tiny))
        parameters = {"slope": np.stack(slopes, axis=-1)[..., None]} if slopes else {}
        parameters["cv"] = np.stack([given.cv for given in draws], axis=-1)
        shares = [values[stratum.name("zero_share")] for stratum in self.strata]
        parameters["zero_share"] = np.stack(shares, axis=-1)
        # The shape can be near zero, and then the default prior leaves the level with no SD.
        heavy = [stratum.level_prior is None for stratum in self.strata]
        return Outcome(means, x_means, heavy, parameters, {"slope": heavy})

    def row_laws(self, values: Values) -> list[Array]:
        """For each draw and row: the chance that it is not zero, and then its shape and rate."""
        laws = [s.row_laws(s.observed()[1], s.read(values)) for s in self.strata]
        return [np.concatenate(own, axis=-1) for own in zip(*laws, strict=True)]

    @property
    def _shared(self) -> list[Parameter]:
        if all(stratum.cv_prior is not None for stratum in self.strata):
            return []
        names = (parameter_name(self.strata[0].prefix + name) for name in SHARED)
        pairs = zip(names, (CV_PRIOR, SPREAD_PRIOR), strict=True)
        return [Parameter(name, "scale", prior) for name, prior in pairs]


type _Sampled = tuple[GammaDraws, xr.Dataset]


def _by_nuts(strata: Sequence[GammaStratum], run: Run) -> _Sampled:
    from bayesmens.surveys.gamma_nuts import sample_gamma

    return sample_gamma(strata, run)


def _by_gibbs(strata: Sequence[GammaStratum], run: Run) -> _Sampled:
    from bayesmens.surveys.gamma_gibbs import sample_gamma

    return sample_gamma(strata, run)
