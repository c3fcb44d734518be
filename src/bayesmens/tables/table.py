"""From a user's table to checked arrays."""

import copy
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmens.errors import DataError, listing, plural, suggestion, warn
from bayesmens.tables.cells import UNCALCULATED, UNSETTLED, Column, is_number, plain_name
from bayesmens.tables.frames import ForeignFrame, as_frame
from bayesmens.tables.labels import as_label, doubt_about, fill_down_hint, label_names
from bayesmens.tables.marks import ambiguity
from bayesmens.tables.reading import FileTable, read_file
from bayesmens.tables.unit_names import split_unit, stated_unit

type Path = str | os.PathLike[str]
type TableLike = pd.DataFrame | ForeignFrame | Mapping[str, Any] | Path | FileTable | Table
type Array = NDArray[Any]


_READING_OPTION = re.compile(r"\b(sheet|encoding|decimal|header|names|layout|keep_totals)=")
_THROUGH_READER = (
    "Such options belong to bm.read_table: pass bm.read_table(path, ...) in place of the path."
)


class Table:
    """A table whose columns are asked for by the library's names, and checked on the way out.

    Parameters
    ----------
    source
        A pandas, polars or Arrow frame, a dict of columns, or a path. Messages about a file name
        its lines.
    name
        What the table holds, for messages: "trees", "plots".
    columns
        The library's names to the user's.
    allow_empty
        Whether a table with no rows is legal.
    """

    def __init__(
        self,
        source: TableLike,
        name: str,
        columns: Mapping[str, str] | None = None,
        *,
        allow_empty: bool = False,
    ) -> None:
        self.name = name
        if isinstance(source, Table):
            source = source.source
        if isinstance(source, str | os.PathLike):
            source = _read(source, name)
        self._file = source if isinstance(source, FileTable) else None
        self._frame = self._file.frame if self._file else as_frame(source, name)
        self._renamed = dict(columns or {})
        self._used: dict[str, Array] = {}
        self._part_of: tuple[Table, Array] | None = None
        if not len(self._frame) and not allow_empty:
            raise DataError(f"The {name} table{self._in_file()} has no rows.")

    def __len__(self) -> int:
        return len(self._frame)

    @property
    def index(self) -> pd.Index:
        """The rows, as predictions name them. Messages name them by `where`."""
        return self._frame.index

    @property
    def source(self) -> pd.DataFrame | FileTable:
        """What was read, from which another `Table` can be made without reading it again."""
        return self._file or self._frame

    @property
    def headers(self) -> list[str]:
        """The columns' names, as the user has them."""
        return [str(name) for name in self._frame.columns]

    @property
    def columns_read(self) -> list[str]:
        """The library's names of the columns that have been read so far."""
        return list(self._used)

    def subset(self, chosen: Array) -> "Table":
        """Some rows, from a mask or positions. The values of the others are never checked.

        Messages name the same lines or rows as before. What is read from the subset also enters
        this table's `checked`, with blanks in the other rows.
        """
        positions = np.arange(len(self))[np.asarray(chosen)]
        file = self._file.rows(positions) if self._file else None
        part = copy.copy(self)
        vars(part).update(
            _file=file, _frame=self._frame.iloc[positions], _used={}, _part_of=(self, positions)
        )
        return part

    def holds(self, column: str) -> bool:
        """As `has`, but with no warning about a column that ``columns=`` passes over."""
        return self._position(column) is not None

    def has(self, column: str) -> bool:
        """Whether the table has this column."""
        found = self.holds(column)
        if not found and column in self._renamed and column in self._frame.columns:
            warn(
                f"Column {column!r} of the {self.name} table is not read, because columns= calls "
                f"it {self._renamed[column]!r}."
            )
        return found

    def numbers(
        self,
        column: str,
        *,
        positive: bool = False,
        non_negative: bool = False,
        allow_blank: bool = False,
    ) -> Array:
        """A column as finite floats, with NaN for blanks if they are allowed.

        True and False are 1 and 0, except in a column that must be ``positive``.
        """
        values, is_text = self._parsed(column, truths=not positive)
        if is_text.any():
            self._refuse_formulas(column)
            self._refuse_ambiguous(column)
            self.refuse(is_text, column, "has text where a number is needed")
        self.refuse(np.isinf(values), column, "is infinite")
        if not allow_blank:
            self._refuse_blanks(np.isnan(values), column)
        if positive:
            self.refuse(values <= 0, column, "must be above zero, but is zero or negative")
        if non_negative:
            self.refuse(values < 0, column, "is negative")
        self.remember(column, values)
        return values

    def parses(self, column: str) -> bool:
        """Whether the column is there and holds only numbers and blanks. Nothing is refused."""
        return self.holds(column) and not self.peek(column)[1].any()

    def peek(self, column: str) -> tuple[Array, Array]:
        """A column's numbers, NaN for blanks and text, and which rows are text.

        Nothing is checked, and the column does not count as read.
        """
        return self._parsed(column, truths=True)

    def is_numeric(self, column: str) -> bool:
        """Whether a column holds measurements: mostly numbers, and not marked as categories."""
        cells = self._cells(column)
        if isinstance(cells.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(cells):
            return False
        if pd.api.types.is_numeric_dtype(cells):
            return True
        # In a file, a mistyped cell makes text of its column, and `numbers` will name that cell.
        written = cells.dropna().astype(str).map(is_number)
        if self._file and self._part_of and written.all():
            return self._part_of[0].is_numeric(column)
        return self._file is not None and 0.5 < written.mean() < 1

    def optional_numbers(self, column: str, *, allow_zero: bool = False) -> Array:
        """A column of sizes that may have blanks or be absent."""
        if not self.has(column):
            return np.full(len(self), np.nan)
        return self.numbers(column, positive=not allow_zero, non_negative=True, allow_blank=True)

    def labels(self, column: str, *, allow_blank: bool = False) -> Array:
        """A column as text, each cell through `as_label`. A blank, if allowed, is ""."""
        values = self.peek_labels(column)
        self._refuse_formulas(column)
        if not allow_blank:
            self._refuse_blanks(values == "", column)
        if column not in self._used and (doubt := doubt_about(self._written(column))):
            warn(f"Column {self._title(column)} of the {self.name} table {doubt}")
        self.remember(column, values)
        return values

    def peek_labels(self, column: str) -> Array:
        """As `labels`, with "" for a blank, but nothing is checked or counted as read."""
        written = self._written(column)
        try:
            codes, distinct = pd.factorize(written)
        except TypeError:  # cells that hold lists, dicts or shapes
            codes, distinct = pd.factorize(written.map(str, na_action="ignore"))
        # A blank has code -1, which picks the empty label added last.
        values = np.array([*label_names(distinct), ""], dtype=object)[codes]
        blank = self._cells(column).isna().to_numpy()
        if not blank.all():  # NA is a blank among numbers, but by itself may be a name
            values[blank] = ""
        return values

    def groups(self, column: str) -> tuple[Array, tuple[str, ...]]:
        """Each row's group number, and the groups' labels in order of appearance."""
        codes, distinct = pd.factorize(self.labels(column))
        return codes, tuple(distinct)

    def refuse(self, wrong: Array, column: str, problem: str) -> None:
        """Raise a `DataError` that names the column and the rows, if any row is ``wrong``."""
        if np.any(wrong):
            raise DataError(self._message(wrong, column, problem))

    def warn_of(self, rows: Array, column: str, problem: str, remedy: str = "") -> None:
        """As `refuse`, but a warning, which ends with the sentence ``remedy``."""
        if np.any(rows):
            warn(f"{self._message(rows, column, problem)} {remedy}".rstrip())

    def where(self, chosen: Array) -> str:
        """Rows for a message, from a mask or positions: "rows 2, 7", "line 4 of trees.csv"."""
        if self._file:
            return self._file.origin.at(*self._file.written.index[np.asarray(chosen)])
        rows = self.index[np.asarray(chosen)]
        return f"{plural('row', len(rows))} {listing(rows)}"

    def checked(self) -> pd.DataFrame:
        """The columns read so far, under the user's names: enough to repeat the fit."""
        return pd.DataFrame({self._renamed.get(name, name): v for name, v in self._used.items()})

    def remember(self, column: str, values: Array) -> None:
        """Enter a column in `checked`, here and in the table that this is a subset of."""
        self._used[column] = values
        if self._part_of:
            whole, positions = self._part_of
            whole.remember(column, whole.spread(column, values, positions))

    def spread(self, column: str, values: Array, positions: Array) -> Array:
        """``values`` at ``positions``; in the other rows what has been read, or else blanks."""
        known = self._used.get(column)
        if known is None:
            known = np.full(len(self), "" if values.dtype == object else np.nan, values.dtype)
        elif known.dtype != values.dtype:
            return known  # read in full as labels and in part as numbers, or the reverse
        merged = known.copy()
        merged[positions] = values
        return merged

    def stated_unit(self, column: str) -> str | None:
        """The unit that the column's header, or a file's row of units, gives it: "m3/ha"."""
        position = self._required(column)
        below = self._file.units[position] if self._file else ""
        return stated_unit(self.headers[position], below)

    def _parsed(self, column: str, *, truths: bool) -> tuple[Array, Array]:
        cells = self._cells(column)
        if pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_bool_dtype(cells):
            values = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
            return values, np.zeros(len(self), dtype=bool)
        text = cells.astype(object).where(cells.notna(), "").astype(str).str.strip()
        written = Column(text)
        if truths and (ones := written.truths()) is not None:
            return ones, np.zeros(len(self), dtype=bool)
        if self._file:
            return written.numbers(self._file.decimals[self._required(column)])
        values, is_text = written.numbers(".")
        # With no file to say what a comma means, 1,234 could be either.
        is_text |= text.str.contains(",").to_numpy(bool)
        return np.where(is_text, np.nan, values), is_text

    def _refuse_formulas(self, column: str) -> None:
        if self._file:
            pending = (self._written(column) == UNCALCULATED).to_numpy(bool)
            self.refuse(pending, column, "has formulas that were never calculated")

    def _refuse_ambiguous(self, column: str) -> None:
        if self._file and self._file.decimals[self._required(column)] == UNSETTLED:
            cells = Column(self._written(column).fillna(""))
            if len(cells.ambiguous()):
                raise DataError(f"{ambiguity(cells, column, self._file.origin)} {_THROUGH_READER}")

    def _refuse_blanks(self, blank: Array, column: str) -> None:
        if blank.any():
            message = self._message(blank, column, "is blank")
            raise DataError(message + fill_down_hint(blank))

    def _message(self, rows: Array, column: str, problem: str) -> str:
        cells = self._written(column)[np.asarray(rows)]
        found = list(dict.fromkeys(map(as_label, cells.dropna().iloc[:100])))
        example = f" (found {listing([repr(cell) for cell in found[:3]])})" if found else ""
        return (
            f"Column {self._title(column)} of the {self.name} table {problem} "
            f"in {self.where(rows)}{example}."
        )

    def _title(self, column: str) -> str:
        theirs = self._renamed.get(column, column)
        return repr(column) if theirs == column else f"{theirs!r} ({column})"

    def _position(self, column: str) -> int | None:
        wanted = self._renamed.get(column, column)
        names = self.headers
        matches = [i for i, name in enumerate(names) if name == wanted] or [
            i for i, name in enumerate(names) if plain_name(name) == plain_name(wanted)
        ]
        matches = matches or [
            i
            for i, name in enumerate(names)
            if plain_name(split_unit(name)[0]) == plain_name(wanted)
        ]
        if len(matches) > 1:
            raise DataError(
                f"The {self.name} table has {len(matches)} columns named {wanted!r}: "
                f"{listing([repr(names[i]) for i in matches])}. Rename one, or choose by columns=."
            )
        return matches[0] if matches else None

    def _required(self, column: str) -> int:
        position = self._position(column)
        if position is None:
            names = self.headers
            raise DataError(
                f"The {self.name} table{self._in_file()} has no column {self._title(column)}."
                f"{suggestion(self._renamed.get(column, column), names)} "
                f"Its columns are: {listing(names, 20)}. "
                f"To use another name, pass columns={{{column!r}: 'its name'}}."
            )
        return position

    def _cells(self, column: str) -> pd.Series:
        return self._frame.iloc[:, self._required(column)]

    def _written(self, column: str) -> pd.Series:
        """A file's cells as they were typed, in which 1.1 and 1.10 differ."""
        if self._file is None:
            return self._cells(column)
        cells = self._file.written.iloc[:, self._required(column)]
        return cells.where(cells != "")

    def _in_file(self) -> str:
        return f" ({self._file.origin.name})" if self._file else ""


def _read(path: Path, name: str) -> FileTable:
    try:
        return read_file(path, name)
    except DataError as error:
        if option := _READING_OPTION.search(str(error)):
            advice = _THROUGH_READER.replace("...", f"{option[0]}...")
            raise DataError(f"{error} {advice}") from None
        raise
