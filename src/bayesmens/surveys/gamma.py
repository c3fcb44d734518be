"""The gamma family's strata: their priors, what they borrow from each other, and their draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.nuts import join_statistics
from bayesmens.inference.priors import HalfStudentT
from bayesmens.inference.run import Run
from bayesmens.inference.samplers import chosen_sampler
from bayesmens.surveys import population
from bayesmens.surveys.design import Design
from bayesmens.surveys.gamma_stratum import GammaParameters, GammaStratum, x_centre_of
from bayesmens.surveys.naming import ResponsePriors
from bayesmens.surveys.normal import FirstPhase, noise_for, sample_parts
from bayesmens.surveys.posterior import Outcome
from bayesmens.surveys.regressions import borrowed_prior
from bayesmens.surveys.sample import Sample

CV_PRIOR = HalfStudentT(10, 1)


@dataclass(frozen=True)
class GammaModel:
    """One response's strata, with a normal model of x where there are two phases."""

    strata: list[GammaStratum]
    first_phase: FirstPhase

    @classmethod
    def of(
        cls, strata: list[Sample], design: Design, kind: str, priors: ResponsePriors
    ) -> "GammaModel":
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
            level_prior = priors.level(stratum, x_centre_of(sample), as_ratio=False)
            cv_prior = priors.scale("cv", sample.label)
            if not len(everywhere) and level_prior is None:
                raise DataError(
                    "Every plot is zero, which says nothing of the size of one that is not. "
                    "Put a prior on the mean."
                )
            if cv_prior is None and not any(y is other for other in varied):
                if lent is None and len(y) > 1:
                    raise DataError(f"The non-zero plots of {sample.name} are all equal.")
                cv_prior = lent
                if population.unmeasured_share(sample):
                    borrowers.append(sample.name)
            unit = next((float(v.mean()) for v in (y, everywhere) if len(v)), 1.0)
            # Half a zero plot is spread over the strata, so that many strata add no bias.
            settings = level_prior, cv_prior or CV_PRIOR, 0.5 / len(strata)
            result.append(GammaStratum(sample, kind, unit, *settings))
        if borrowers:
            warn(
                f"There are not two different non-zero plots in {listing(borrowers)}. The model "
                f"borrows the variance from {'the other strata' if lent else 'its prior'}, and "
                "where every plot is zero, the size of a non-zero one."
            )
        return cls(result, FirstPhase.of(strata, design))

    def sample(self, run: Run) -> tuple[Outcome, xr.Dataset | None]:
        """Draws of the population and the parameters, and the sampler's statistics."""
        from scipy.special import expit

        sample_gamma = chosen_sampler(run, "the gamma family", nuts=_by_nuts, gibbs=_by_gibbs)
        x_given, x_statistics = sample_parts(self.first_phase.parts, run.part("first phase"))
        draws, statistics = sample_gamma(self.strata, run)
        noise, rng = noise_for(run), run.rng("gamma population")
        means, x_means, slopes = [], [], []
        for h, (stratum, given) in enumerate(zip(self.strata, draws, strict=True)):
            x = self.first_phase.x_means(h, stratum.sample, x_given, noise)
            means.append(stratum.mean(given, x, rng))
            if stratum.kind == "ratio":
                x_means += x
            elif stratum.kind == "regression":
                slopes.append(given.level * (stratum.size(stratum.x_centre + 1, given) - 1))
        parameters = {"slope": np.stack(slopes, axis=-1)[..., None]} if slopes else {}
        parameters["cv"] = np.stack([given.cv for given in draws], axis=-1)
        parameters["zero_share"] = expit(np.stack([given.zero_logit for given in draws], axis=-1))
        # The shape can be near zero, and then a flat prior leaves the level with no mean.
        heavy = [stratum.level_prior is None for stratum in self.strata]
        outcome = Outcome(means, x_means, heavy, parameters, {"slope": heavy})
        return outcome, join_statistics([*statistics, x_statistics])


type _Sampled = tuple[list[GammaParameters], list[xr.Dataset]]


def _by_nuts(strata: Sequence[GammaStratum], run: Run) -> _Sampled:
    from bayesmens.surveys.gamma_nuts import sample_gamma

    return sample_gamma(strata, run)


def _by_gibbs(strata: Sequence[GammaStratum], run: Run) -> _Sampled:
    from bayesmens.surveys.gamma_gibbs import sample_gamma

    return sample_gamma(strata, run)
