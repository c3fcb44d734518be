"""Diameters as weighted intervals, and coordinates in which their posterior is round."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, warn
from bayesmens.stands.diameters.description import DiameterDescription
from bayesmens.tables.table import Array, Table
from bayesmens.tables.units import METRIC, UnitsLike, as_units, conversion, warn_if_implausible

_LEAST_CLASSES = 3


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


def read_intervals(model: DiameterDescription, table: Table) -> Intervals:
    """From ``dbh``, or ``lower`` and ``upper``; with ``count`` and ``expansion`` if present."""

    limit, units = model.min_dbh, model.units
    if table.has("dbh") or not table.has("lower"):
        dbh = table.numbers("dbh", positive=True)
        table.refuse(dbh < limit, "dbh", f"is below min_dbh = {limit:g}")
        step = model.resolution or _recorded_step(dbh, units)
        lower, upper = dbh - step / 2, dbh + step / 2
    else:
        lower, upper = (
            table.numbers("lower", non_negative=True),
            table.numbers("upper", positive=True),
        )
        table.refuse(upper <= lower, "upper", "is not above lower")
    ones = np.ones(len(table))
    count = table.numbers("count", non_negative=True) if table.has("count") else ones
    if table.has("count"):
        table.refuse(
            count % 1 != 0, "count", "is not a whole number of trees (use expansion for weights)"
        )
    if not table.has("dbh"):
        table.refuse((upper <= limit) & (count > 0), "upper", f"is not above min_dbh = {limit:g}")
    expansion = table.numbers("expansion", positive=True) if table.has("expansion") else ones
    rows = pd.DataFrame(
        {"lower": np.maximum(lower, limit), "upper": upper, "weight": count * expansion}
    )
    classes = rows[count > 0].groupby(["lower", "upper"], as_index=False).sum()
    if len(classes) < _LEAST_CLASSES:
        raise DataError(
            f"Too few trees: a Weibull needs {_LEAST_CLASSES} different diameters or "
            f"occupied classes, and there are {len(classes)}."
        )
    warn_if_implausible(units, dbh=upper)
    # Unequal weights carry the information of fewer trees: Kish's effective number.
    weight = classes["weight"].to_numpy() * (count @ expansion) / (count @ expansion**2)
    edges = (np.array(classes[name], dtype=float) for name in ("lower", "upper"))
    return Intervals._make([*edges, weight, float(limit), float(classes["upper"].min())])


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
