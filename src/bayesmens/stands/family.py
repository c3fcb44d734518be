"""A yield model: its entry in the registry, and its model file."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmens.inference.prediction import PredictionTarget
from bayesmens.presentation.canvas import percent
from bayesmens.presentation.family import Family, packaged_example
from bayesmens.presentation.file_sections import Context, Source, as_frame
from bayesmens.presentation.report import described
from bayesmens.presentation.sections import Section
from bayesmens.stands.figures import (
    AGES_DRAWN,
    plot_yield_curves,
    stand_rows,
)
from bayesmens.stands.inputs import Given
from bayesmens.stands.model import YieldModel
from bayesmens.stands.report import YieldReport
from bayesmens.stands.rotation_report import rotation_sections
from bayesmens.stands.sections import MOST_STANDS_DRAWN, by_quantity, stand_sections
from bayesmens.tables.tree_options import subplots_from_pairs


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
        stands = as_frame(table).head(MOST_STANDS_DRAWN)
        asked = whole.index.unique("age")
        grid = np.linspace(asked.min(), asked.max(), AGES_DRAWN)
        figure = plot_yield_curves(fit, stands, grid, given=given, prob=context.prob)
        figures[f"Yield over age.{context.caveat}"] = figure
    whose = {"new": "one stand", "mean": "the average stand", "median": "the median stand"}[target]
    title = f"Yield of {whose} over age, with {percent(context.prob)} intervals"
    text = [f"Stand {i}: {described(row)}." for i, row in rows.items()]
    return [
        Section("curves", title, whole, text, by_quantity(context, whole[main]), figures),
        *rotations,
    ]


FAMILY = Family(
    model=YieldModel,
    example=packaged_example(__package__),
    report=YieldReport,
    sections={"predict": predict, "curves": curves},
    options={"concentric": subplots_from_pairs},
    fitted_first={"volume": "TreeEquation"},
)
