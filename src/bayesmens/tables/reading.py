"""Read a table from a file, as field crews and spreadsheets save it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmens.errors import DataError, check_choice, warn
from bayesmens.tables.cells import UNCALCULATED, UNSETTLED, Column, is_label_name, plain_name
from bayesmens.tables.decoding import decode_text, read_bytes
from bayesmens.tables.delimited import SEPARATORS, split_text
from bayesmens.tables.fixed_width import split_fixed
from bayesmens.tables.formats import file_format, refuse_markup
from bayesmens.tables.grid import Origin, as_grid, first_rows, in_blocks, without_notes
from bayesmens.tables.headers import find_header, no_header, row_above, under_header
from bayesmens.tables.marks import Notation, ambiguity, settle_marks
from bayesmens.tables.options import whole_number
from bayesmens.tables.parquet import read_parquet
from bayesmens.tables.totals import rows_of_totals
from bayesmens.tables.unit_names import split_unit
from bayesmens.tables.workbooks import read_sheet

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
    keep_totals: bool = False,
) -> pd.DataFrame:
    """Read CSV, tab- or space-separated text, an Excel or OpenDocument workbook, or Parquet.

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
    keep_totals
        Read every row as data, even one that sums up others.

    Raises
    ------
    DataError
        If the file is missing, too large, not a table, or could be read in two ways.

    Warns
    -----
    DataWarning
        When subtotals, or last rows of sums, means or the like, are left out or suspected.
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
        keep_totals=keep_totals,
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
    keep_totals: bool = False,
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
    content = read_bytes(path)
    origin = Origin(Path(path).name)
    kind = file_format(content, origin.name)
    if kind == "parquet":
        if header or names or layout or sheet:
            raise DataError(
                f"{origin.name} is Parquet, to which header, names, layout and sheet do not apply."
            )
        return _from_parquet(content, Origin(origin.name, "row"), decimal, labels, missing)
    above: Sequence[str] = ()
    fractions: Mapping[int, Sequence[int]] = {}
    if kind != "text":
        grid, origin, fractions = read_sheet(content, kind, origin.name, sheet, role)
        separator = ""
        if not names:
            header, above = _sheet_header(grid, origin, header)
    elif layout is not None:
        text = decode_text(content, origin.name, encoding)
        names, rows = split_fixed(text, origin, layout, names)
        grid, separator, decimal = as_grid(in_blocks(rows), origin), "", "."
    else:
        text = decode_text(content, origin.name, encoding)
        refuse_markup(text, origin.name)
        width = len(names) if names else None
        blocks, separator, header, above = split_text(text, origin, separator, header, width)
        grid = as_grid(blocks, origin)
    if header is not None:
        body, names, units = under_header(grid, header, above)
    elif names and grid.columns[-1] < len(names):
        body = grid.reindex(columns=range(len(names)), fill_value="").astype("str")
        units = [""] * len(names)
    else:
        raise DataError(f"{origin.name} has {grid.columns[-1] + 1} columns, and fewer names.")
    notation = Notation(decimal, separator, [fractions.get(key, ()) for key in body.columns])
    written = without_notes(body).set_axis(names, axis=1)
    return _interpreted(written, origin, notation, units, labels, missing, keep_totals=keep_totals)


def _sheet_header(
    grid: pd.DataFrame, origin: Origin, header: int | None
) -> tuple[int, Sequence[str]]:
    """The header's row, and the cells above it."""
    if header is not None:
        if header not in grid.index:
            raise DataError(f"There are no column names in {origin.at(header)}: it is empty.")
        return header, ()
    rows = first_rows(grid)
    position = find_header(rows)
    if position is None:
        raise no_header(origin)
    above = dict(zip(grid.columns, row_above(rows, position), strict=False))
    return int(grid.index[position]), [above.get(i, "") for i in range(grid.columns[-1] + 1)]


def _from_parquet(
    content: bytes,
    origin: Origin,
    decimal: str | None,
    labels: Codes,
    missing: Codes | Mapping[str, Codes],
) -> FileTable:
    frame = read_parquet(content, origin)
    written = frame.astype("str").fillna("").set_axis(frame.index + 1)
    is_numeric = map(pd.api.types.is_numeric_dtype, frame.dtypes)
    marks = tuple("." if numeric else decimal or UNSETTLED for numeric in is_numeric)
    before = written.copy()
    _blank_codes(written, missing, origin)
    as_text = _named(written, labels, origin)
    for i in range(frame.shape[1]):
        cells = written.iloc[:, i]
        if i in as_text:
            frame.isetitem(i, cells.where(cells != "").array)
        elif (coded := (cells != before.iloc[:, i]).to_numpy()).any():
            frame.isetitem(i, frame.iloc[:, i].mask(coded))
    return FileTable(frame, written, marks, origin, ("",) * len(marks))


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
    found = found or [
        i
        for i, own in enumerate(written)
        if plain_name(split_unit(own)[0]) == plain_name(str(name))
    ]
    if not found:
        check_choice(f"column of {origin.name}:", name, list(written))
    return found


def _named(written: pd.DataFrame, names: Codes, origin: Origin) -> set[int]:
    return {i for name in _several(names) for i in _positions(written, name, origin)}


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


def _interpreted(
    written: pd.DataFrame,
    origin: Origin,
    notation: Notation,
    units: Sequence[str],
    labels: Codes,
    missing: Codes | Mapping[str, Codes],
    *,
    keep_totals: bool,
) -> FileTable:
    """From the cells below the header to numbers and labels."""
    names = list(written)
    as_text = _named(written, labels, origin)
    measured = [i for i, name in enumerate(names) if not (i in as_text or is_label_name(name))]
    settled = settle_marks(written, measured, notation)
    is_total = np.zeros(len(written), dtype=bool)
    if not keep_totals and len(written) > 2:
        cells = settled.written(written)
        is_total = rows_of_totals(cells, settled.columns, settled.likeliest(), origin)
    if len(names) == 1:
        _warn_of_gaps(written.index[~is_total], origin)
    if is_total.any() or missing != ():
        written = written[~is_total]
        _blank_codes(written, missing, origin)
        settled = settle_marks(written, measured, notation)
    typed = {}
    for i, (column, mark) in enumerate(zip(settled.columns, settled.marks, strict=True)):
        if mark == UNSETTLED and column.is_all_numbers():
            raise DataError(ambiguity(column, names[i], origin))
        if i in settled.guessed:
            warn(f"{ambiguity(column, names[i], origin)} It is read as thousands.")
        _warn_of_formulas(column, names[i], origin)
        typed[i] = column.text() if i in as_text else column.typed(names[i], mark)
    frame = pd.DataFrame(typed).set_axis(names, axis=1).reset_index(drop=True)
    return FileTable(frame, settled.written(written), tuple(settled.marks), origin, tuple(units))


def _warn_of_formulas(column: Column, name: str, origin: Origin) -> None:
    lines = column.cells.index[column.cells == UNCALCULATED]
    if len(lines):
        warn(
            f"Column {name!r} has formulas that were never calculated, in {origin.at(*lines)}, so "
            "it cannot be used. Open the workbook in a spreadsheet, recalculate and save it."
        )
