"""From a table of logs to their shares of lumber and their predictors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesmens.errors import DataError, listing
from bayesmens.grades.description import GradeDescription
from bayesmens.tables.table import Array, Table


class Logs(NamedTuple):
    """``design`` has axes (log, term), and ``shares`` (log, grade)."""

    design: Array
    shares: Array

    @property
    def centre(self) -> Array:
        """The predictors' mean, after a zero for the intercept."""
        return np.append(0, self.design[:, 1:].mean(axis=0))


def read_logs(model: GradeDescription, table: Table) -> Logs:
    """The logs to fit."""
    return Logs(read_design(table, model.predictors), read_shares(table, model.grades))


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
