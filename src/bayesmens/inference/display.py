"""How models and results print, in a terminal and in a notebook."""

import sys
import unicodedata
from html import escape

import pandas as pd

from bayesmens.errors import quiet

_MOST_ROWS = 40
_SPELLINGS = {
    "∝": "~", "√": "sqrt ", "σ": "sigma", "−": "-", "–": "-", "·": "*", "×": "x", "…": "...",
    "²": "^2", "³": "^3", "⁴": "^4", "≥": ">=", "≤": "<=", "→": "->",
}  # fmt: skip


def format_number(value: float) -> str:
    """Four significant digits, with no exponent for large numbers."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"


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
        heading, table = escape("\n".join(self.heading())), self._quiet_table()
        body = (
            "" if table is None else table.to_html(float_format=format_number, max_rows=_MOST_ROWS)
        )
        return f"<div><pre>{heading}</pre>{body}</div>"
