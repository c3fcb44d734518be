"""The description of a survey."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import xarray as xr

from bayesmens.errors import DataError, PriorConflictWarning, check_choice, warn
from bayesmens.inference.codec import stored
from bayesmens.inference.model import Model
from bayesmens.inference.nuts import join_statistics
from bayesmens.inference.priors import Normal, check_priors
from bayesmens.inference.run import Run
from bayesmens.surveys.classical import SurveyClassical, estimate
from bayesmens.surveys.design import Design, as_tuple, column_names, scheme
from bayesmens.surveys.estimators import Estimator
from bayesmens.surveys.fit import SurveyFit
from bayesmens.surveys.gamma import GammaModel
from bayesmens.surveys.naming import LEVELS, ResponsePriors, row_name, slope_labels
from bayesmens.surveys.normal import NormalModel
from bayesmens.surveys.posterior import labelled
from bayesmens.surveys.sample import Sample, read_strata
from bayesmens.tables.table import Table, TableLike

if TYPE_CHECKING:
    import pymc as pm

type Samples = dict[str, list[Sample]]

_CONFLICT_Z = 3


@stored("survey")
@dataclass(frozen=True, repr=False)
class Survey(Model[SurveyFit, SurveyClassical]):
    """The mean, total and ratio of a finite population, from a table of sampled units.

    The classical estimators are the twenty schemes of Jayaraman (1996). The Bayesian total is the
    observed sum plus a posterior prediction of the other units. Results are in the table's units.

    Parameters
    ----------
    response
        A column, or a list of them. Each is modelled by itself.
    design
        How the units were drawn.
    estimator
        "mean": y ~ N(μ, σ²). "ratio": y ~ N(Rx, σ²x). "regression": y ~ N(μ + b(x − X̄), σ²).
    family
        "normal", or "gamma" for skewed plots with zeros.
    pool
        Draw the strata's levels from one distribution, and give them one σ and one set of slopes.
    priors
        On ``mean``, ``total`` or ``ratio``, which stand for the model's level; on ``slope``; and on
        ``sigma``, ``cluster_sd``, ``stratum_sd`` or the gamma's ``cv``. Name a stratum as in
        ``mean[north]``.

    Examples
    --------
    >>> import bayesmens as bm
    >>> design = bm.Design(population_size=20, auxiliary="x", auxiliary_total=100)
    >>> result = bm.Survey("y", design, "ratio").classical(bm.datasets.load("ratio_example"))
    >>> result.summary().loc["total", ["estimate", "sd"]].round(2).tolist()
    [52.62, 7.48]
    """

    response: str | tuple[str, ...]
    design: Design = field(default_factory=Design)
    estimator: str = "mean"
    family: str = "normal"
    _: KW_ONLY
    pool: bool = False

    table_names: ClassVar[tuple[str, ...]] = ("units",)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "response", column_names("response", self.response))
        design = self.design
        if not isinstance(design, Design):
            raise DataError(f"design must be a Design, not {design!r}.")
        check_choice("family", self.family, ("normal", "gamma"))
        _, name = scheme(design, self.estimator)
        if self.pool not in (True, False):
            raise DataError(f"pool must be True or False, not {self.pool!r}.")
        if self.family == "gamma" and self._is_hierarchical:
            raise DataError(f"There is no gamma model for {name}. Use family='normal'.")
        if self.family == "gamma" and len(self._auxiliaries) > 1:
            raise DataError("The gamma family takes one auxiliary. Use family='normal'.")
        if self.pool and (not design.stratum or self._is_hierarchical or self.family == "gamma"):
            raise DataError(
                f"There is no pooled {self.family} model for {name}: pool=True needs strata, one "
                "stage and the normal family."
            )

    def classical(self, units: TableLike) -> SurveyClassical:
        """The design-based estimates, overall and by stratum. Priors and family play no part."""
        return estimate(
            Estimator(self.design, self.estimator), self._read(units)[1], self._prefixes
        )

    def to_pymc(self, units: TableLike) -> "pm.Model":
        """The generative model, with the population's mean, total and ratio as deterministics."""
        table, samples = self._read(units)
        models = self._models(table, samples)
        from bayesmens.surveys.generative import survey_model

        return survey_model(models, samples, self._prefixes, self._auxiliaries)

    def _fit(self, run: Run, units: TableLike) -> SurveyFit:
        table, samples = self._read(units)
        models = self._models(table, samples)
        try:
            lenient = Estimator(self.design, self.estimator, strict=False)
            classical = estimate(lenient, samples, self._prefixes)
            self._warn_of_conflicts(classical)
        except DataError:  # a stratum too small for a line of its own, which the model can serve
            classical = None
        variables: dict[str, xr.DataArray] = {}
        statistics = []
        for response, model in models.items():
            outcome, stats = model.sample(run.part(response))
            prefix = self._prefixes[response]
            variables |= labelled(outcome, samples[response], prefix, self._auxiliaries, self.pool)
            statistics.append(stats)
        return SurveyFit(
            model=self,
            run=run,
            posterior=xr.Dataset(variables),
            classical=classical,
            sample_stats=join_statistics(statistics),
            data={"units": table.checked()},
        )

    def _describe(self) -> list[str]:
        number, name = scheme(self.design, self.estimator)
        family = f"{self.family} model" + ", strata pooled" * self.pool
        responses = ", ".join(as_tuple(self.response))
        return [f"Survey of {responses}: {name} (scheme {number}); {family}", f"  {self.design!r}"]

    @property
    def _prefixes(self) -> dict[str, str]:
        responses = as_tuple(self.response)
        return {name: f"{name}." if len(responses) > 1 else "" for name in responses}

    @property
    def _auxiliaries(self) -> tuple[str, ...]:
        return () if self.estimator == "mean" else as_tuple(self.design.auxiliary)

    @property
    def _is_hierarchical(self) -> bool:
        return self.design.cluster is not None and self.design.probability is None

    def _read(self, units: TableLike) -> tuple[Table, Samples]:
        table = Table(units, "units", self.columns)
        return table, {
            r: read_strata(table, r, self.design, self.estimator) for r in self._prefixes
        }

    def _models(self, table: Table, samples: Samples) -> dict[str, NormalModel | GammaModel]:
        """Each response's model, once everything that the models assume has been checked."""
        labels = [stratum.label for stratum in next(iter(samples.values()))]
        self._check_priors(labels)
        if self.pool and len(labels) < 2:
            raise DataError("pool=True needs at least two strata.")
        models: dict[str, NormalModel | GammaModel] = {}
        for response, strata in samples.items():
            y = table.numbers(response, allow_blank=True)
            if self.estimator == "ratio":
                table.refuse(
                    (table.numbers(self._auxiliaries[0]) == 0) & (np.abs(y) > 0),
                    self._auxiliaries[0],
                    f"is zero where {response!r} is not, which estimator='regression' allows but "
                    "the ratio model cannot,",
                )
            arguments = strata, self.design, self.estimator
            priors = ResponsePriors(self.priors, self._prefixes[response])
            if self.family == "gamma":
                table.refuse(y < 0, response, "is negative, which the gamma family forbids,")
                models[response] = GammaModel.of(*arguments, priors)
            else:
                models[response] = NormalModel.of(*arguments, priors, self.pool)
        return models

    def _check_priors(self, strata: list[str]) -> None:
        absent = {"total": self.design.population_size is None, "ratio": self.estimator != "ratio"}
        levels = [stem for stem in LEVELS if not absent.get(stem)]
        is_normal = self.family == "normal"
        has_slopes = is_normal and self.estimator == "regression"
        slopes = slope_labels(self._auxiliaries) if has_slopes else ()
        scales = ["sigma" if is_normal else "cv"]
        scales += ["cluster_sd"] * self._is_hierarchical + ["stratum_sd"] * self.pool
        labels = [""] if self.pool else list(dict.fromkeys(["", *strata]))
        places = [(prefix, label) for prefix in self._prefixes.values() for label in labels]
        if len(strata) > 1 and not self.pool:
            for name in (p + stem for p in self._prefixes.values() for stem in levels):
                if name in self.priors:
                    raise DataError(
                        f"Each stratum has its own level, so a prior on {name} must name one, as "
                        f"in {row_name(name, strata[0])!r}. With pool=True it is the prior on the "
                        "level that the strata share."
                    )
        check_priors(
            self.priors,
            locations=[row_name(p + stem, label) for p, label in places for stem in levels]
            + [row_name(p + "slope", label, x) for p, label in places for x in slopes],
            scales=[row_name(p + stem, label) for p, label in places for stem in scales],
        )

    def _warn_of_conflicts(self, classical: SurveyClassical) -> None:
        from scipy import special

        for name, prior in self.priors.items():
            if not isinstance(prior, Normal) or name not in classical.estimates.index:
                continue
            value, sd, df, _ = classical.estimates.loc[name]
            widening = special.stdtrit(df, special.ndtr(_CONFLICT_Z)) / _CONFLICT_Z
            if abs(value - prior.mean) > _CONFLICT_Z * math.hypot(prior.sd, widening * sd):
                warn(
                    f"The prior on {name}, {prior!r}, conflicts with the sample's {value:.4g} "
                    f"(standard error {sd:.3g}). A StudentT prior would give way to the data.",
                    PriorConflictWarning,
                )
