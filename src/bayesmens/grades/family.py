"""A model of grade yields: its entry in the registry, and its model file."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesmens.grades.model import GradeYield
from bayesmens.grades.report import GradeReport
from bayesmens.presentation import results
from bayesmens.presentation.canvas import percent
from bayesmens.presentation.family import Family, packaged_example
from bayesmens.presentation.file_sections import Context, Source, as_frame, predict_section
from bayesmens.presentation.sections import Section


def value(
    context: Context, prices: Mapping[str, Any] | Source, base: str | None = None
) -> list[Section]:
    """Value per unit of lumber under a price list; with ``base``, the quality index too."""
    titles: dict[str, tuple[str | None, str]] = {"value": (None, "Value per unit of lumber")}
    if base is not None:
        titles["quality_index"] = (base, f"Quality index, with the price of {base} as 1")
    lists = prices if isinstance(prices, Mapping) else as_frame(prices)
    fit, sections, sums = context.fit, [], {}
    for name, (divisor, title) in titles.items():
        priced = fit.value(lists, divisor)
        table = priced.compare(context.prob)
        title += f", with {percent(context.prob)} intervals"
        sections.append(Section(name, title, table, shown=results.beside(table, "Least squares")))
        sums[name] = priced.sums_of_squares
    by_list = isinstance(sums["value"], pd.DataFrame)
    table = pd.concat(sums, names=["of"]) if by_list else pd.DataFrame(sums).T.rename_axis("of")
    note = "The total and the regression's are not corrected for the mean."
    sections.append(Section("sums_of_squares", "Sums of squares", table, [note]))
    if fit.data:
        own, *others = (fit.log_values(lists, divisor) for divisor, _ in titles.values())
        table = own.join([other.drop(columns=list(fit.model.predictors)) for other in others])
        sections.append(Section("logs", "Each log, priced by its own lumber", table))
    return sections


FAMILY = Family(
    model=GradeYield,
    example=packaged_example(__package__),
    report=GradeReport,
    sections={"predict": predict_section, "value": value},
)
