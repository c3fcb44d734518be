"""Read a table from a file, as field crews and spreadsheets save it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmens.errors import DataError, check_choice, warn
from bayesmens.tables.cells import Column, decimal_marks, is_label_name, plain_name
from bayesmens.tables.decoding import decode_text, read_bytes
from bayesmens.tables.delimited import SEPARATORS, no_header, split_text
from bayesmens.tables.fixed_width import split_fixed
from bayesmens.tables.grid import (
    Origin,
    as_grid,
    find_header,
    first_rows,
    in_blocks,
    under_header,
    without_notes,
    without_totals,
)
from bayesmens.tables.options import whole_number
from bayesmens.tables.workbooks import is_workbook, read_sheet

type Codes = Sequence[str | float] | str | float


@dataclass(frozen=True, eq=False)
class FileTable:
    """A file's table, with what `Table` needs to keep its labels and to name its lines.

    ``written`` holds the cells as text, indexed by line; ``decimals`` has each column's mark,
    and ``units`` its cell in a row of units.
    """

    frame: pd.DataFrame
    written: pd.DataFrame
    decimals: tuple[str, ...]
    origin: Origin
    units: tuple[str, ...]

    def rows(self, positions: NDArray[np.intp]) -> "FileTable":
        """Some of the rows, which keep their lines."""
        return replace(self, frame=self.frame.iloc[positions], written=self.written.iloc[positions])


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    names: Sequence[str] | None = None,
    labels: Sequence[str] = (),
    missing: Codes | Mapping[str, Codes] = (),
    layout: str | None = None,
) -> pd.DataFrame:
    """Read CSV, tab- or space-separated text, or an Excel workbook.

    The encoding, separator, decimal mark and header are worked out from the file. Titles, empty
    rows, a row of units and stray spaces are passed over. Labels such as 007, 9-5 and NA stay text.
    The options settle what a file leaves ambiguous; the error then names the one to give.

    Parameters
    ----------
    path
        A file of at most 250 MB and 50 million cells.
    sheet
        The name of a workbook's sheet, where several hold tables.
    encoding
        A code page other than the Western European one, such as "cp1251".
    separator
        ",", ";", "|", a tab, or " " for runs of spaces.
    decimal
        "." or ",".
    header
        The line of the column names, counting from 1.
    names
        The column names of a file that has none.
    labels
        Further columns to keep as text.
    missing
        Further codes for a missing value, such as -999; or a dict of them by column.
    layout
        A fixed-width format of Jayaraman (1996): "sample" (with ``names``), "treevol_billets",
        "treevol_trees", "treebiom_discs" or "treebiom_trees". Billet lengths are given in metres.

    Raises
    ------
    DataError
        If the file is missing, too large, not a table, or could be read in two ways.

    Warns
    -----
    DataWarning
        When a row of totals is left out.
    """
    return read_file(
        path,
        sheet=sheet,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        header=header,
        names=names,
        labels=labels,
        missing=missing,
        layout=layout,
    ).frame


def read_file(
    path: str | os.PathLike[str],
    role: str = "",
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    names: Sequence[str] | None = None,
    labels: Sequence[str] = (),
    missing: Codes | Mapping[str, Codes] = (),
    layout: str | None = None,
) -> FileTable:
    """`read_table`, keeping the cells as written. A sheet named like ``role`` is the default."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"A table is read from a path, not from a {type(path).__name__}.")
    for option, value, known in (("separator", separator, SEPARATORS), ("decimal", decimal, ".,")):
        if value is not None and value not in tuple(known):
            raise DataError(f"{option} must be one of {tuple(known)}, not {value!r}.")
    if header is not None:
        header = whole_number("header", header, at_least=1)
        if names is not None or layout is not None:
            raise DataError("names= and layout= are for a file with no header: leave out header=.")
    names = None if names is None else [str(name) for name in _several(names)]
    content, origin = read_bytes(path), Origin(Path(path).name)
    if is_workbook(content):
        grid, origin = read_sheet(content, origin.name, sheet, role)
        separator, header = "", None if names else _sheet_header(grid, origin, header)
    elif layout is not None:
        text = decode_text(content, origin.name, encoding)
        names, rows = split_fixed(text, origin, layout, names)
        grid, separator, decimal = as_grid(in_blocks(rows), origin), "", "."
    else:
        text = decode_text(content, origin.name, encoding)
        width = len(names) if names else None
        blocks, separator, header = split_text(text, origin, separator, header, width)
        grid = as_grid(blocks, origin)
    if header is not None:
        names, body = under_header(grid, header)
    elif names and grid.columns[-1] < len(names):
        body = grid.reindex(columns=range(len(names)), fill_value="").astype("str")
    else:
        raise DataError(f"{origin.name} has {grid.columns[-1] + 1} columns, and fewer names.")
    written = without_totals(without_notes(body), origin).set_axis(names, axis=1)
    _blank_codes(written, missing, origin)
    if len(names) == 1:
        _warn_of_gaps(written.index, origin)
    return _typed(written, origin, separator, decimal, labels)


def _sheet_header(grid: pd.DataFrame, origin: Origin, header: int | None) -> int:
    if header is not None:
        if header not in grid.index:
            raise DataError(f"There are no column names in {origin.at(header)}: it is empty.")
        return header
    position = find_header(first_rows(grid))
    if position is None:
        raise no_header(origin)
    return int(grid.index[position])


def _warn_of_gaps(lines: pd.Index, origin: Origin) -> None:
    gaps = lines[:-1][lines[1:] - lines[:-1] > 1] + 1
    if len(gaps):
        warn(
            f"Passed over the empty {origin.at(*gaps)}. In a table of one column, write NA if a "
            "value is missing there."
        )


def _several(given: Codes) -> Sequence[str | float]:
    return [given] if isinstance(given, str | int | float) else given


def _positions(written: pd.DataFrame, name: object, origin: Origin) -> list[int]:
    found = [i for i, own in enumerate(written) if plain_name(own) == plain_name(str(name))]
    if not found:
        check_choice(f"column of {origin.name}:", name, list(written))
    return found


def _blank_codes(
    written: pd.DataFrame, missing: Codes | Mapping[str, Codes], origin: Origin
) -> None:
    """Empty the cells that hold the user's codes; -999 also matches -999.00."""
    by_column = missing if isinstance(missing, Mapping) else dict.fromkeys(written, missing)
    for name, given in by_column.items():
        codes = list(_several(given))
        for i in _positions(written, name, origin) if codes else ():
            cells = written.iloc[:, i]
            values = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
            numbers = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna()
            written.isetitem(i, cells.mask(cells.isin(map(str, codes)) | values.isin(numbers), ""))


def _typed(
    written: pd.DataFrame, origin: Origin, separator: str, decimal: str | None, labels: Codes
) -> FileTable:
    names = list(written)
    as_text = {i for name in _several(labels) for i in _positions(written, name, origin)}
    columns = {i: Column(written.iloc[:, i]) for i in range(len(names))}
    measured = {i: c for i, c in columns.items() if not (i in as_text or is_label_name(names[i]))}
    found = {} if decimal else decimal_marks(measured, separator)
    marks, typed = [], {}
    for i, column in columns.items():
        mark = found.get(i, decimal or ("," if "," in found.values() else "."))
        if mark is None:
            cells = column.ambiguous()
            raise DataError(
                f"{cells.iloc[0]!r} in column {names[i]!r}, {origin.at(cells.index[0])}, is "
                "ambiguous: its mark could be a decimal one or a thousands separator. "
                "Give decimal='.' or decimal=','."
            )
        marks.append(mark)
        typed[i] = column.text() if i in as_text else column.typed(names[i], mark)
    frame = pd.DataFrame(typed).set_axis(names, axis=1).reset_index(drop=True)
    return FileTable(frame, written, tuple(marks), origin, ("",) * len(names))
