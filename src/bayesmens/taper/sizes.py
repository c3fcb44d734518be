"""How a stem's shape depends on its size."""

from types import ModuleType

import numpy as np

from bayesmens.tables.ranges import Ranges, ranges_of
from bayesmens.tables.table import Array

_LEAST_STEMS = {"dbh_to_height": 10, "inverse_height": 20}  # that it takes to fit each term
_LEAST_SPREAD, _LEAST_OWN_SPREAD = 0.02, 0.01  # in all, and apart from the terms before


def fitted_sizes(dbh: Array, height: Array) -> Ranges:
    """The terms in which enough of these stems differ enough, and the range of each."""
    ranges = ranges_of({name: _measure(name, dbh, height) for name in _LEAST_STEMS})
    kept = {}
    columns = np.ones((len(dbh), 1))
    for name, values in zip(ranges, size_terms(ranges, dbh, height), strict=True):
        own = values - columns @ np.linalg.lstsq(columns, values)[0]
        varies = values.std() > _LEAST_SPREAD and own.std() > _LEAST_OWN_SPREAD
        if varies and len(dbh) >= _LEAST_STEMS[name]:
            kept[name] = ranges[name]
            columns = np.column_stack([columns, values])
    return kept


def size_terms(sizes: Ranges, dbh: Array, height: Array, xp: ModuleType = np) -> list[Array]:
    """Each term, which has no unit and is zero at the geometric middle of its range.

    Beyond that range it stays at the edge, so a stem keeps the shape of the nearest fitted size.
    """
    return [
        xp.clip(_measure(name, dbh, height), low, high) * (low * high) ** -0.5 - 1
        for name, (low, high) in sizes.items()
    ]


def _measure(name: str, dbh: Array, height: Array) -> Array:
    return dbh / height if name == "dbh_to_height" else 1 / height
