"""The sections that the model files of yield and of growth share."""

from dataclasses import replace
from typing import Any

import pandas as pd

from bayesmens.inference.display import with_unit
from bayesmens.presentation import results
from bayesmens.presentation.canvas import percent
from bayesmens.presentation.family import report_of
from bayesmens.presentation.file_sections import Context, Source
from bayesmens.presentation.sections import Section
from bayesmens.stands.figures import (
    plot_histograms,
    plot_stand_table,
)

MOST_STANDS_DRAWN = 3
_WORST = {"r_hat": "max", "ess_bulk": "min", "ess_tail": "min", "rl_total": "max"}


def stand_sections(
    context: Context,
    prediction: Any,
    table: Source,
    total: bool,
    weights: str | None,
    stand_table: bool,
    class_width: float | None,
) -> list[Section]:
    """What a model file's options ask of the prediction for a table of stands."""
    prob = context.prob
    by_row = context.weights(table, weights)
    drawn = prediction.rows[:MOST_STANDS_DRAWN] if context.with_figures else []
    first = context.predictions(prediction, table)
    figures = {
        f"Stand {i}: the draws behind the intervals.{context.caveat}": plot_histograms(
            prediction, row, prob=prob
        )
        for i, row in enumerate(drawn, 1)
    }
    sections = [replace(first, text=[*first.text, *_adjustments(prediction)], figures=figures)]
    if hasattr(prediction, "diagnostics"):
        diagnostics = _by_stand(prediction.diagnostics(), prediction)
        verdict = results.verdict(diagnostics, prediction.problems())
        worst = diagnostics.groupby("stand").agg(_WORST)
        title = "Convergence of each stand's sampler, at its worst variable"
        sections.append(Section("stand_diagnostics", title, diagnostics, [verdict], worst))
    sections += context.totals(prediction, total, by_row)
    if stand_table or class_width is not None:
        classes = _by_stand(prediction.stand_table(width=class_width).summary(prob), prediction)
        figures = {
            f"Stand {i} by diameter class.{context.caveat}": plot_stand_table(
                prediction, row, width=class_width, prob=prob
            )
            for i, row in enumerate(drawn, 1)
        }
        title = f"Stand and stock table, with {percent(prob)} intervals"
        shown = by_quantity(context, classes)
        sections.append(Section("stand_table", title, classes, shown=shown, figures=figures))
    return sections


def by_quantity(context: Context, summary: pd.DataFrame) -> pd.DataFrame:
    """A column for each quantity."""
    report = report_of(context.fit)
    cells = results.with_intervals(summary, decimals=1)
    names = cells.index.unique("quantity")
    return pd.DataFrame(
        {with_unit(n, report.unit(n)): cells.xs(n, level="quantity") for n in names}
    )


def _by_stand(table: pd.DataFrame, prediction: Any) -> pd.DataFrame:
    """Number the stands from 1, as the text does."""
    numbers = {row: i for i, row in enumerate(prediction.rows, 1)}
    return table.rename(index=numbers, level="row").rename_axis(index={"row": "stand"})


def _adjustments(prediction: Any) -> list[str]:
    if not prediction.source.chain.has_weibull:
        return []
    share = prediction.adjustments["fallback"].max()
    text = f"In up to {share:.2%} of a stand's draws no Weibull had both the basal area and D93."
    return [f"{text} Those draws keep basal area and stems."] if share else []
