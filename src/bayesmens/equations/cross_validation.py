"""Score an equation on trees, and on whole groups, that it has not seen."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmens.equations.checks import checked_felled
from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.covariates import Covariate
from bayesmens.inference.cross_validation import (
    CrossValidation,
    HeldOut,
    assign_folds,
    cross_validate,
    held_out_rows,
)
from bayesmens.inference.grouping import checked_group, group_factors
from bayesmens.inference.model import Model
from bayesmens.inference.prediction import prediction_rows
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array, Table, TableLike


def cross_validate_equation(
    model: Any, source: TableLike, by: str | None, folds: int, run: Run, client: Any
) -> CrossValidation:
    """Hold out the groups of ``by``, or single trees. ``model`` is a `TreeEquation`."""
    (whole,) = model.open_tables(source)
    table, trees = checked_felled(model, whole)
    checked = table.checked()  # before ``by`` is read as labels, for it may be a covariate too
    rows = prediction_rows(table.index).to_numpy()
    groups = rows if by is None else _held_out_groups(by, table)
    fold_of = assign_folds(groups, folds, run)
    is_scored = _can_be_predicted(table, trees.covariates, fold_of)
    predict = partial(
        _predict_fold,
        replace(model, exclude=None),
        checked,
        trees.response,
        rows,
        groups,
        is_scored,
    )
    return cross_validate(predict, groups, folds, run, client=client, row_word="tree")


def _held_out_groups(by: object, table: Table) -> Array:
    if not isinstance(by, str):
        raise DataError(f"by must name a column, or nested ones as in 'stand/plot', not {by!r}.")
    return group_factors(checked_group(by), table)[-1].labels(table)


def _can_be_predicted(table: Table, covariates: tuple[Covariate, ...], fold_of: Array) -> Array:
    """False for a tree whose covariate has a label that no other fold has."""
    possible = np.ones(len(table), dtype=bool)
    for covariate in covariates:
        if not covariate.labels:
            continue
        labels = table.labels(covariate.column)
        alone = pd.Series(fold_of).groupby(labels).transform("nunique").to_numpy() == 1
        if alone.any():
            warn(
                f"Only one fold has the {covariate.column} {listing(set(labels[alone]))}, so the "
                f"others cannot predict it, and {table.where(alone)} cannot be scored."
            )
        possible &= ~alone
    return possible


def _predict_fold(
    model: Model[Any, Any],
    table: pd.DataFrame,
    response: Array,
    rows: Array,
    groups: Array,
    is_scored: Array,
    is_held_out: Array,
    run: Run,
) -> list[HeldOut]:
    scored = is_held_out & is_scored
    if not scored.any():
        return []
    prediction = model.sample(run, table[~is_held_out]).predict(table[scored], seed=run.seed)
    observed = {prediction.quantities[0]: response[scored]}
    return held_out_rows(prediction, observed, rows[scored], groups[scored])
