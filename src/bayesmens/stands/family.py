"""A yield model: its entry in the registry, and its model file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmens.inference.display import with_unit
from bayesmens.inference.prediction import PredictionTarget
from bayesmens.presentation import results
from bayesmens.presentation.canvas import percent
from bayesmens.presentation.family import Family, packaged_example, report_of
from bayesmens.presentation.file_sections import Context, Source, as_frame
from bayesmens.presentation.report import described
from bayesmens.presentation.sections import Section
from bayesmens.stands.figures import (
    AGES_DRAWN,
    plot_histograms,
    plot_stand_table,
    plot_yield_curves,
    stand_rows,
)
from bayesmens.stands.inputs import Given
from bayesmens.stands.model import YieldModel
from bayesmens.stands.report import YieldReport
from bayesmens.stands.rotation_report import rotation_sections
from bayesmens.tables.tree_options import subplots_from_pairs

_MOST_STANDS_DRAWN = 3
_WORST = {"r_hat": "max", "ess_bulk": "min", "ess_tail": "min", "rl_total": "max"}


def predict(
    context: Context,
    table: Source,
    target: PredictionTarget = "new",
    total: bool = False,
    weights: str | None = None,
    stand_table: bool = False,
    class_width: float | None = None,
    given: Given = (),
) -> list[Section]:
    """Predictions for stands; their total; and their stand and stock tables."""
    prediction = context.fit.predict(table, given=given, target=target, seed=context.seed)
    return stand_sections(context, prediction, table, total, weights, stand_table, class_width)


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
    drawn = prediction.rows[:_MOST_STANDS_DRAWN] if context.with_figures else []
    first = results.predictions(context.fit, prediction, as_frame(table), prob)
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
    if total or by_row is not None:
        sections.append(results.total(prediction.total(by_row), prob))
    if stand_table or class_width is not None:
        classes = _by_stand(prediction.stand_table(width=class_width).summary(prob), prediction)
        figures = {
            f"Stand {i} by diameter class.{context.caveat}": plot_stand_table(
                prediction, row, width=class_width, prob=prob
            )
            for i, row in enumerate(drawn, 1)
        }
        title = f"Stand and stock table, with {percent(prob)} intervals"
        shown = across(context, classes)
        sections.append(Section("stand_table", title, classes, shown=shown, figures=figures))
    return sections


def curves(
    context: Context,
    table: Source,
    ages: Sequence[float | str],
    target: PredictionTarget = "new",
    given: Given = (),
    rate: float | None = None,
    planting_cost: float | None = None,
    annual_cost: float | None = None,
    price: float | None = None,
) -> list[Section]:
    """Each stand's yield over age; and with a discount rate, its best rotation."""
    fit = context.fit
    rows = dict(enumerate(stand_rows(fit, table), 1))
    each = {
        i: fit.curve(fit.model.as_table(row), ages, given=given, target=target, seed=context.seed)
        for i, row in rows.items()
    }
    rotations = rotation_sections(context, each, rate, planting_cost, annual_cost, price)
    summaries = {i: curve.summary(context.prob) for i, curve in each.items()}
    whole = pd.concat(summaries).rename_axis(["stand", "age", "quantity"])
    main = whole.index.isin(
        ("stems", "basal_area", "volume", "mai", *fit.model.products), level="quantity"
    )
    figures = {}
    if context.with_figures:
        stands = as_frame(table).head(_MOST_STANDS_DRAWN)
        asked = whole.index.unique("age")
        grid = np.linspace(asked.min(), asked.max(), AGES_DRAWN)
        figure = plot_yield_curves(fit, stands, grid, given=given, prob=context.prob)
        figures[f"Yield over age.{context.caveat}"] = figure
    whose = {"new": "one stand", "mean": "the average stand", "median": "the median stand"}[target]
    title = f"Yield of {whose} over age, with {percent(context.prob)} intervals"
    text = [f"Stand {i}: {described(row)}." for i, row in rows.items()]
    return [
        Section("curves", title, whole, text, across(context, whole[main]), figures),
        *rotations,
    ]


def _by_stand(table: pd.DataFrame, prediction: Any) -> pd.DataFrame:
    """Number the stands from 1, as the text does."""
    numbers = {row: i for i, row in enumerate(prediction.rows, 1)}
    return table.rename(index=numbers, level="row").rename_axis(index={"row": "stand"})


def across(context: Context, summary: pd.DataFrame) -> pd.DataFrame:
    """A column for each quantity."""
    report = report_of(context.fit)
    cells = results.with_intervals(summary, decimals=1)
    names = cells.index.unique("quantity")
    return pd.DataFrame(
        {with_unit(n, report.unit(n)): cells.xs(n, level="quantity") for n in names}
    )


def _adjustments(prediction: Any) -> list[str]:
    if not prediction.source.chain.has_weibull:
        return []
    share = prediction.adjustments["fallback"].max()
    text = f"In up to {share:.2%} of a stand's draws no Weibull had both the basal area and D93."
    return [f"{text} Those draws keep basal area and stems."] if share else []


FAMILY = Family(
    model=YieldModel,
    example=packaged_example(__package__),
    report=YieldReport,
    sections={"predict": predict, "curves": curves},
    options={"concentric": subplots_from_pairs},
    fitted_first={"volume": "TreeEquation"},
)
