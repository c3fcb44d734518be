"""Tables for other programs: CSV that a spreadsheet will not run, and JSON."""

import csv
import math
import os
from typing import Any

import pandas as pd

from bayesmens.presentation.sections import with_index_as_columns

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "＝", "＋", "－", "＠")


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table, unrounded, for a spreadsheet to open.

    Text that a spreadsheet would take for a formula, such as =1+1, gets an apostrophe in front.
    The file is UTF-8 with a byte-order mark, without which Excel garbles accents.
    """
    flat = _flattened(table)
    with open(path, "w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_STRINGS)
        writer.writerow(map(_inert, flat.columns))
        writer.writerows(map(_inert, row) for row in _plain_rows(flat))


def as_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table as strict JSON has it: an object for each row, and null for what is not finite."""
    flat = _flattened(table)
    return [
        {
            name: None if isinstance(cell, float) and math.isinf(cell) else cell
            for name, cell in zip(flat.columns, row, strict=True)
        }
        for row in _plain_rows(flat)
    ]


def _flattened(table: pd.DataFrame) -> pd.DataFrame:
    """One row of column names, with the index as the first columns."""
    names = ["_".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in table.columns]
    return with_index_as_columns(table.set_axis(names, axis=1)).rename(columns=str)


def _plain_rows(table: pd.DataFrame) -> list[list[Any]]:
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


def _inert(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    return f"'{cell}" if cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell
