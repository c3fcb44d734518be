"""A result beside the fit's own: a table, with its words and figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from bayesmens.inference.display import format_cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Section:
    """A part of a report.

    Parameters
    ----------
    name
        One word, which names its CSV file.
    title
        Its heading.
    table
        Its numbers, unrounded.
    text
        Sentences to put above the table.
    shown
        What people see in place of ``table``, where another layout reads better.
    figures
        Plots by caption.
    """

    name: str
    title: str
    table: pd.DataFrame
    text: Sequence[str] = ()
    shown: pd.DataFrame | None = None
    figures: Mapping[str, "Figure"] = field(default_factory=dict)


def as_text(section: Section, most_rows: int) -> tuple[pd.DataFrame, str]:
    """The table that people see, rounded, and a note if it had to be cut short."""
    table = section.table if section.shown is None else section.shown
    note = f"The first {most_rows} of {len(table):,} rows." if len(table) > most_rows else ""
    return with_index_as_columns(table.iloc[:most_rows]).astype(object).map(format_cell), note


def with_index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Move the index into the first columns, unless it only counts the rows."""
    unnamed = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    return table.reset_index(drop=unnamed, allow_duplicates=True)
