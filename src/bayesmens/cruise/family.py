"""A cruise: its entry in the registry, and its model file."""

from collections.abc import Mapping, Sequence

from bayesmens.cruise.model import Cruise
from bayesmens.cruise.report import CruiseReport
from bayesmens.inference.display import with_units
from bayesmens.presentation.family import Family, packaged_example
from bayesmens.presentation.file_sections import Context, Source
from bayesmens.presentation.results import beside
from bayesmens.presentation.sections import Section
from bayesmens.tables.tree_options import subplots_from_pairs


def subtotals(context: Context, by: Sequence[str] | str) -> list[Section]:
    """A cruise's results by stratum, species, dbh_class or any column."""
    draws = context.fit.by(*([by] if isinstance(by, str) else by))
    table = draws.table(context.prob)
    return [Section("subtotals", draws.title, table, draws.notes, draws.with_units(table))]


def plot_values(context: Context) -> list[Section]:
    """Each plot's stems, basal area and volume."""
    prediction = context.fit.plots
    table = prediction.summary(context.prob).rename_axis(["plot", "quantity"])
    shown = with_units(table, prediction.units)
    return [Section("plot_values", "Each plot, per unit area", table, shown=shown)]


def change(context: Context, trees: Source, plots: Source | None = None) -> list[Section]:
    """The change since an earlier visit to the same plots, whose tables these are."""
    later, run = context.fit, context.fit.run.part("earlier")
    earlier = later.model.fit(
        context.tables.get("plots") if plots is None else plots, trees, **vars(run)
    )
    found = later.change(earlier)
    table = found.compare(context.prob)
    return [Section("change", found.title, table, shown=beside(table, CruiseReport.classical_name))]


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
    start = table.attrs["classical_error_percent"]
    text = f"The plan starts from the conventional report's sampling error, which is {start:.3g}%."
    return [Section("plots_needed", title, table, [text])]


FAMILY = Family(
    model=Cruise,
    example=packaged_example(__package__),
    report=CruiseReport,
    sections={
        "subtotals": subtotals,
        "plot_values": plot_values,
        "plots_needed": plots_needed,
        "change": change,
    },
    options={"concentric": subplots_from_pairs},
    fitted_first={"volume": "TreeEquation"},
)
