"""The change between two visits to the same units, as a survey of their differences.

The ratio of the two means is 1 + difference / earlier mean, with the earlier mean drawn jointly.
So in every draw the ratio is above 1 just where the difference is above 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesmens.errors import DataError, check_choice, listing, quiet, warn
from bayesmens.inference.classical import Classical, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.inference.diagnostics import warn_of_problems
from bayesmens.inference.fit import Fit
from bayesmens.inference.run import SAMPLERS, Run
from bayesmens.surveys.description import SurveyDescription
from bayesmens.surveys.estimates import ResponseEstimates
from bayesmens.surveys.naming import ResponsePriors
from bayesmens.surveys.noise import DrawnNoise
from bayesmens.surveys.posterior import Quantity, labelled_quantities
from bayesmens.surveys.response import Response
from bayesmens.surveys.units import SampledUnits, read_units
from bayesmens.tables.header_units import warn_of_unlike_units
from bayesmens.tables.table import Table

# What the rows of a survey of the differences are called. Its ratio is one to an estimated total.
_STEMS = {"mean": "difference", "total": "total_difference", "ratio": "difference"}


@stored("change_classical")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ChangeClassical(Classical):
    """Design-based estimates of a change: ``difference``, ``ratio`` and ``total_difference``."""

    title: str = "Change"

    def heading(self) -> list[str]:
        return [self.title, *super().heading()]


@stored("change")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Change(Fit):
    """The posterior of a change: ``difference``, ``ratio`` and ``total_difference``.

    ``model`` is that of the visits.
    """

    title: str = "Change"

    def heading(self) -> list[str]:
        return [self.title, super().heading()[-1]]


def classical_change(
    model: SurveyDescription, table: Table, earlier: str, later: str
) -> ChangeClassical:
    """The paired estimates."""
    return _estimated(model, _paired(model, table, earlier, later), earlier, later, strict=True)


def sampled_change(
    model: SurveyDescription, table: Table, run: Run, earlier: str, later: str
) -> Change:
    """The posterior. Differences have either sign, so their model is always the normal one."""
    units = _paired(model, table, earlier, later)
    if model.priors:
        warn(f"The priors on {listing(model.priors)} are for single visits, and change() has none.")
    model = replace(model, family="normal", priors={})
    if run.sampler not in SAMPLERS:  # outside draws are of the visits, not of their difference
        run = replace(run, sampler="gibbs")
    response = Response.of(model, units, later, ResponsePriors({}), units.columns[earlier])
    own_run = run.part("change", earlier, later)
    values, statistics = response.core.draw(own_run)
    noise = DrawnNoise(own_run)
    outcome = response.core.outcome(values, noise)
    *found, baseline = response.quantities(outcome.means, outcome.x_means, noise)
    found = [one._replace(stem=_STEMS[one.stem]) for one in found]
    if response.weighting.mean(units.columns[earlier]).value > 0:
        found.insert(1, Quantity("ratio", 1 + found[0].values / baseline.values))
    try:
        classical = _estimated(model, units, earlier, later, strict=False)
    except DataError:  # a stratum too small for a line of its own
        classical = None
    change = Change(
        model=model,
        run=run,
        posterior=xr.Dataset(labelled_quantities(found, outcome, "")),
        classical=classical,
        sample_stats=statistics,
        title=_title(model, earlier, later),
    )
    warn_of_problems(change.problems())
    return change


def _paired(model: SurveyDescription, table: Table, earlier: str, later: str) -> SampledUnits:
    responses: Sequence[str] = list(model.prefixes)
    for name in (earlier, later):
        check_choice("response", name, responses)
    if earlier == later:
        raise DataError(f"A change needs two different responses, not {earlier!r} twice.")
    with quiet():  # what is odd about the table has been said
        units = read_units(model, table)
    warn_of_unlike_units((table, earlier), (table, later))
    blank = {name: np.isnan(units.columns[name]) for name in (earlier, later)}
    for name, other in ((earlier, later), (later, earlier)):
        problem = f"is blank where {other!r} is not, and a change needs both visits,"
        table.refuse(blank[name] & ~blank[other], name, problem)
    return units


def _estimated(
    model: SurveyDescription, units: SampledUnits, earlier: str, later: str, *, strict: bool
) -> ChangeClassical:
    weighting = units.weighting(model, later, strict=strict)
    then, now = units.columns[earlier], units.columns[later]
    wanted = ("ratio",) if model.estimates_denominator else ("mean", "total")
    rows = []
    for name, estimate in ResponseEstimates(model, units, weighting, now - then).rows.items():
        stem = name.partition("[")[0]
        if stem in wanted:
            rows.append((_STEMS[stem] + name.removeprefix(stem), estimate))
    if weighting.mean(then).value > 0:
        rows.insert(1, ("ratio", weighting.ratio(now, then).estimate))
    return ChangeClassical(estimates=estimate_table(rows), title=_title(model, earlier, later))


def _title(model: SurveyDescription, earlier: str, later: str) -> str:
    return f"Change from {earlier} to {later}, by paired differences: {model.procedure}"
