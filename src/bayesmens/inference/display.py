"""How models and results print, in a terminal and in a notebook."""

import sys
import unicodedata
from collections.abc import Mapping
from html import escape

import pandas as pd

from bayesmens.errors import quiet

_MOST_ROWS = 40
_MOST_INPUTS = 5
_WIDTH = 80
_SPELLINGS = {
    "∝": "~", "√": "sqrt ", "σ": "sigma", "−": "-", "–": "-", "·": "*", "×": "x", "…": "...",
    "²": "^2", "³": "^3", "⁴": "^4", "≥": ">=", "≤": "<=", "→": "->",
}  # fmt: skip


def format_number(value: float) -> str:
    """Four significant digits, with no exponent for large numbers."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"


def format_cell(value: object) -> str:
    """A cell of a table as it is printed; nothing for a blank."""
    if pd.isna(value):
        return ""
    return format_number(value) if isinstance(value, float) else str(value)


def with_unit(name: str, unit: str) -> str:
    """A label such as "volume (m³)"."""
    return f"{name} ({unit})" if unit else name


def with_units(table: pd.DataFrame, units: Mapping[str, str]) -> pd.DataFrame:
    """A summary whose quantities are labelled with their units. "volume[oak]" has volume's."""

    def labelled(row: str) -> str:
        return with_unit(row, units.get(row, units.get(row.partition("[")[0], "")))

    return table.rename(labelled, level="quantity")


def with_inputs(table: pd.DataFrame, inputs: pd.DataFrame) -> pd.DataFrame:
    """A summary by row and quantity, with the first few of each row's ``inputs`` in between."""
    rows, quantities = (table.index.get_level_values(name) for name in ("row", "quantity"))
    given = inputs.iloc[:, :_MOST_INPUTS].loc[rows].astype(object).map(format_cell)
    levels = [rows, *given.to_numpy().T, quantities]
    return table.set_axis(pd.MultiIndex.from_arrays(levels, names=["row", *given, "quantity"]))


def printable(text: str) -> str:
    """The text, with what the console's code page lacks spelled out, as on Windows."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def spelled(character: str) -> str:
        for spelling in (
            character,
            _SPELLINGS.get(character),
            *unicodedata.normalize("NFKD", character)[:1],
        ):
            if spelling and spelling.encode(encoding, "ignore"):
                return spelling
        return "?"

    return text.translate({ord(c): spelled(c) for c in set(text) if not c.isascii()})


class Displayed:
    """Prints as a few lines of heading over a table. Rounding happens here and nowhere else."""

    def heading(self) -> list[str]:
        raise NotImplementedError

    def printed_table(self) -> pd.DataFrame | None:
        return None

    def _quiet_table(self) -> pd.DataFrame | None:
        with quiet():  # summary() warns when it is asked for
            return self.printed_table()

    def __repr__(self) -> str:
        lines, table = self.heading(), self._quiet_table()
        if table is not None:
            lines = [*lines, table.to_string(float_format=format_number, max_rows=_MOST_ROWS)]
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        heading = escape("\n".join(self.heading()))
        table = self._quiet_table()
        body = (
            "" if table is None else table.to_html(float_format=format_number, max_rows=_MOST_ROWS)
        )
        return f"<div><pre>{heading}</pre>{body}</div>"


class Comparison(pd.DataFrame):
    """Two summaries side by side, which print within 80 columns. Any part is a plain DataFrame."""

    def __repr__(self) -> str:
        if self.columns.nlevels != 2:  # its user has changed it
            return super().__repr__()
        beside = self.drop(columns="median", level=1, errors="ignore")
        stacked = self.stack(level=0).dropna(how="all")
        narrower = (stacked.drop(columns=c, errors="ignore") for c in ("median", ["median", "sd"]))
        for layout in (beside, stacked, *narrower):
            text = layout.to_string(float_format=format_number, na_rep="", max_rows=4 * _MOST_ROWS)
            if max(map(len, text.splitlines())) <= _WIDTH:
                break
        return printable(text)
