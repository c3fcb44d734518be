"""Trees that a list holds more than once: entered twice, or measured at two visits."""

import numpy as np
import pandas as pd

from bayesmens.errors import warn
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_options import VISIT_COLUMNS

_ONE_VISIT = pd.Timedelta(days=120)  # a crew may need some days for a plot, but not a season
_LEAST_RUN = 4  # so many different dbh do not recur in the same order by chance
_MOSTLY = 0.6


def warn_of_repeats(trees: Table, plot: Array, dbh: Array) -> None:
    """Give at most one warning, for the likeliest cause. The stems of a forked tree draw none."""
    stems = _named_stems(trees, plot)
    for column in filter(trees.holds, VISIT_COLUMNS):
        if (later := _of_another_visit(trees, column, plot, stems)).any():
            trees.warn_of(
                later,
                column,
                "marks a second visit to a plot",
                "The trees of both are summed. Keep one visit, as with "
                f"exclude={ {column: [trees.peek_labels(column)[later][0]]}!r}.",
            )
            return
    if stems is not None and (twice := _listed_twice(trees, stems, dbh)).any():
        trees.warn_of(
            twice,
            "tree",
            "lists a tree of its plot twice (a duplicate)",
            "Each row is counted. Remove the repeats or other visits, number a forked tree's "
            "stems in a column 'stem', or tell plots of the same number apart with plot_key=.",
        )
    elif stems is None and (copied := _second_copies(plot, dbh)).any():
        warn(
            f"In {trees.where(copied)} of the {trees.name} table, a plot's whole list is repeated "
            "(a duplicate). Its trees are counted twice: remove the copy."
        )


def _named_stems(trees: Table, plot: Array) -> pd.DataFrame | None:
    """What names each stem, for the rows that have a tree's number."""
    if not trees.holds("tree"):
        return None
    names = {
        name: trees.peek_labels(name) for name in ("subplot", "tree", "stem") if trees.holds(name)
    }
    return pd.DataFrame({"plot": plot} | names)[names["tree"] != ""]


def _of_another_visit(trees: Table, column: str, plot: Array, stems: pd.DataFrame | None) -> Array:
    labels = pd.Series(trees.peek_labels(column), dtype=object).replace("", None)
    differs = labels.notna() & (labels != labels.groupby(plot).transform("first"))
    if column != "date" or not differs.any():
        return differs.to_numpy()
    far_apart = _spans_a_season(labels, plot, True) & _spans_a_season(labels, plot, False)
    if stems is not None:
        seen_again = stems.duplicated() & ~stems.assign(date=labels).duplicated()
        far_apart |= np.isin(plot, stems["plot"][seen_again])
    return differs.to_numpy() & far_apart


def _spans_a_season(labels: pd.Series, plot: Array, day_first: bool) -> Array:
    """For each row, whether its plot's dates lie far apart when they are read in one way."""
    codes, distinct = pd.factorize(labels)
    dates = pd.to_datetime(distinct, errors="coerce", format="mixed", dayfirst=day_first, utc=True)
    by_plot = pd.Series(dates[codes]).where(codes >= 0).groupby(plot)
    return (by_plot.transform("max") - by_plot.transform("min") > _ONE_VISIT).to_numpy()


def _listed_twice(trees: Table, stems: pd.DataFrame, dbh: Array) -> Array:
    """Where no stem is numbered, a tree's second row is a fork unless it is the same in size.

    Forks are also listed together, so most of a plot's numbers coming round again is no forking.
    """
    repeats = stems.duplicated()
    sizes = {"dbh": dbh[stems.index]}
    for column in filter(trees.holds, ("height", "species")):
        sizes[column] = trees.peek_labels(column)[stems.index]
    wrong = stems.assign(**sizes).duplicated()
    if "stem" in stems:
        wrong |= repeats & (stems["stem"] != "")
    in_plot = stems.groupby("plot")
    comes_round = repeats & (in_plot["tree"].shift() != stems["tree"])
    again = comes_round.groupby(stems["plot"]).transform("sum")
    if "stem" not in stems:
        numbers = (~repeats).groupby(stems["plot"]).transform("sum")
        wrong |= comes_round & (again >= _LEAST_RUN) & (again >= _MOSTLY * numbers)
    return wrong.reindex(range(len(trees)), fill_value=False).to_numpy()


def _second_copies(plot: Array, dbh: Array) -> Array:
    """The second half of each plot's list that was pasted twice. Many copies are no slip."""
    order = np.argsort(plot, kind="stable")
    copies = np.zeros(len(plot), dtype=bool)
    for rows in np.split(order, np.flatnonzero(np.diff(plot[order])) + 1):
        first, second = np.array_split(rows, 2)
        if _is_doubled(dbh[rows]) and not _is_doubled(dbh[first]):
            copies[second] = len(set(dbh[first])) >= _LEAST_RUN
    return copies


def _is_doubled(values: Array) -> bool:
    first, second = np.array_split(values, 2)
    return np.array_equal(first, second)
