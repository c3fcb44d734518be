"""From a table of logs to their shares of lumber and their predictors."""

from collections.abc import Sequence

import numpy as np

from bayesmens.errors import DataError, listing
from bayesmens.tables.table import Array, Table

INTERCEPT = "intercept"


def read_shares(table: Table, grades: Sequence[str]) -> Array:
    """Each log's share of its lumber by grade, with axes (log, grade)."""
    tally = np.column_stack([table.numbers(grade, non_negative=True) for grade in grades])
    totals = tally.sum(axis=1, keepdims=True)
    if not totals.all():
        raise DataError(
            f"A log with no lumber has no shares: {listing(grades)} are all zero in "
            f"{table.where(totals[:, 0] == 0)}."
        )
    return tally / totals


def read_design(table: Table, predictors: Sequence[str]) -> Array:
    """A column of ones, and then the predictors."""
    return np.column_stack([np.ones(len(table)), *map(table.numbers, predictors)])
