"""Diameter classes: their limits, their labels, and the class of each tree."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from bayesmens.errors import DataError
from bayesmens.tables.table import Array, Table
from bayesmens.tables.units import METRIC, UnitsLike, as_units, conversion

_MOST_CLASSES = 1000


def usual_width(units: UnitsLike) -> float:
    """5 cm, or 2 in where dbh is in inches or feet."""
    centimetres = 5.08 if as_units(units).dbh in ("in", "ft") else 5
    return centimetres * conversion("dbh", METRIC, units)


def class_edges(edges: ArrayLike, option: str = "edges") -> Array:
    """Limits between classes, checked."""
    try:
        values = np.asarray(edges, dtype=float).ravel()
    except (TypeError, ValueError):
        values = np.empty(0)
    if not len(values) or not (values >= 0).all() or not (np.diff(values) > 0).all():
        raise DataError(f"{option} must be diameters in increasing order, not {edges!r}.")
    return values


def class_labels(edges: Iterable[float], dash: str = "–") -> list[str]:
    """Such as "10–15", and "40+" for a class with no upper limit."""
    return [
        f"{low:g}+" if np.isinf(high) else f"{low:g}{dash}{high:g}" for low, high in pairwise(edges)
    ]


def classify(dbh: Array, limits: float | Sequence[float], trees: Table) -> tuple[Array, Array]:
    """Each tree's class and the classes' edges, from a width or from the limits between them.

    A class holds its lower limit. Given limits gain an open class at an end that has trees.
    """
    if isinstance(limits, Sequence):
        edges = np.array([0.0, *limits, np.inf])
        codes = np.searchsorted(edges, dbh, side="right") - 1
        first = codes.min(initial=1)
        last = codes.max(initial=len(limits) - 1)
        return codes - first, edges[first : last + 2]
    codes = np.floor(np.round(dbh / limits, 9)).astype(int)
    first, last = np.sort(codes)[[0, -1]] if len(codes) else np.zeros(2, dtype=int)
    if last - first >= _MOST_CLASSES:
        raise DataError(
            f"Classes {limits:g} wide cannot reach a dbh of {dbh.max():g} "
            f"({trees.where(dbh == dbh.max())}). Check it, or widen dbh_classes."
        )
    return codes - first, np.arange(first, last + 2) * limits
