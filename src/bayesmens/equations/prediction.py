"""Predictions for a table of trees, from an equation's curves."""

from functools import partial

import numpy as np

from bayesmens.equations.context import TreeContext
from bayesmens.equations.curves import Curves
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.forms import Trees
from bayesmens.errors import warn
from bayesmens.inference.prediction import (
    INDEPENDENT_ROWS,
    Prediction,
    PredictOptions,
    prediction_rows,
)
from bayesmens.inference.tree_prediction import TreePrediction
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_options import Exclusions


def predict_trees(
    model: EquationDescription,
    curves: Curves,
    table: Table,
    trees: Trees,
    context: TreeContext,
    shape: tuple[int, int],
    options: PredictOptions,
    exclude: Exclusions | None = None,
) -> Prediction:
    """The prediction that ``curves`` make for a table whose predictors are ``trees``."""
    name = model.response
    return TreePrediction(
        rows=prediction_rows(table.index),
        options=options,
        simulate=partial(_simulate, curves, name, trees, context, options.target, options.seed),
        shape=shape,
        quantities=(name,),
        additive=() if model.response_measure == "height" else (name,),
        caveat=INDEPENDENT_ROWS if model.group is None else "",
        trees=table,
        exclude=exclude,
    ).about(table, lambda _: model.response_unit)


def is_not_positive(model: EquationDescription, location: Array) -> Array:
    """Where a straight or square-root form has run through zero."""
    return (location <= 0) & (model.equation_form.transform != "log")


def warn_if_not_positive(model: EquationDescription, location: Array, table: Table) -> None:
    """Warn where a straight or square-root form has run through zero."""
    if (wrong := is_not_positive(model, location)).any():
        warn(
            f"The equation is not positive for {table.where(wrong)}, "
            f"so its {model.response} there means nothing. A log form stays positive."
        )


def _simulate(
    curves: Curves,
    name: str,
    trees: Trees,
    context: TreeContext,
    target: str,
    seed: int,
    rows: slice,
    rng: np.random.Generator,
) -> dict[str, Array]:
    block = {column: values[rows, None] for column, values in trees.items()}
    curves = curves.at(context, rows, seed)
    with np.errstate(over="ignore"):  # a log form on very few trees; the summary says so
        if target == "new":
            return {name: curves.new(block, rng)}
        return {name: curves.mean(block) if target == "mean" else curves.median(block)}
