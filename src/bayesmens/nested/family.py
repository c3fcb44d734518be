"""A multistage survey: its entry in the registry, and its model file."""

from collections.abc import Sequence

from bayesmens.nested.model import NestedSurvey
from bayesmens.nested.planning import allocate
from bayesmens.nested.report import NestedReport
from bayesmens.nested.sections import combination, pooling
from bayesmens.presentation.family import Family, packaged_example
from bayesmens.presentation.file_sections import Context, predict_section
from bayesmens.presentation.sections import Section


def best_design(
    context: Context,
    costs: Sequence[float],
    budget: float | None = None,
    standard_error: float | None = None,
    available: Sequence[float] | None = None,
    population: int | None = None,
) -> list[Section]:
    """The best number of units at each stage."""
    design = allocate(
        context.fit,
        costs,
        budget=budget,
        standard_error=standard_error,
        available=available,
        population=population,
    )
    text = [f"{line}." for line in design.heading()]
    return [Section("allocation", "The best design", design.printed_table(), text)]


FAMILY = Family(
    model=NestedSurvey,
    example=packaged_example(__package__),
    report=NestedReport,
    sections={
        "predict": predict_section,
        "allocate": best_design,
        "pooling": pooling,
        "combine": combination,
    },
)
