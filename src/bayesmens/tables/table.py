"""From a user's table to checked arrays."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmens.errors import DataError, listing, suggestion
from bayesmens.tables.reading import read_table

type TableLike = pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str]
type Array = NDArray[Any]

_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "."}


class Table:
    """A table whose columns are asked for by the library's names, and checked on the way out.

    Parameters
    ----------
    source
        A DataFrame, a dict of columns, or a path.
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
        self._frame = _as_frame(source, name)
        self._renamed = dict(columns or {})
        self._used: dict[str, Array] = {}
        if not len(self._frame) and not allow_empty:
            raise DataError(f"The {name} table has no rows.")

    def __len__(self) -> int:
        return len(self._frame)

    @property
    def index(self) -> pd.Index:
        """The rows, as messages and predictions name them."""
        return self._frame.index

    def has(self, column: str) -> bool:
        """Whether the table has this column."""
        return self._position(column) is not None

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
            values = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float, copy=True)
            wrong = np.isnan(values) & ~text.str.casefold().isin(_MISSING).to_numpy()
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

    def labels(self, column: str) -> Array:
        """A column as text, in which 7, 7.0 and "7" are one label. Blanks are refused."""
        codes, distinct = pd.factorize(self._cells(column))
        # A blank has code -1, which picks the empty label added last.
        values = np.array([*map(as_label, distinct), ""], dtype=object)[codes]
        self.refuse(values == "", column, "is blank")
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
        cells = self._cells(column)[np.asarray(wrong)]
        rows = f"row{'s' * (len(cells) > 1)} {listing(cells.index)}"
        found = list(dict.fromkeys(map(as_label, cells.dropna().iloc[:100])))
        example = f" (found {listing([repr(cell) for cell in found[:3]])})" if found else ""
        raise DataError(
            f"Column {self._title(column)} of the {self.name} table {problem} in {rows}{example}."
        )

    def checked(self) -> pd.DataFrame:
        """The columns read so far, under the user's names: enough to repeat the fit."""
        return pd.DataFrame({self._renamed.get(name, name): v for name, v in self._used.items()})

    def _title(self, column: str) -> str:
        theirs = self._renamed.get(column, column)
        return repr(column) if theirs == column else f"{theirs!r} ({column})"

    def _position(self, column: str) -> int | None:
        wanted = self._renamed.get(column, column)
        names = [str(name) for name in self._frame.columns]
        matches = [i for i, name in enumerate(names) if name == wanted] or [
            i for i, name in enumerate(names) if _plain(name) == _plain(wanted)
        ]
        if len(matches) > 1:
            raise DataError(f"The {self.name} table has {len(matches)} columns named {wanted!r}.")
        return matches[0] if matches else None

    def _cells(self, column: str) -> pd.Series:
        position = self._position(column)
        if position is None:
            names = [str(name) for name in self._frame.columns]
            raise DataError(
                f"The {self.name} table has no column {self._title(column)}."
                f"{suggestion(self._renamed.get(column, column), names)} "
                f"Its columns are: {listing(names, 20)}. "
                f"To use another name, pass columns={{{column!r}: 'its name'}}."
            )
        return self._frame.iloc[:, position]


def as_label(cell: object) -> str:
    """A cell as a label; whole numbers lose the ".0" that a blank in their column gives them."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return str(cell).strip()


def _plain(name: str) -> str:
    return name.strip().casefold().replace(" ", "_")


def _as_frame(source: TableLike, name: str) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, str | os.PathLike):
        return read_table(source)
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
