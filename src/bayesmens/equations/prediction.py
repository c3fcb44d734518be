"""Predictions for trees, from the posterior or from the priors."""

from functools import partial

import numpy as np

from bayesmens.equations.curves import Curves
from bayesmens.equations.data import group_directions, power_prior, read_predictors, reference_size
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.forms import Trees
from bayesmens.errors import warn
from bayesmens.inference.prediction import (
    INDEPENDENT_ROWS,
    Prediction,
    PredictOptions,
    prediction_rows,
)
from bayesmens.inference.priors import draw_prior
from bayesmens.inference.run import stream
from bayesmens.tables.options import whole_number
from bayesmens.tables.table import Array, Table


def predict_trees(
    model: EquationDescription,
    curves: Curves,
    table: Table,
    trees: Trees,
    shape: tuple[int, int],
    options: PredictOptions,
) -> Prediction:
    """The prediction that ``curves`` make for a table whose predictors are ``trees``."""
    labels = None if model.group is None else table.labels(model.group)
    name = model.response
    return Prediction(
        rows=prediction_rows(table.index),
        options=options,
        simulate=partial(_simulate, curves, name, trees, labels, options.target, options.seed),
        shape=shape,
        quantities=(name,),
        additive=() if model.response_measure == "height" else (name,),
        caveat=INDEPENDENT_ROWS if model.group is None else "",
    )


def predict_from_priors(
    model: EquationDescription, table: Table, shape: tuple[int, int], options: PredictOptions
) -> Prediction:
    """Predictions from parameters drawn from their priors."""
    form = model.equation_form
    chains = whole_number("chains", shape[0], at_least=1)
    draws = whole_number("draws", shape[1], at_least=1)
    trees = read_predictors(form, table)
    rng = stream(options.seed, "prior")

    def drawn(*names: str) -> Array:
        return np.stack([draw_prior(n, model.priors.get(n), rng, chains * draws) for n in names])

    power: Array | float | None = model.fixed_power
    if power is None:
        power = draw_prior("variance_power", power_prior(model), rng, chains * draws)
    curves = Curves(
        form=form,
        coefficients=drawn(*form.coefficients),
        sigma=drawn("sigma")[0],
        power=power,
        reference_size=reference_size(model, trees),
        directions=group_directions(model, trees) if model.group else None,
        group_sds=drawn(*model.group_sd_rows) if model.group else None,
    )
    return predict_trees(model, curves, table, trees, (chains, draws), options)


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
    labels: Array | None,
    target: str,
    seed: int,
    rows: slice,
    rng: np.random.Generator,
) -> dict[str, Array]:
    block = {column: values[rows, None] for column, values in trees.items()}
    if labels is not None:
        curves = curves.for_groups(labels[rows], seed)
    with np.errstate(over="ignore"):  # a log form on very few trees; the summary says so
        if target == "new":
            return {name: curves.new(block, rng)}
        return {name: curves.mean(block) if target == "mean" else curves.median(block)}
