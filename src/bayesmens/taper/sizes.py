"""How a stem's shape depends on its size."""

import numpy as np

from bayesmens.tables.ranges import Ranges, ranges_of
from bayesmens.tables.table import Array

# Each term, and the stems that it takes to fit it. The first is also the relative height of the
# dbh, so even stems of one form need it.
_LEAST_STEMS = {"inverse_height": 6, "dbh_to_height": 12, "ln_height": 24}
_LEAST_SPREAD, _LEAST_OWN_SPREAD = 0.02, 0.001  # in all, and apart from the terms before


def fitted_sizes(dbh: Array, height: Array) -> Ranges:
    """The terms in which enough of these stems differ enough, and the range of each."""
    ranges = ranges_of({name: _measure(name, dbh, height) for name in _LEAST_STEMS})
    kept, columns = {}, np.ones((len(dbh), 1))
    for name, values in zip(ranges, size_terms(ranges, dbh, height), strict=True):
        own = values - columns @ np.linalg.lstsq(columns, values)[0]
        varies = values.std() > _LEAST_SPREAD and own.std() > _LEAST_OWN_SPREAD
        if varies and len(dbh) >= _LEAST_STEMS[name]:
            kept[name] = ranges[name]
            columns = np.column_stack([columns, values])
    return kept


def size_terms(sizes: Ranges, dbh: Array, height: Array) -> list[Array]:
    """Each term, which has no unit and is zero in the middle of its range.

    Beyond that range it stays at the edge, so a stem keeps the shape of the nearest fitted size.
    """
    terms = []
    for name, (low, high) in sizes.items():
        relative = np.clip(_measure(name, dbh, height), low, high) * (low * high) ** -0.5
        terms.append(np.log(relative) if name == "ln_height" else relative - 1)
    return terms


def _measure(name: str, dbh: Array, height: Array) -> Array:
    if name == "ln_height":
        return height
    return dbh / height if name == "dbh_to_height" else 1 / height
