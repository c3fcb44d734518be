"""A survey: its entry in the registry, and its model file."""

from collections.abc import Mapping

from bayesmens.presentation.canvas import without_repeated_warnings
from bayesmens.presentation.family import Family, packaged_example
from bayesmens.presentation.file_sections import Context
from bayesmens.presentation.results import beside
from bayesmens.presentation.sections import Section
from bayesmens.surveys.model import Survey
from bayesmens.surveys.report import SurveyReport


def plots_needed(
    context: Context,
    error_percent: float,
    allocation: str = "proportional",
    costs: Mapping[str, float] | None = None,
    response: str | None = None,
) -> list[Section]:
    """The sample that a target error needs."""
    table = context.fit.plots_needed(
        error_percent, prob=context.prob, allocation=allocation, costs=costs, response=response
    )
    start = (
        f"The plan starts from the classical sampling error, which is "
        f"{table.attrs['classical_error_percent']:.3g}% now, and not from the posterior's."
    )
    return [
        Section("plots_needed", f"Units needed for an error of {error_percent:g}%", table, [start])
    ]


def change(context: Context, earlier: str, later: str) -> list[Section]:
    """The change between two responses."""
    result = context.fit.change(earlier, later)
    with without_repeated_warnings():
        table = result.compare(context.prob)
    shown = beside(table, SurveyReport.classical_name)
    title = f"Change from {earlier} to {later}"
    return [Section("change", title, table, [f"{result.title}."], shown)]


FAMILY = Family(
    model=Survey,
    example=packaged_example(__package__),
    report=SurveyReport,
    sections={"plots_needed": plots_needed, "change": change},
)
