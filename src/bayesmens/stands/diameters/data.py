"""Diameters as weighted intervals, and coordinates in which their posterior is round."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, warn
from bayesmens.stands.diameters.description import DiameterDescription
from bayesmens.tables.sizes import warn_of_impossible_sizes
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_columns import marker_rows, read_counts, read_dbh
from bayesmens.tables.tree_repeats import warn_of_repeats
from bayesmens.tables.tree_status import excluded_rows, warn_of_dead_trees
from bayesmens.tables.units import METRIC, UnitsLike, as_units, conversion, warn_if_implausible

_LEAST_CLASSES = 3
_NOT_WHOLE = "is not a whole number of trees (use expansion for weights)"


class Intervals(NamedTuple):
    """Occupied intervals of dbh in order, and the number of trees that each counts for.

    The location lies between 0 and ``top``, the upper edge of the smallest tree's interval.
    """

    lower: Array
    upper: Array
    weight: Array
    limit: float
    top: float

    @property
    def middle(self) -> Array:
        return (self.lower + self.upper) / 2


class Coordinates(NamedTuple):
    """u = centre + factor · point, and then

        a = top · logistic(u₀),  b = (anchor − a) · exp(u₁),  c = (anchor − a) / anchor · exp(u₂).

    The data fix the bulk's position a + b and its spread b / c far better than they fix a. With the
    anchor near a + b, moving u₀ alone leaves both where they are.
    """

    centre: Array
    factor: Array
    anchor: float


class MeasuredDiameters(NamedTuple):
    """The table's rows that count: each one's interval, its trees, and the weight of each tree."""

    lower: Array
    upper: Array
    trees: Array
    weight: Array
    limit: float

    def one_by_one(self) -> "MeasuredDiameters":
        """With a row for each tree."""
        lower, upper, weight = (np.repeat(v, self.trees) for v in (*self[:2], self.weight))
        return MeasuredDiameters(lower, upper, np.ones(len(lower), int), weight, self.limit)

    @property
    def middle(self) -> Array:
        return (self.lower + self.upper) / 2

    def intervals(self) -> Intervals:
        """With equal intervals merged."""
        rows = {"lower": self.lower, "upper": self.upper, "weight": self.trees * self.weight}
        classes = pd.DataFrame(rows).groupby(["lower", "upper"], as_index=False).sum()
        if len(classes) < _LEAST_CLASSES:
            raise DataError(
                f"Too few trees: a Weibull needs {_LEAST_CLASSES} different diameters or "
                f"occupied classes, and there are {len(classes)}."
            )
        lower, upper, weight = (np.array(classes[name], dtype=float) for name in rows)
        return Intervals(lower, upper, weight, self.limit, float(upper.min()))


def read_intervals(model: DiameterDescription, table: Table) -> Intervals:
    """The table as the samplers take it."""
    return read_tally(model, table).intervals()


def read_tally(model: DiameterDescription, table: Table) -> MeasuredDiameters:
    """From ``dbh`` or ``girth``, or ``lower`` and ``upper``; with ``count`` and ``expansion``."""
    table = table.subset(~excluded_rows(table, model.exclude))
    is_by_class = table.has("lower") and not table.has("dbh")
    table, lower, upper, count = (_classes if is_by_class else _trees)(model, table)
    table.refuse(count % 1 != 0, "count", _NOT_WHOLE)
    warn_of_dead_trees(table, model.exclude)
    expansion = _expansion(table)
    # Unequal weights carry the information of fewer trees: Kish's effective number.
    weight = expansion * (count @ expansion) / (count @ expansion**2 or 1)
    limit = float(model.min_dbh)
    return MeasuredDiameters(np.maximum(lower, limit), upper, count.astype(int), weight, limit)


def as_recorded(dbh: Array, intervals: Intervals, xp: Any = np) -> Array:
    """The middle of the class that each diameter would be tallied in. ``xp`` may be PyTensor."""
    step, origin = np.median(intervals.upper - intervals.lower), intervals.top
    place = xp.searchsorted(intervals.lower[1:], dbh)
    lower, upper = xp.take(intervals.lower, place), xp.take(intervals.upper, place)
    elsewhere = origin + step * (xp.floor((dbh - origin) / step) + 0.5)
    return xp.where((lower <= dbh) & (dbh <= upper), (lower + upper) / 2, elsewhere)


def _classes(model: DiameterDescription, table: Table) -> tuple[Table, Array, Array, Array]:
    lower, upper = table.numbers("lower", non_negative=True), table.numbers("upper", positive=True)
    table.refuse(upper <= lower, "upper", "is not above lower")
    count = table.numbers("count", non_negative=True) if table.has("count") else np.ones(len(table))
    kept, limit = count > 0, model.min_dbh
    table.refuse((upper <= limit) & kept, "upper", f"is not above min_dbh = {limit:g}")
    warn_if_implausible(model.units, dbh=upper)
    return table.subset(kept), lower[kept], upper[kept], count[kept]


def _trees(model: DiameterDescription, table: Table) -> tuple[Table, Array, Array, Array]:
    plot = np.zeros(len(table), int)
    if table.holds("plot"):
        plot = pd.factorize(table.peek_labels("plot"))[0]
    if table.has("count"):
        table.numbers("count", non_negative=True, allow_blank=True)
    count = read_counts(table, plot)
    kept = ~marker_rows(table, np.bincount(plot)[plot] == 1) & (count > 0)
    table = table.subset(kept)
    dbh = read_dbh(table)
    column = "dbh" if table.has("dbh") else "girth"
    table.refuse(dbh < model.min_dbh, column, f"is below min_dbh = {model.min_dbh:g}")
    warn_of_impossible_sizes(table, model.units, dbh=dbh)
    warn_of_repeats(table, plot[kept], dbh)
    # A girth's step is π times that of the dbh which follows from it.
    scale = 1 if column == "dbh" else np.pi
    step = (model.resolution or _recorded_step(dbh * scale, model.units)) / scale
    return table, dbh - step / 2, dbh + step / 2, count[kept]


def _expansion(table: Table) -> Array:
    if table.has("expansion"):
        return table.numbers("expansion", positive=True)
    if table.holds("area") and pd.Series(table.peek("area")[0]).nunique() > 1:
        warn(
            "The trees come from plots of unequal area, and each counts alike. If the small plots "
            "hold only the thin trees, give each tree's stems per unit of area as 'expansion'."
        )
    return np.ones(len(table))


def _recorded_step(dbh: Array, units: UnitsLike) -> float:
    """A tape's finest mark, unless every diameter lies on a coarser grid."""
    finest = 0.1 if as_units(units).dbh == "in" else 0.1 * conversion("dbh", METRIC, units)
    marks = np.diff(np.unique(dbh)) / finest
    if len(marks) < _LEAST_CLASSES - 1 or not np.allclose(marks, np.rint(marks)):
        return finest
    step = finest * np.gcd.reduce(np.rint(marks).astype(int))
    if step > finest:
        warn(
            f"The diameters fall on steps of {step:g}, so each is taken as the middle of a "
            "class that wide. Give resolution= to say so, or otherwise."
        )
    return float(step)


def parameters_at(u: Array, intervals: Intervals, anchor: float) -> Array:
    """(a, b, c) along the last axis, from u along it."""
    a = intervals.top * (1 + np.tanh(u[..., 0] / 2)) / 2
    return np.stack(
        [a, (anchor - a) * np.exp(u[..., 1]), (anchor - a) / anchor * np.exp(u[..., 2])], axis=-1
    )
