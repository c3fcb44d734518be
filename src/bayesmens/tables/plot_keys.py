"""What names a plot, and which plot each tree stands on."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing, warn
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_options import VISIT_COLUMNS, PlotKey, key_columns

# Within each of these, crews often number their plots from 1.
_PLACES = ("stand", "stratum", "strata", "block", "site", "compartment", "tract", "cluster")


def plot_labels(table: Table, plot_key: PlotKey | None = None) -> Array:
    """Each row's plot. The parts of a key of several columns are joined by "/"."""
    labels, *others = (table.labels(column) for column in key_columns(plot_key, table.name))
    for part in others:
        labels = labels + "/" + part
    return labels


def plot_of_each_tree(
    plots: Table, trees: Table, plot_key: PlotKey | None, *, by_age: bool
) -> Array:
    """Each tree's row among the plots. With ``by_age``, a plot may have a row for each visit."""
    keys = [plot_labels(plots, plot_key)]
    wanted = [plot_labels(trees, plot_key)]
    unknown = "plot"
    if by_age and not pd.Index(keys[0]).is_unique:
        shared = [name for name in VISIT_COLUMNS if plots.holds(name) and trees.holds(name)]
        if trees.has("age"):
            keys.append(plots.numbers("age"))
            wanted.append(trees.numbers("age"))
            unknown = "plot and age"
        elif shared:
            keys.append(plots.labels(shared[0]))
            wanted.append(trees.labels(shared[0]))
            unknown = f"plot and {shared[0]}"
    elif by_age and trees.has("age"):
        _warn_of_ages(trees, wanted[0])
    visits = pd.MultiIndex.from_arrays(keys)
    plots.refuse(
        visits.duplicated(),
        key_columns(plot_key, plots.name)[-1],
        "repeats a visit (give each its own label, give the trees an 'age' column, or name the "
        "columns that tell plots apart in plot_key=)",
    )
    visit = visits.get_indexer(pd.MultiIndex.from_arrays(wanted))
    trees.refuse(
        visit < 0,
        key_columns(plot_key, trees.name)[-1],
        f"names an unknown {unknown} that is not in the plots table",
    )
    return visit


def warn_of_other_places(
    plots: Table, trees: Table, plot: Array, plot_key: PlotKey | None, further: Collection[str]
) -> None:
    """Warn of trees whose stand or the like is not their plot's. ``further`` are such columns."""
    key = key_columns(plot_key, trees.name)
    for place in dict.fromkeys([*further, *_PLACES]):
        if place in key or not trees.holds(place):
            continue
        read = comparable if place in further else Table.peek_labels
        own = read(trees, place)
        theirs = read(plots, place)[plot] if plots.holds(place) else first_given(own, plot)
        if (elsewhere := (own != theirs) & (own != "") & (theirs != "")).any():
            trees.warn_of(
                elsewhere,
                place,
                f"differs from the {place} of the tree's plot",
                f"Those trees are counted in it. If each {place} numbers its own plots, pass "
                f"plot_key={[place, *key]!r}.",
            )
            return


def comparable(table: Table, column: str) -> Array:
    """Each cell as a number where it is one, so that 0.04 is 0.040; else its label, or ""."""
    numbers = table.peek(column)[0]
    labels = table.peek_labels(column)
    return np.where(np.isfinite(numbers), numbers.astype(object), labels)


def warn_of_merged_plots(
    visits: Table, plot_key: PlotKey | None, checked: Collection[str] = ()
) -> None:
    """Warn of a plot whose visits differ in their stand or the like, unless that is ``checked``."""
    key = key_columns(plot_key, visits.name)
    labels = plot_labels(visits, plot_key)
    for place in _PLACES:
        if place not in (*key, *checked) and visits.holds(place):
            own = visits.peek_labels(place)
            visits.warn_of(
                (own != first_given(own, labels)) & (own != ""),
                place,
                "changes between the visits to a plot",
                f"They are taken as one plot's. If each {place} numbers its own plots, pass "
                f"plot_key={[place, *key]!r}.",
            )


def first_given(labels: Array, plot: Array) -> Array:
    """For each row, the first label of its plot that is not blank."""
    given = pd.Series(labels, dtype=object).where(labels != "")
    return given.groupby(plot).transform("first").fillna("").to_numpy(object)


def refuse_repeated_plots(
    plots: Table, labels: Array, plot_key: PlotKey | None, further: Collection[str]
) -> None:
    """Refuse a table that lists a plot twice, and name the column that tells the two apart."""
    repeated = pd.Index(labels).duplicated(keep=False)
    key = key_columns(plot_key, plots.name)
    try:
        plots.refuse(repeated, key[-1], "names a plot twice (a duplicate)")
    except DataError as error:
        for place in filter(plots.holds, (*_PLACES, *further, *VISIT_COLUMNS)):
            if pd.MultiIndex.from_arrays([plots.peek_labels(place), labels]).is_unique:
                remedy = f"If each {place} numbers its own plots, pass plot_key={[place, *key]!r}."
                if place in VISIT_COLUMNS:
                    remedy = f"Give the plots and trees of one {place} at a time."
                raise DataError(f"{error} {remedy}") from None
        raise


def _warn_of_ages(trees: Table, labels: Array) -> None:
    ages = pd.Series(trees.numbers("age", allow_blank=True)).groupby(labels).nunique()
    if np.any(ages > 1):
        warn(
            f"The trees of plots {listing(ages.index[ages > 1], 5)} differ in age, but each "
            "plot has one visit, so all are counted in it. Remove any from other visits."
        )
