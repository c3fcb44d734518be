"""Which of the point and the comma is a column's decimal mark."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmens.tables.cells import UNSETTLED, Column
from bayesmens.tables.grid import Origin


class Notation(NamedTuple):
    """What is known of how a file writes numbers, before its cells are looked at.

    ``separator`` is the one between the fields of a text file, and empty for a workbook.
    ``fractions`` has, for each column of a workbook, the rows of true numbers that have a point.
    """

    decimal: str | None
    separator: str
    fractions: Sequence[Sequence[int]]


class Settled(NamedTuple):
    """The columns, each written with one mark. ``guessed`` are those that deserve a warning."""

    columns: list[Column]
    marks: list[str]
    guessed: set[int]

    def written(self, like: pd.DataFrame) -> pd.DataFrame:
        """The columns' cells, under the names of ``like``."""
        cells = pd.DataFrame({i: column.cells for i, column in enumerate(self.columns)})
        return cells.set_axis(like.columns, axis=1)

    def likeliest(self) -> list[str]:
        """The marks, with the better reading in place of one that is unsettled."""
        return [
            mark or _likelier_mark(column)
            for column, mark in zip(self.columns, self.marks, strict=True)
        ]


def settle_marks(written: pd.DataFrame, measured: Sequence[int], notation: Notation) -> Settled:
    """Every column's mark, from the ``measured`` ones. True numbers say nothing about text."""
    columns = [Column(cells) for _, cells in written.items()]
    is_true = [written.index.isin(rows) for rows in notation.fractions]
    texts = {
        i: Column(columns[i].cells[~is_true[i]]) if is_true[i].any() else columns[i]
        for i in ([] if notation.decimal else measured)
    }
    found = _decimal_marks(texts, notation.separator)
    usual = notation.decimal or ("," if "," in found.values() else ".")
    marks = [found.get(i, usual) for i in range(len(columns))]
    guessed = set()
    for i, column in enumerate(columns):
        if marks[i] == UNSETTLED and _ambiguous_marks(texts[i]) == {","} and np.any(is_true):
            marks[i] = "."  # text such as 1,250 in a workbook whose other numbers are true ones
            if not _looks_like_thousands(texts[i]):
                guessed.add(i)
        if marks[i] == "." or not is_true[i].any():
            continue
        if not column.cells[~is_true[i]].str.contains("[.,]").any() or i not in measured:
            marks[i] = "."
        elif marks[i] == ",":
            with_comma = column.cells.str.replace(".", ",", regex=False)
            columns[i] = Column(column.cells.mask(is_true[i], with_comma))
    return Settled(columns, marks, guessed)


def ambiguity(column: Column, name: str, origin: Origin) -> str:
    """What to tell the user of a column whose mark is not settled."""
    cells = column.ambiguous()
    return (
        f"{cells.iloc[0]!r} in column {name!r}, {origin.at(cells.index[0])}, is ambiguous: its "
        "mark could be a decimal one or a thousands separator. Give decimal='.' or decimal=','."
    )


def _likelier_mark(column: Column) -> str:
    is_point = "." in _ambiguous_marks(column)
    return "," if is_point == _looks_like_thousands(column) else "."


def _decimal_marks(columns: Mapping[int, Column], separator: str) -> dict[int, str]:
    """Each column's decimal mark, or `UNSETTLED` where the file does not show it."""
    evidence = {key: column.evidence() for key, column in columns.items()}
    in_file = {mark for counts in evidence.values() for mark in counts if counts[mark]}
    marks = {}
    for key, column in columns.items():
        counts, written = evidence[key], _ambiguous_marks(column)
        if any(counts.values()) or not written:
            marks[key] = "," if counts[","] > counts["."] else "."
            continue
        mark = _mark_from_context(written, in_file, separator)
        marks[key] = UNSETTLED if mark in written and _looks_like_thousands(column) else mark
    return marks


def _ambiguous_marks(column: Column) -> set[str]:
    """The marks in those of a column's cells that could be read in two ways."""
    cells = column.ambiguous()
    return {mark for mark in ".," if cells.str.contains(mark, regex=False).any()}


def _looks_like_thousands(column: Column) -> bool:
    """Whether a column is like 850, 920, 1.240, whose cells with no mark dwarf those with one."""
    point, comma = column.numbers(".")[0], column.numbers(",")[0]
    plain = point[(point == comma) & (point > 0)]
    marked = np.minimum(np.abs(point), np.abs(comma))[np.abs(point - comma) > 0]
    if not len(plain) or not len(marked):
        return False
    # Whole numbers are rare among values written to three places, so a few suffice.
    return bool(plain.max() > 10 * marked.min() or plain.max() >= max(100, 2 * marked.min()))


def _mark_from_context(written: set[str], in_file: set[str], separator: str) -> str:
    usual = "," if separator == ";" else "."
    if written == {usual} and (usual in in_file or not in_file):
        return usual
    if len(in_file) != 1 or (separator == ";" and in_file == {"."} and written != {"."}):
        return UNSETTLED
    return next(iter(in_file))
