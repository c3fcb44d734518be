"""A tree list's own columns: dbh or girth, count and broken; and the rows that mark empty plots.

A column named girth, count or broken may hold something else. If it does not parse, it is left
alone with a warning.
"""

import math

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, warn
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_status import NO, YES

_SIZES = ("dbh", "girth", "height", "volume")
_NOT_READ = "The column is not read."


def read_counts(trees: Table, plot: Array) -> Array:
    """The trees that each row stands for. A blank is one."""
    ones = np.ones(len(trees))
    if not _holds_amounts(trees, "count", f"{_NOT_READ} Each row is one tree."):
        return ones
    count = trees.numbers("count", allow_blank=True)
    by_plot = pd.Series(ones).groupby(plot)
    rows, running = by_plot.transform("size").to_numpy(), by_plot.cumsum().to_numpy()
    only_numbers = np.all(count == rows) or np.all(count == running) or np.all(np.diff(count) == 1)
    if np.sum(rows > 1) > 5 and only_numbers:
        warn(
            f"Column 'count' of the {trees.name} table only numbers the rows. "
            f"{_NOT_READ} Each row is one tree."
        )
        return ones
    return np.where(np.isnan(count), ones, count)


def marker_rows(trees: Table, is_alone: Array) -> Array:
    """Rows that only say that their plot was visited and had no trees.

    Such a row has no size. It is the only row of its plot, or has an expansion of zero.
    """
    sizeless = np.full(len(trees), trees.holds("dbh") or trees.holds("girth"))
    for column in filter(trees.holds, _SIZES):
        values, is_text = trees.peek(column)
        sizeless &= ~is_text & (np.isnan(values) | (values == 0))
    no_stems = np.zeros(len(trees), dtype=bool)
    if trees.holds("expansion"):
        no_stems = trees.peek("expansion")[0] == 0
        trees.subset(no_stems).numbers("expansion")  # so that a fit's data keep the marker
    markers = sizeless & (is_alone | no_stems)
    if trees.holds("species"):
        species = trees.peek_labels("species")
        trees.warn_of(
            markers & ~no_stems & np.isin(species, list({*species[~markers]} - {""})),
            "species",
            "names a species, but no tree is measured on that plot,",
            "The plot is taken as empty. If it has a tree, give its dbh.",
        )
    return markers


def read_dbh(trees: Table) -> Array:
    """The dbh, or girth / π where there is none."""
    if not trees.has("dbh") and trees.has("girth"):
        return _required(trees, "girth") / math.pi
    if not _holds_amounts(trees, "girth", _NOT_READ):
        return _required(trees, "dbh")
    dbh, is_text = trees.peek("dbh")
    by_girth = np.isnan(dbh) & ~is_text & (trees.peek("girth")[0] > 0)
    dbh = np.empty(len(trees))
    dbh[~by_girth] = _required(trees.subset(~by_girth), "dbh")
    if by_girth.any():
        dbh[by_girth] = trees.subset(by_girth).numbers("girth") / math.pi
    return dbh


def read_broken(trees: Table) -> Array:
    """Whether each tree's top is broken. A blank is no."""
    if not trees.has("broken"):
        return np.zeros(len(trees), dtype=bool)
    values, is_text = trees.peek("broken")
    words = np.array([label.casefold() for label in trees.peek_labels("broken")], dtype=object)
    broken = (values == 1) | np.isin(words, [*YES, "b", "broken"])
    is_whole = (values == 0) | np.isin(words, NO) | (np.isnan(values) & ~is_text)
    if (unclear := ~broken & ~is_whole).any():
        remedy = f"{_NOT_READ} Every tree is taken as whole."
        trees.warn_of(unclear, "broken", "is neither yes nor no", remedy)
        return np.zeros(len(trees), dtype=bool)
    trees.remember("broken", broken.astype(float))
    return broken


def _holds_amounts(trees: Table, column: str, otherwise: str) -> bool:
    if not trees.has(column):
        return False
    values, is_text = trees.peek(column)
    wrong = is_text | (values < 0) | np.isinf(values)
    trees.warn_of(wrong, column, "is not a number of zero or more", otherwise)
    return not wrong.any()


def _required(trees: Table, column: str) -> Array:
    try:
        return trees.numbers(column, positive=True)
    except DataError as error:
        if not trees.holds(column) or (trees.peek(column)[0] < 0).any():
            raise
        raise DataError(f"{error} Leave out dead or missing trees with exclude=.") from None
