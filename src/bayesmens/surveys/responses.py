"""Each response's model, once the table and the priors are known to suit it."""

import numpy as np

from bayesmens.errors import DataError
from bayesmens.inference.priors import Parameters, check_priors
from bayesmens.surveys.description import SurveyDescription
from bayesmens.surveys.naming import LEVELS, ResponsePriors, row_name, slope_labels
from bayesmens.surveys.normal import NormalModel
from bayesmens.surveys.response import Response
from bayesmens.surveys.sample import has_ratio
from bayesmens.surveys.units import SampledUnits


def response_models(model: SurveyDescription, units: SampledUnits) -> list[Response]:
    """The models, in the order of the responses."""
    responses = []
    for name, prefix in model.prefixes.items():
        refuse_unmodelled(model, units, name)
        responses.append(Response.of(model, units, name, ResponsePriors(model.priors, prefix)))
    if model.pool and len(responses[0].strata) < 2:
        raise DataError("pool=True needs at least two strata.")
    _check_priors(model, responses)
    return responses


def refuse_unmodelled(model: SurveyDescription, units: SampledUnits, name: str) -> None:
    """Refuse the values that the model gives no chance."""
    table, y = units.table, units.columns[name]
    if model.family == "gamma":
        table.refuse(y < 0, name, "is negative, which the gamma family forbids,")
    if model.kind == "ratio" and (model.family == "gamma" or model.pool):
        option = "pool=True" if model.pool else "family='gamma'"
        table.refuse(
            (table.numbers(model.auxiliaries[0]) == 0) & (np.abs(y) > 0),
            model.auxiliaries[0],
            f"is zero where {name!r} is not, which a ratio allows only without {option},",
        )


def _check_priors(model: SurveyDescription, responses: list[Response]) -> None:
    locations: list[str] = []
    scales: list[str] = []
    for response in responses:
        own = _prior_rows(model, response)
        locations += own.locations
        scales += own.scales
    check_priors(model.priors, Parameters(locations, scales))


def _prior_rows(model: SurveyDescription, response: Response) -> Parameters:
    core, prefix, strata = response.core, response.prefix, [s.label for s in response.strata]
    has = {
        "mean": not model.estimates_denominator,
        "total": not model.estimates_denominator and np.isfinite(response.weighting.size),
        "ratio": model.estimates_denominator or has_ratio(response.strata),
    }
    levels = [stem for stem in LEVELS if has[stem]]
    for name in (prefix + stem for stem in levels):
        if name in model.priors and len(strata) > 1 and not model.pool:
            raise DataError(_advice_on_level(name, strata[0], response.has_own_strata))
    labels = [""] if model.pool else list(dict.fromkeys(["", *strata]))
    named = labels if response.has_own_strata else [""]
    locations = [row_name(prefix + stem, label) for label in named for stem in levels]
    scales = ["cv"]
    if isinstance(core, NormalModel):
        slopes = slope_labels(model.auxiliaries) if core.kind == "regression" else ()
        locations += [row_name(prefix + "slope", label, x) for label in labels for x in slopes]
        if sized := [part.label for part in core.parts if part.sizes]:
            locations += [row_name(prefix + "size_slope", label) for label in {"", *sized}]
        optional = {"cluster_sd": model.is_hierarchical, "stratum_sd": model.pool}
        scales = ["sigma", *(stem for stem, is_there in optional.items() if is_there)]
    return Parameters(locations, [row_name(prefix + s, label) for label in labels for s in scales])


def _advice_on_level(name: str, stratum: str, has_own_strata: bool) -> str:
    if not has_own_strata:
        return (
            f"In this design {name} is not a parameter of the strata's models, and takes no prior."
        )
    return (
        f"Each stratum has its own level, so a prior on {name} must name one, as in "
        f"{row_name(name, stratum)!r}. With pool=True it is the prior on the level that the "
        "strata share."
    )
