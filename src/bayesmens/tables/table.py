"""From a user's table to checked arrays."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmens.errors import DataError, listing, suggestion, warn
from bayesmens.tables.cells import Column, is_number, plain_name
from bayesmens.tables.reading import FileTable, read_file

type TableLike = pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str] | FileTable | Table
type Array = NDArray[Any]

_WHOLE_WITH_POINT = re.compile(r"[0-9]+[.,]0")


class Table:
    """A table whose columns are asked for by the library's names, and checked on the way out.

    Parameters
    ----------
    source
        A DataFrame, a dict of columns, or a path. Messages about a file name its lines.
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
            source = read_file(source, name)
        self._file = source if isinstance(source, FileTable) else None
        self._frame = _as_frame(source, name)
        self._renamed = dict(columns or {})
        self._used: dict[str, Array] = {}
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
        """A column as finite floats, with NaN for blanks if they are allowed."""
        cells = self._cells(column)
        if pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_bool_dtype(cells):
            values = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        else:
            text = cells.astype(object).where(cells.notna(), "").astype(str).str.strip()
            decimal = self._file.decimals[self._required(column)] if self._file else "."
            values, wrong = Column(text).numbers(decimal)
            if not self._file:  # with no file to say what a comma means, 1,234 could be either
                wrong |= text.str.contains(",").to_numpy(bool)
            self.refuse(wrong, column, "has text where a number is needed")
        self.refuse(np.isinf(values), column, "is infinite")
        if not allow_blank:
            self.refuse(np.isnan(values), column, "is blank")
        if positive:
            self.refuse(values <= 0, column, "must be above zero, but is zero or negative")
        if non_negative:
            self.refuse(values < 0, column, "is negative")
        self._used[column] = values
        return values

    def is_numeric(self, column: str) -> bool:
        """Whether a column holds measurements: mostly numbers, and not marked as categories."""
        cells = self._cells(column)
        if isinstance(cells.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(cells):
            return False
        if pd.api.types.is_numeric_dtype(cells):
            return True
        # In a file, a mistyped cell makes text of its column, and `numbers` will name that cell.
        written = cells.dropna().astype(str).map(is_number)
        return self._file is not None and 0.5 < written.mean() < 1

    def optional_numbers(self, column: str, *, allow_zero: bool = False) -> Array:
        """A column of sizes that may have blanks or be absent."""
        if not self.has(column):
            return np.full(len(self), np.nan)
        return self.numbers(column, positive=not allow_zero, non_negative=True, allow_blank=True)

    def labels(self, column: str) -> Array:
        """A column as text, in which 7, 7.0 and "7" are one label. Blanks are refused."""
        cells = self._cells(column)
        blank = cells.isna().to_numpy()
        codes, distinct = pd.factorize(self._written(column))
        names = [as_label(cell) for cell in distinct]
        if all(_WHOLE_WITH_POINT.fullmatch(name) for name in names):
            names = [name[:-2] for name in names]
        # A blank has code -1, which picks the empty label added last.
        values = np.array([*names, ""], dtype=object)[codes]
        self.refuse((values == "") | (blank & ~blank.all()), column, "is blank")
        if column not in self._used:
            self._warn_of_letter_case(column, names)
        self._used[column] = values
        return values

    def groups(self, column: str) -> tuple[Array, tuple[str, ...]]:
        """Each row's group number, and the groups' labels in order of appearance."""
        codes, distinct = pd.factorize(self.labels(column))
        return codes, tuple(distinct)

    def refuse(self, wrong: Array, column: str, problem: str) -> None:
        """Raise a `DataError` that names the column and the rows, if any row is ``wrong``."""
        if not np.any(wrong):
            return
        cells, rows = self._written(column)[np.asarray(wrong)], self.where(wrong)
        found = list(dict.fromkeys(map(as_label, cells.dropna().iloc[:100])))
        example = f" (found {listing([repr(cell) for cell in found[:3]])})" if found else ""
        raise DataError(
            f"Column {self._title(column)} of the {self.name} table {problem} in {rows}{example}."
        )

    def where(self, chosen: Array) -> str:
        """Rows for a message, from a mask or positions: "rows 2, 7", "line 4 of trees.csv"."""
        if self._file:
            return self._file.origin.at(*self._file.written.index[np.asarray(chosen)])
        rows = self.index[np.asarray(chosen)]
        return f"row{'s' * (len(rows) > 1)} {listing(rows)}"

    def checked(self) -> pd.DataFrame:
        """The columns read so far, under the user's names: enough to repeat the fit."""
        return pd.DataFrame({self._renamed.get(name, name): v for name, v in self._used.items()})

    def _title(self, column: str) -> str:
        theirs = self._renamed.get(column, column)
        return repr(column) if theirs == column else f"{theirs!r} ({column})"

    def _position(self, column: str) -> int | None:
        wanted = self._renamed.get(column, column)
        names = self.headers
        matches = [i for i, name in enumerate(names) if name == wanted] or [
            i for i, name in enumerate(names) if plain_name(name) == plain_name(wanted)
        ]
        if len(matches) > 1:
            raise DataError(f"The {self.name} table has {len(matches)} columns named {wanted!r}.")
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

    def _warn_of_letter_case(self, column: str, labels: list[str]) -> None:
        first: dict[str, str] = {}
        for label in labels:
            if (other := first.setdefault(label.casefold(), label)) != label:
                warn(
                    f"Column {self._title(column)} of the {self.name} table has both {other!r} "
                    f"and {label!r}, which differ only in letter case. They are kept apart."
                )
                return


def as_label(cell: object) -> str:
    """A cell as a label; whole numbers lose the ".0" that a blank in their column gives them."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return str(cell).strip()


def _as_frame(source: TableLike, name: str) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, FileTable):
        return source.frame
    if isinstance(source, Mapping):
        one_row = all(np.ndim(value) == 0 for value in source.values())
        try:
            return pd.DataFrame([source] if one_row else dict(source))
        except ValueError as error:
            raise DataError(f"The {name} table's columns do not line up: {error}") from error
    raise DataError(
        f"The {name} table must be a DataFrame, a dict of columns or a path, "
        f"not {type(source).__name__}."
    )
