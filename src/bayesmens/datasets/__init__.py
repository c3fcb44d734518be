"""Example tables that ship with the library."""

from pathlib import Path

import pandas as pd

from bayesmens.errors import check_choice
from bayesmens.tables import read_table

__all__ = ["describe", "load", "names"]

# Each table is NAME.csv, with its source and units in NAME.txt.
_FOLDER = Path(__file__).parent


def names() -> list[str]:
    """The names that `load` accepts. Simulated tables say so in their names."""
    return sorted(path.stem for path in _FOLDER.glob("*.csv"))


def describe(name: str) -> str:
    """What a table holds, its units and its source."""
    check_choice("dataset", name, names())
    return (_FOLDER / f"{name}.txt").read_text(encoding="utf-8").strip()


def load(name: str) -> pd.DataFrame:
    """An example table, with its description in ``attrs["description"]``.

    Examples
    --------
    >>> list(load("black_cherry"))
    ['dbh', 'height', 'volume']
    """
    description = describe(name)
    table = read_table(_FOLDER / f"{name}.csv")
    table.attrs["description"] = description
    return table
