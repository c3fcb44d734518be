"""From a table of logs to their shares of lumber and their predictors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing, warn
from bayesmens.tables.table import Array, Table

INTERCEPT = "intercept"


def variable_name(name: str) -> str:
    """A name that ArviZ and PyMC accept. They read the slash of a grade like "1/C" as a path."""
    return name.replace("/", "_")


def read_shares(table: Table, grades: Sequence[str]) -> Array:
    """Each log's share of its lumber by grade, with axes (log, grade)."""
    tally = np.column_stack([table.numbers(grade, non_negative=True) for grade in grades])
    totals = tally.sum(axis=1, keepdims=True)
    empty = table.index[totals[:, 0] == 0]
    if len(empty):
        raise DataError(
            f"A log with no lumber has no shares: {listing(grades)} are all zero in "
            f"row{'s' * (len(empty) > 1)} {listing(empty)} of the {table.name} table."
        )
    return tally / totals


def read_design(table: Table, predictors: Sequence[str]) -> Array:
    """A column of ones, and then the predictors."""
    return np.column_stack([np.ones(len(table)), *map(table.numbers, predictors)])


def warn_if_outside(design: Array, ranges: pd.DataFrame, rows: pd.Index) -> None:
    """Warn of logs beyond the least or greatest value that a predictor had in the fit."""
    for values, (name, least, most) in zip(design.T[1:], ranges.itertuples(), strict=True):
        outside = rows[(values < least) | (values > most)]
        if len(outside):
            warn(
                f"{name} is outside the fitted range, {least:g} to {most:g}, in "
                f"row{'s' * (len(outside) > 1)} {listing(outside)}: this is extrapolation."
            )
