"""The plots' conventional values of one amount, as a survey."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from bayesmens.cruise.tract import Tract
from bayesmens.inference.run import Run
from bayesmens.surveys.naming import ResponsePriors
from bayesmens.surveys.noise import DrawnNoise
from bayesmens.surveys.normal import NormalModel
from bayesmens.surveys.parameters import Values
from bayesmens.surveys.sample import with_response
from bayesmens.surveys.variables import Variable
from bayesmens.tables.table import Array


class SurveyDraws(NamedTuple):
    """The parameters, and the noise that the unmeasured plots add, under their names in PyMC.

    By stratum, ``errors`` and ``sigma`` have a last axis of samples.
    """

    parameters: Values
    noise: Mapping[str, xr.DataArray]
    errors: Array
    sigma: Array
    heavy: Array
    statistics: xr.Dataset | None


@dataclass(frozen=True, eq=False)
class PlotSurvey:
    """`Survey`'s normal model of the ``stocked`` strata. One whose plots are all zero is zero."""

    tract: Tract
    values: Array
    stocked: Array
    core: NormalModel

    @classmethod
    def of(cls, tract: Tract, values: Array) -> Self | None:
        """None if the plots are alike within every stratum."""
        strata = with_response(tract.strata, values)
        if not any(np.ptp(stratum.y) > 1e-9 * np.abs(stratum.y).max() for stratum in strata):
            return None
        stocked = np.flatnonzero([stratum.y.any() for stratum in strata])
        priors = ResponsePriors({}, "plots.")
        core = NormalModel.of([strata[h] for h in stocked], tract.design, tract.kind, priors, False)
        parts = [replace(part, takes_priors=False) for part in core.parts]
        return cls(tract, values, stocked, replace(core, variable=Variable(parts)))

    @property
    def rows(self) -> Array:
        """The plots that it observes, in the table's order."""
        return np.sort(self.core.variable.rows)

    def draw(self, run: Run) -> SurveyDraws:
        """Exactly; or with clusters by the run's sampler, for which Gibbs stands in if need be."""
        tract = self.tract
        sampler = "gibbs" if run.sampler == "exact" else run.sampler
        own = replace(run.part("plots"), sampler="exact" if tract.clusters is None else sampler)
        parameters, statistics = self.core.draw(own)
        noise = DrawnNoise(own, keep=True)
        outcome = self.core.outcome(parameters, noise)
        means = np.bincount(tract.stratum_of_plot, tract.plot_weights * self.values)
        errors, sigma = np.zeros((2, len(means), run.samples))
        for h, drawn in zip(self.stocked, outcome.means, strict=True):
            errors[h] = np.ravel(drawn) - means[h]
        sigma[self.stocked] = outcome.parameters["sigma"].reshape(-1, len(self.stocked)).T
        heavy = np.isin(np.arange(len(means)), self.stocked[np.asarray(outcome.heavy)])
        return SurveyDraws(parameters, noise.variables, errors, sigma, heavy, statistics)

    def moments(self, parameters: Values) -> tuple[Array, Array]:
        """The mean and SD of each of the `rows`, with axes (chain, draw, plot)."""
        laws = [part.row_moments(parameters, part.regression.design) for part in self.core.parts]
        order = np.argsort(self.core.variable.rows)
        mean, sd = (np.dstack(own)[..., order] for own in zip(*laws, strict=True))
        return mean, sd
