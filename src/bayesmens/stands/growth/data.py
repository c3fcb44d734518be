"""From a table of visits to checked arrays, in order of plot and age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, warn
from bayesmens.inference.grouping import GroupFactor, group_columns
from bayesmens.stands.data import Plots
from bayesmens.stands.growth.description import REMOVALS, THINNED, GrowthDescription
from bayesmens.tables.plot_keys import plot_labels, warn_of_merged_plots
from bayesmens.tables.ranges import is_outside
from bayesmens.tables.table import Array, Table

_CALENDAR_YEARS = (1850, 2100)
# The least and the greatest share of a value that the next visit can well show.
_USUAL_CHANGE = {"dominant_height": (0.7, np.inf), "stems": (0.2, 5), "basal_area": (0.3, np.inf)}


class Pairs(NamedTuple):
    """Successive visits. The pairs from one of the ``edges`` to the next are a *series*.

    A series is a plot's, unless a blank at a thinned visit has cut the plot's in two.
    """

    before: Array
    after: Array
    edges: Array

    @property
    def first(self) -> Array:
        """For each pair, the first visit of its series."""
        return np.repeat(self.before[self.edges[:-1]], np.diff(self.edges))


@dataclass(frozen=True, eq=False)
class Visits:
    """Visits in order of plot and age.

    Attributes
    ----------
    rows
        Their positions in the ``table``.
    values
        ``age`` and the stand variables, with NaN where they are unknown.
    removed
        The stems and basal area taken just after each visit.
    """

    table: Table
    rows: Array
    labels: Array
    values: Mapping[str, Array]
    removed: Mapping[str, Array]

    @property
    def is_thinned(self) -> Array:
        return self.removed["stems"] + self.removed["basal_area"] > 0

    def left(self, name: str) -> Array:
        """A variable just after each visit's thinning."""
        return self.values[name] - self.removed.get(name, 0)

    def have(self, names: Sequence[str]) -> Array:
        """Which visits have all these variables."""
        return np.all([np.isfinite(self.values[name]) for name in names], axis=0)

    def take(self, chosen: Array) -> Self:
        """Some of the visits."""
        return replace(
            self,
            rows=self.rows[chosen],
            labels=self.labels[chosen],
            values={name: values[chosen] for name, values in self.values.items()},
            removed={name: values[chosen] for name, values in self.removed.items()},
        )

    def pairs(self, names: Sequence[str]) -> Pairs:
        """The successive visits to a plot among those that have these variables."""
        usable = self.have(names)
        breaks = np.append(True, self.labels[1:] != self.labels[:-1])
        if set(names) & set(THINNED):
            breaks |= self.is_thinned & ~usable
        visits = np.flatnonzero(usable)
        series = np.cumsum(breaks)[visits]
        is_pair = series[1:] == series[:-1]
        starts = np.flatnonzero(np.diff(series[1:][is_pair], prepend=-1))
        return Pairs(visits[:-1][is_pair], visits[1:][is_pair], np.append(starts, is_pair.sum()))

    def count_earlier(self, names: Sequence[str]) -> Array:
        """For each row of the table, how many of its plot's earlier visits have these variables."""
        is_whole = self.have(names)
        counts = np.empty(len(self.rows), int)
        counts[self.rows] = pd.Series(is_whole).groupby(self.labels).cumsum() - is_whole
        return counts

    def groups(self, factor: GroupFactor) -> Array:
        """Each visit's group, which must be the same at all of a plot's."""
        found = factor.labels(self.table)[self.rows]
        moves = np.append(False, (self.labels[1:] == self.labels[:-1]) & (found[1:] != found[:-1]))
        if moves.any():
            raise DataError(
                f"Plot {self.labels[moves][0]} has more than one {factor.name}: see "
                f"{self.where(moves)} of the {self.table.name} table. If each {factor.name} "
                f"numbers its own plots, pass group='{factor.name}/plot'."
            )
        return found

    def where(self, chosen: Array) -> str:
        """Some of the visits, for a message."""
        return self.table.where(np.sort(self.rows[chosen]))


def check_visits(model: GrowthDescription, table: Table) -> None:
    """Refuse two rows with one plot and age, and warn of rows that would be misread."""
    labels = plot_labels(table, model.structure.plot_key)
    age = table.numbers("age", positive=True)
    repeated = pd.MultiIndex.from_arrays([labels, age]).duplicated(keep=False)
    if repeated.any():
        first = np.flatnonzero(repeated)[0]
        raise DataError(
            f"The {table.name} table has two rows for one visit (a duplicate), such as plot "
            f"{labels[first]} at age {age[first]:g}: see {table.where(repeated)}. Keep one of "
            "each; or, if they are different plots, tell them apart in the column 'plot', or name "
            "the columns that do in plot_key=."
        )
    warn_of_merged_plots(table, model.structure.plot_key, group_columns(model.group))
    if not is_outside(_CALENDAR_YEARS, age).any():
        warn(
            f"The ages in the {table.name} table, {age.min():g} to {age.max():g}, look like "
            "calendar years. Growth depends on the stand's age: take away the year of planting."
        )
    if table.holds("removed_volume"):
        is_stated = [table.peek(name)[0] > 0 for name in REMOVALS if table.holds(name)]
        table.warn_of(
            (table.peek("removed_volume")[0] > 0) & ~np.any(is_stated, axis=0),
            "removed_volume",
            "is not read, and shows a thinning that is not stated,",
            "Give its removed_stems and removed_basal_area, or the loss counts as mortality.",
        )


def read_visits(table: Table, plots: Plots) -> Visits:
    """Put in order the ``plots`` that were read from a table, and read their thinnings."""
    removed = read_removals(table, [name for name in THINNED if has_any(plots.stand[name])])
    for name, values in removed.items():
        problem = f"leaves nothing of the {name} before the thinning"
        table.refuse(values >= plots.stand[name], f"removed_{name}", problem)
    rows = np.lexsort([plots.stand["age"], pd.factorize(plots.labels)[0]])
    return Visits(table, np.arange(len(table)), plots.labels, plots.stand, removed).take(rows)


def read_removals(table: Table, needed: Sequence[str]) -> dict[str, Array]:
    """What each row's thinning takes; a blank is none. A thinning must state all the ``needed``."""
    given = {
        name: table.optional_numbers(column, allow_zero=True)
        for name, column in zip(THINNED, REMOVALS, strict=True)
    }
    is_thinned = np.any([values > 0 for values in given.values()], axis=0)
    for name in needed:
        if (lacking := is_thinned & np.isnan(given[name])).any():
            raise DataError(
                f"The thinning in {table.where(lacking)} of the {table.name} table has no "
                f"removed_{name}. Give both removed_stems and removed_basal_area, per unit of area."
            )
    return {name: np.nan_to_num(values) for name, values in given.items()}


def has_any(values: Array) -> bool:
    """Whether a variable was measured at all."""
    return bool(np.isfinite(values).any())


def warn_of_blanks(visits: Visits, equation: str, names: Sequence[str]) -> None:
    """Name the visits to remeasured plots that an equation has to pass over."""
    is_remeasured = pd.Index(visits.labels).duplicated(keep=False)
    if (blank := is_remeasured & ~visits.have(names)).any():
        warn(f"The {equation} equation passes over visits with blanks: {visits.where(blank)}.")


def warn_of_leaps(visits: Visits) -> None:
    """Name changes that no growth explains, for least squares, which has no suspects."""
    for name, limits in _USUAL_CHANGE.items():
        before, after, _ = visits.pairs([name])
        leaps = is_outside(limits, visits.values[name][after] / visits.left(name)[before])
        if leaps.any():
            warn(
                f"The {name} in {visits.where(after[leaps])} of the {visits.table.name} table is "
                "far from that of the visit before. Check both and their ages, and state any "
                "thinning. Least squares gives such rows full weight."
            )
