"""How models and results print, in a terminal and in a notebook."""

import warnings
from html import escape

import pandas as pd

_MOST_ROWS = 40


def format_number(value: float) -> str:
    """Four significant digits, with no exponent for large numbers."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"


class Displayed:
    """Prints as a few lines of heading over a table. Rounding happens here and nowhere else."""

    def heading(self) -> list[str]:
        raise NotImplementedError

    def printed_table(self) -> pd.DataFrame | None:
        return None

    def _quiet_table(self) -> pd.DataFrame | None:
        with warnings.catch_warnings(action="ignore"):  # summary() warns when it is asked for
            return self.printed_table()

    def __repr__(self) -> str:
        lines, table = self.heading(), self._quiet_table()
        if table is not None:
            lines = [*lines, table.to_string(float_format=format_number, max_rows=_MOST_ROWS)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        heading, table = escape("\n".join(self.heading())), self._quiet_table()
        body = (
            "" if table is None else table.to_html(float_format=format_number, max_rows=_MOST_ROWS)
        )
        return f"<div><pre>{heading}</pre>{body}</div>"
