"""Which rows of a table of billets, sections or discs belong to one tree."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing, warn
from bayesmens.tables.table import Array, Table

PLACES = ("site", "stand", "plot", "subplot")


def key_columns(*tables: Table) -> list[str]:
    """``tree``, after each place within which one of the tables numbers its trees afresh."""
    places = [name for name in PLACES if any(_splits_a_tree(table, name) for table in tables)]
    return [*places, "tree"]


def with_stem(table: Table, key: list[str], *, restarts: bool = False) -> list[str]:
    """Add ``stem`` if a forked tree's stems have their own dbh, or their own run of heights."""
    if not _splits_a_tree(table, "stem"):
        return key
    own_dbh = table.holds("dbh") and _varies(table.peek("dbh")[0], _codes(table, key)).any()
    return [*key, "stem"] if own_dbh or restarts else key


def keys_of(table: Table, key: Sequence[str]) -> pd.MultiIndex:
    """Each row's tree."""
    labels = [table.labels(name, allow_blank=name == "stem") for name in key]
    return pd.MultiIndex.from_arrays(labels, names=key)


def names_of(trees: pd.DataFrame) -> Array:
    """What messages call each of the `trees_of` a table: "7", or "north/7" within a plot."""
    key = [name for name in (*PLACES, "tree", "stem") if name in trees]
    if trees["tree"].is_unique:
        key = ["tree"]
    return np.array(["/".join(labels) for labels in trees[key].to_numpy()], dtype=object)


def trees_of(table: Table, key: Sequence[str], keep: Sequence[str]) -> tuple[Array, pd.DataFrame]:
    """Each row's tree number, and a row for each tree with the columns that describe it."""
    if isinstance(keep, str):
        raise DataError(f"keep must be a list of columns, such as [{keep!r}].")
    codes, keys = keys_of(table, key).factorize()
    trees = keys.to_frame(index=False, name=list(key))
    for name in filter(table.has, ("dbh", "height")):
        # Crews often write a tree's size on its first row only, or miscopy it on another.
        sizes = table.numbers(name, positive=True, allow_blank=True)
        trees[name] = pd.Series(sizes).groupby(codes).median().to_numpy()
        if (varies := _varies(sizes, codes)).any():
            warn(
                f"The {name} of trees {listing(names_of(trees)[varies])} differs between their "
                "rows, so each takes its median. If different trees share a number, tell them "
                "apart in a column 'plot' or 'stem'."
            )
    first = np.unique(codes, return_index=True)[1]
    for name in keep:
        if name not in trees:
            values = table.labels(name)
            trees[name] = values[first]
            table.refuse(values != values[first][codes], name, "changes within a tree")
    return codes, trees


def warn_of_recurring_numbers(table: Table, codes: Array) -> None:
    """Warn where the whole list of trees starts again, as it does in a second plot."""
    starts = np.diff(codes, prepend=-1) != 0
    blocks = codes[starts]
    again = pd.Series(blocks).duplicated().to_numpy()
    # Rows in the order of their billets' numbers come one to a block, and are no such list.
    if again.sum() >= 2 and len(blocks) < len(codes) / 1.5 and not table.holds("dbh"):
        table.warn_of(
            again[np.cumsum(starts) - 1],
            "tree",
            "comes back to earlier trees",
            "Those rows are added to them. If they are of another plot, say so in a column 'plot'.",
        )


def _codes(table: Table, key: Sequence[str]) -> Array:
    return keys_of(table, key).factorize()[0]


def _splits_a_tree(table: Table, column: str) -> bool:
    if not table.holds(column):
        return False
    labels = table.peek_labels(column)
    written = labels != ""
    return bool(_varies(labels[written], table.peek_labels("tree")[written]).any())


def _varies(values: Array, trees: Array) -> Array:
    return (pd.Series(values).groupby(trees).nunique() > 1).to_numpy()
