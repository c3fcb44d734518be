"""A cruise: its entry in the registry, and its model file."""

from collections.abc import Mapping, Sequence

from bayesmens.cruise.model import Cruise
from bayesmens.cruise.report import CruiseReport
from bayesmens.presentation.family import Family, packaged_example
from bayesmens.presentation.file_sections import Context
from bayesmens.presentation.sections import Section
from bayesmens.tables.tree_options import subplots_from_pairs


def subtotals(context: Context, by: Sequence[str] | str) -> list[Section]:
    """A cruise's results by stratum, species, dbh_class or any column."""
    draws = context.fit.by(*([by] if isinstance(by, str) else by))
    return [Section("subtotals", draws.title, draws.table(context.prob), draws.notes)]


def plot_values(context: Context) -> list[Section]:
    """Each plot's stems, basal area and volume."""
    table = context.fit.plots.summary(context.prob).rename_axis(["plot", "quantity"])
    return [Section("plot_values", "Each plot, per unit area", table)]


def plots_needed(
    context: Context,
    error_percent: float,
    allocation: str = "proportional",
    costs: Mapping[str, float] | None = None,
    response: str | None = None,
) -> list[Section]:
    """The plots that a target sampling error needs."""
    table = context.fit.plots_needed(
        error_percent, prob=context.prob, allocation=allocation, costs=costs, response=response
    )
    title = f"Plots needed for a sampling error of {error_percent:g}%"
    return [Section("plots_needed", title, table)]


FAMILY = Family(
    model=Cruise,
    example=packaged_example(__package__),
    report=CruiseReport,
    sections={"subtotals": subtotals, "plot_values": plot_values, "plots_needed": plots_needed},
    options={"concentric": subplots_from_pairs},
    fitted_first={"volume": "TreeEquation"},
)
