"""A growth model: its entry in the registry, and its model file."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bayesmens.inference.prediction import PredictionTarget
from bayesmens.presentation.canvas import percent, without_repeated_warnings
from bayesmens.presentation.family import Family, packaged_example
from bayesmens.presentation.file_sections import Context, Source
from bayesmens.presentation.sections import Section
from bayesmens.stands.growth.figures import plot_projection
from bayesmens.stands.growth.model import GrowthModel
from bayesmens.stands.growth.report import AGES_DRAWN, GrowthReport
from bayesmens.stands.rotation_report import rotation_sections
from bayesmens.stands.sections import by_quantity, stand_sections

_SHOWN = ("dominant_height", "stems", "basal_area", "volume", "mai", "value")


def predict(
    context: Context,
    table: Source,
    measured: Source | None = None,
    trees: Source | None = None,
    whole_stand: bool = False,
    target: PredictionTarget = "new",
    total: bool = False,
    weights: str | None = None,
    stand_table: bool = False,
    class_width: float | None = None,
) -> list[Section]:
    """Projections of measured plots; their total; and their stand and stock tables."""
    prediction = context.fit.predict(
        table, measured, trees=trees, whole_stand=whole_stand, target=target, seed=context.seed
    )
    return stand_sections(context, prediction, table, total, weights, stand_table, class_width)


def curves(
    context: Context,
    table: Source,
    ages: Sequence[float | str],
    thinnings: Source | None = None,
    trees: Source | None = None,
    whole_stand: bool = False,
    target: PredictionTarget = "new",
    rate: float | None = None,
    planting_cost: float | None = None,
    annual_cost: float | None = None,
    price: float | None = None,
) -> list[Section]:
    """One plot's projection from its visits; and with a discount rate, its best rotation."""
    options = {"thinnings": thinnings, "trees": trees, "whole_stand": whole_stand}
    project = partial(context.fit.curve, table, target=target, seed=context.seed, **options)
    curve = project(ages)
    rotations = rotation_sections(context, {1: curve}, rate, planting_cost, annual_cost, price)
    summary = curve.summary(context.prob).rename_axis(["age", "quantity"])
    figures = {}
    if context.with_figures:
        grid = np.union1d(curve.rows, np.linspace(curve.rows[0], curve.rows[-1], AGES_DRAWN))
        with without_repeated_warnings():
            figure = plot_projection(project(grid), prob=context.prob)
        figures[f"The projection over age.{context.caveat}"] = figure
    shown = by_quantity(context, summary[summary.index.isin(_SHOWN, level="quantity")])
    title = f"The projection over age, with {percent(context.prob)} intervals"
    return [Section("curves", title, summary, shown=shown, figures=figures), *rotations]


FAMILY = Family(
    model=GrowthModel,
    example=packaged_example(__package__),
    report=GrowthReport,
    sections={"predict": predict, "curves": curves},
    fitted_first={"volume": "TreeEquation"},
)
