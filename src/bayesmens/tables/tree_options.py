"""The options of every model that reads a tree list, checked."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from bayesmens.errors import DataError
from bayesmens.tables.labels import as_label
from bayesmens.tables.options import number

type Exclusions = Mapping[str, Sequence[str | float | bool] | str | float | bool]
type PlotKey = Sequence[str] | str | Mapping[str, Sequence[str] | str]

VISIT_COLUMNS = ("visit", "year", "date")
TREE_LIST_COLUMNS = (
    *("area", "expansion", "count", "girth", "broken"),
    *("tree", "stem", "subplot", *VISIT_COLUMNS),
)


@dataclass(frozen=True)
class PlotShape:
    """How trees were chosen: on plots of fixed area, with a prism, or on concentric subplots.

    ``baf`` is the prism's factor or the plots' column with it. ``concentric`` has each subplot's
    least dbh and its area.
    """

    baf: float | str | None = None
    concentric: Mapping[float, float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.baf, str | None):
            number("baf", self.baf, above=0)
        if self.baf is not None and self.concentric is not None:
            raise DataError("Plots are either prism points or concentric: give baf or concentric.")

    @property
    def is_fixed(self) -> bool:
        return self.baf is None and self.concentric is None


def as_subplots(given: object) -> dict[float, float] | None:
    """The option ``concentric``."""
    if given is None:
        return None
    if not isinstance(given, Mapping) or not given:
        raise DataError(f"concentric must be a dict of least dbh to area, not {given!r}.")
    return {
        number("A subplot's least dbh", dbh, at_least=0): number("A subplot's area", area, above=0)
        for dbh, area in given.items()
    }


def subplots_from_pairs(name: str, given: object) -> dict[float, float]:
    """``concentric`` in a model file: pairs, because the keys of TOML cannot be numbers."""
    if not isinstance(given, list) or not all(map(_is_pair_of_numbers, given)):
        raise DataError(f"{name} must be pairs of a least dbh and an area, not {given!r}.")
    return dict(given)


def as_exclusions(given: object) -> dict[str, tuple[str, ...]] | None:
    """The option ``exclude``: each column's marks, as labels. A blank is "" or None."""
    if given is None:
        return None
    if not isinstance(given, Mapping) or not all(isinstance(column, str) for column in given):
        raise DataError(
            "exclude must be a dict of a column to its marks, such as {'status': ['dead', 'cut']}, "
            f"not {given!r}."
        )
    return {column: _as_marks(column, marks) for column, marks in given.items()}


def as_plot_key(given: object) -> tuple[str, ...] | dict[str, tuple[str, ...]] | None:
    """The option ``plot_key``: the columns that name a plot, in both tables or in each."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        return _as_columns(given)
    keys = {table: _as_columns(columns) for table, columns in given.items()}
    if keys.keys() != {"plots", "trees"} or len(keys["plots"]) != len(keys["trees"]):
        raise DataError(
            "A plot_key by table needs as many columns for 'plots' as for 'trees', such as "
            f"{{'plots': 'id', 'trees': 'plot_id'}}, not {given!r}."
        )
    return keys


def key_columns(plot_key: PlotKey | None, table_name: str) -> tuple[str, ...]:
    """The columns that name a plot in one table. Any table but the trees is one of plots."""
    key = as_plot_key(plot_key) or ("plot",)
    if isinstance(key, Mapping):
        return key["trees" if table_name == "trees" else "plots"]
    return key


def named_columns(
    exclude: Exclusions | None, plot_key: PlotKey | None, baf: float | str | None = None
) -> list[str]:
    """The columns that these options name."""
    names = [*key_columns(plot_key, "plots"), *key_columns(plot_key, "trees"), *(exclude or {})]
    if isinstance(baf, str):
        names.append(baf)
    return list(dict.fromkeys(names))


def exclusions_described(exclude: Exclusions | None) -> list[str]:
    """Lines for a model's heading."""
    marked = (as_exclusions(exclude) or {}).items()
    return [f"  left out: {name} {', '.join(map(repr, marks))}" for name, marks in marked if marks]


def _is_pair_of_numbers(pair: object) -> bool:
    return isinstance(pair, list) and len(pair) == 2 and {*map(type, pair)} <= {int, float}


def _as_marks(column: str, given: object) -> tuple[str, ...]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    marks = list(given) if is_list else [given]  # type: ignore[call-overload]
    if not all(map(pd.api.types.is_scalar, marks)):
        raise DataError(f"exclude needs a mark or a list of marks for {column!r}, not {given!r}.")
    return tuple("" if pd.isna(mark) else as_label(mark) for mark in marks)


def _as_columns(given: object) -> tuple[str, ...]:
    columns = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not columns or not all(isinstance(column, str) for column in columns):
        raise DataError(f"plot_key must be a column or a list of columns, not {given!r}.")
    return columns
