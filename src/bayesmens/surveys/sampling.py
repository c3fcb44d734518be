"""Sample each response's model, and label its draws."""

from collections.abc import Sequence

import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.run import Run
from bayesmens.surveys.classical import estimate
from bayesmens.surveys.description import SurveyDescription
from bayesmens.surveys.fit import SurveyFit
from bayesmens.surveys.noise import DrawnNoise
from bayesmens.surveys.parameters import ParameterDraws
from bayesmens.surveys.posterior import labelled_parameters, labelled_quantities
from bayesmens.surveys.response import Response
from bayesmens.surveys.responses import response_models
from bayesmens.surveys.units import SampledUnits, read_units
from bayesmens.surveys.variables import Drawn, joined
from bayesmens.tables.table import Table


def fit_survey(model: SurveyDescription, run: Run, table: Table) -> SurveyFit:
    """Each response is sampled by itself."""
    units = read_units(model, table)
    domains = len(units.domains.labels) if units.domains else 0
    run.refuse_too_many(sum(len(strata) + domains for strata in units.strata.values()))
    responses = response_models(model, units)
    drawn = joined([response.core.draw(run.part(response.name)) for response in responses])
    return _labelled(model, run, units, responses, drawn)


def survey_from_draws(
    model: SurveyDescription, run: Run, draws: OutsideDraws, table: Table
) -> SurveyFit:
    """The units that were not measured are predicted afresh, from the draws' parameters."""
    units = read_units(model, table)
    responses = response_models(model, units)
    values = {p.name: p.taken_from(draws) for own in responses for p in own.core.parameters()}
    return _labelled(model, run, units, responses, (values, None))


def _labelled(
    model: SurveyDescription,
    run: Run,
    units: SampledUnits,
    responses: Sequence[Response],
    drawn: Drawn,
) -> SurveyFit:
    values, statistics = drawn
    try:
        classical = estimate(model, units, strict=False)
    except DataError:  # a stratum too small for a line of its own, which the model can serve
        classical = None
    variables: dict[str, xr.DataArray] = {}
    noise = DrawnNoise(run)
    for response in responses:
        outcome = response.core.outcome(values, noise)
        quantities = response.quantities(outcome.means, outcome.x_means, noise)
        variables |= labelled_quantities(quantities, outcome, response.prefix)
        if response.has_own_strata:
            labels = [] if model.pool else [stratum.label for stratum in response.strata]
            variables |= labelled_parameters(outcome, labels, response.prefix, model.auxiliaries)
    parameters = [parameter for own in responses for parameter in own.core.parameters()]
    return SurveyFit(
        model=model,
        run=run,
        posterior=xr.Dataset(variables),
        classical=classical,
        sample_stats=statistics,
        parameters=ParameterDraws.of(parameters, values),
    )
