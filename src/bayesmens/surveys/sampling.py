"""Choose each response's model, and sample it."""

import numpy as np
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.nuts import join_statistics
from bayesmens.inference.priors import Parameters, check_priors
from bayesmens.inference.run import Run
from bayesmens.surveys.classical import estimate
from bayesmens.surveys.data import Samples, read_samples
from bayesmens.surveys.description import SurveyDescription
from bayesmens.surveys.estimators import Estimator
from bayesmens.surveys.fit import SurveyFit
from bayesmens.surveys.gamma import GammaModel
from bayesmens.surveys.naming import LEVELS, ResponsePriors, row_name, slope_labels
from bayesmens.surveys.normal import NormalModel
from bayesmens.surveys.posterior import labelled
from bayesmens.tables.table import Table


def fit_survey(model: SurveyDescription, run: Run, table: Table) -> SurveyFit:
    """Each response is sampled by itself."""
    samples = read_samples(model, table)
    models = response_models(model, table, samples)
    try:
        lenient = Estimator(model.design, model.estimator, strict=False)
        classical = estimate(lenient, samples, model.prefixes)
    except DataError:  # a stratum too small for a line of its own, which the model can serve
        classical = None
    variables: dict[str, xr.DataArray] = {}
    statistics = []
    for response, prefix in model.prefixes.items():
        outcome, stats = models[response].sample(run.part(response))
        variables |= labelled(outcome, samples[response], prefix, model.auxiliaries, model.pool)
        statistics.append(stats)
    return SurveyFit(
        model=model,
        run=run,
        posterior=xr.Dataset(variables),
        classical=classical,
        sample_stats=join_statistics(statistics),
    )


def response_models(
    model: SurveyDescription, table: Table, samples: Samples
) -> dict[str, NormalModel | GammaModel]:
    """Each response's model, once everything that the models assume has been checked."""
    labels = [stratum.label for stratum in next(iter(samples.values()))]
    _check_priors(model, labels)
    if model.pool and len(labels) < 2:
        raise DataError("pool=True needs at least two strata.")
    models: dict[str, NormalModel | GammaModel] = {}
    for response, strata in samples.items():
        y = table.numbers(response, allow_blank=True)
        if model.estimator == "ratio":
            table.refuse(
                (table.numbers(model.auxiliaries[0]) == 0) & (np.abs(y) > 0),
                model.auxiliaries[0],
                f"is zero where {response!r} is not, which estimator='regression' allows but "
                "the ratio model cannot,",
            )
        arguments = strata, model.design, model.estimator
        priors = ResponsePriors(model.priors, model.prefixes[response])
        if model.family == "gamma":
            table.refuse(y < 0, response, "is negative, which the gamma family forbids,")
            models[response] = GammaModel.of(*arguments, priors)
        else:
            models[response] = NormalModel.of(*arguments, priors, model.pool)
    return models


def _check_priors(model: SurveyDescription, strata: list[str]) -> None:
    absent = {"total": model.design.population_size is None, "ratio": model.estimator != "ratio"}
    levels = [stem for stem in LEVELS if not absent.get(stem)]
    is_normal = model.family == "normal"
    has_slopes = is_normal and model.estimator == "regression"
    slopes = slope_labels(model.auxiliaries) if has_slopes else ()
    scales = ["sigma" if is_normal else "cv"]
    if model.is_hierarchical:
        scales.append("cluster_sd")
    if model.pool:
        scales.append("stratum_sd")
    labels = [""] if model.pool else list(dict.fromkeys(["", *strata]))
    places = [(prefix, label) for prefix in model.prefixes.values() for label in labels]
    if len(strata) > 1 and not model.pool:
        for name in (p + stem for p in model.prefixes.values() for stem in levels):
            if name in model.priors:
                raise DataError(
                    f"Each stratum has its own level, so a prior on {name} must name one, as "
                    f"in {row_name(name, strata[0])!r}. With pool=True it is the prior on the "
                    "level that the strata share."
                )
    locations = [row_name(p + stem, label) for p, label in places for stem in levels]
    locations += [row_name(p + "slope", label, x) for p, label in places for x in slopes]
    scale_rows = [row_name(p + stem, label) for p, label in places for stem in scales]
    check_priors(model.priors, Parameters(locations, scale_rows))
