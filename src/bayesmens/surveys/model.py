"""A survey, with its verbs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bayesmens.inference.codec import stored
from bayesmens.inference.model import Model
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.run import DEFAULT_TUNE, Run, Sampler
from bayesmens.surveys.classical import SurveyClassical, estimate
from bayesmens.surveys.description import SurveyDescription
from bayesmens.surveys.fit import SurveyFit
from bayesmens.surveys.responses import response_models
from bayesmens.surveys.sampling import fit_survey, survey_from_draws
from bayesmens.surveys.units import read_units
from bayesmens.tables.table import Table, TableLike

if TYPE_CHECKING:
    import pymc as pm


@stored("survey")
@dataclass(frozen=True, repr=False)
class Survey(SurveyDescription, Model[SurveyFit, SurveyClassical]):
    """The mean, total and ratio of a finite population, from a table of sampled units.

    The classical estimators are the twenty schemes of Jayaraman (1996). The Bayesian total is the
    observed sum plus a posterior prediction of the other units. Results are in the table's units.

    Parameters
    ----------
    response
        A column, or a list of them. Each is drawn independently; ``change`` compares two.
    design
        How the units were drawn.
    estimator
        "mean": y ~ N(μ, σ²). "ratio": y ~ N(Rx, σ²x). "regression": y ~ N(μ + b(x − X̄), σ²).
        "ratio_to_size": the mean per unit from unequal clusters. A "ratio" whose x has no known
        total or mean gives the ratio of the two estimated totals, and nothing else.
    family
        "normal", or "gamma" for skewed plots with zeros.
    pool
        Draw the strata's levels from one distribution, and give them one σ and one set of slopes.
    domain
        A column of groups to report on, whose sizes are not known: ``mean[domain oak]``.
    variance
        "plain", or "robust": the jackknife's variance of a ratio or regression, for small samples.
    share_variances
        Let strata learn their variances from each other, the more so the smaller they are.
    priors
        On ``mean``, ``total`` or ``ratio``, which stand for the model's level; on ``slope`` or
        ``size_slope``; and on ``sigma``, ``cluster_sd``, ``stratum_sd`` or the gamma's ``cv``.
        Name a stratum as in ``mean[north]``.

    Examples
    --------
    >>> import bayesmens as bm
    >>> design = bm.Design(population_size=20, auxiliary="x", auxiliary_total=100)
    >>> result = bm.Survey("y", design, "ratio").classical(bm.datasets.load("ratio_example"))
    >>> result.summary().loc["total", ["estimate", "sd"]].round(2).tolist()
    [52.62, 7.48]
    """

    def fit(
        self,
        units: TableLike,
        *,
        sampler: Sampler = "nuts",
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        tune: int = DEFAULT_TUNE,
        target_accept: float | None = None,
        cores: int | None = None,
    ) -> SurveyFit:
        """Sample the posterior.

        Parameters
        ----------
        units
            A row for each sampled unit, with the response and the columns that the design names.
        sampler
            "nuts" or "gibbs"; or "exact", for the normal family with no clusters and no pooling.
        draws, chains, tune
            Draws kept in each chain, the number of chains, and the steps dropped before them.
        seed
            The same seed gives the same draws. With None, one is chosen and kept in ``run``.
        target_accept
            For NUTS, between 0 and 1. A higher one takes smaller steps, which can cure divergences.
        cores
            How many chains run at once; by default one on each core. No draw depends on it.

        Returns
        -------
        SurveyFit
            Draws of the population's mean, total and ratio, overall and by stratum.

        Examples
        --------
        >>> import bayesmens as bm
        >>> design = bm.Design(population_size=500)
        >>> units = {"volume": [210, 180, 260, 150, 300, 240]}
        >>> list(bm.Survey("volume", design).fit(units, sampler="exact", seed=1).summary().index)
        ['mean', 'total', 'sigma']
        """
        return super().fit(
            units,
            sampler=sampler,
            draws=draws,
            chains=chains,
            seed=seed,
            tune=tune,
            target_accept=target_accept,
            cores=cores,
        )

    def classical(self, units: TableLike) -> SurveyClassical:
        """The design-based estimates, overall and by stratum. Priors and family play no part."""
        return estimate(self, read_units(self, *self.open_tables(units)))

    def to_pymc(self, units: TableLike) -> "pm.Model":
        """The generative model, with the population's mean, total and ratio as deterministics."""
        responses = response_models(self, read_units(self, *self.open_tables(units)))
        from bayesmens.surveys.graphs import survey_model

        return survey_model(responses, self.auxiliaries)

    def _fit(self, run: Run, units: Table) -> SurveyFit:
        return fit_survey(self, run, units)

    def _from_draws(self, run: Run, draws: OutsideDraws, units: Table) -> SurveyFit:
        return survey_from_draws(self, run, draws, units)

    def _as_rows(self, variables: Sequence[str]) -> Sequence[str]:
        level = "ratio" if self.estimator == "ratio" else "mean"
        rows = (re.sub(r"(^|\.)level", rf"\1{level}", name) for name in variables)
        return [row.replace("typical_sigma", "sigma") for row in rows]
