"""The stands that a prediction is asked for."""

from collections.abc import Collection

import numpy as np

from bayesmens.errors import DataError
from bayesmens.stands.description import YieldDescription
from bayesmens.stands.terms import log_per_hectare
from bayesmens.tables.ranges import Ranges, warn_if_outside
from bayesmens.tables.table import Array, Table

# A stand variable, what it can be predicted from instead, and the equation that does so.
_SOURCES = (("dominant_height", "site_index", "dominant_height"), ("stems", "planted", "survival"))
_LACKING = {
    "dominant_height": "no site curve, which needs dominant heights at several ages",
    "survival": "no survival equation, which needs the plots' planted stems",
}


def read_stands(
    model: YieldDescription,
    equations: Collection[str],
    ranges: Ranges,
    table: Table,
    index_age: float | None,
) -> dict[str, Array]:
    """``age``, ``area``, and each measured variable or its source; NaN where not given.

    A row that has both a measured value and its source uses the measured one. ``index_age`` is the
    age at which dominant height is the site index, if that is not the model's base age.
    """
    stands = {"age": table.numbers("age", positive=True)}
    stands["area"] = (
        table.numbers("area", positive=True) if table.has("area") else np.full(len(table), np.nan)
    )
    for measured, source, equation in _SOURCES:
        given = stands[measured] = table.optional_numbers(measured)
        stands[source] = np.where(np.isnan(given), table.optional_numbers(source), np.nan)
        if np.isfinite(stands[source]).any() and equation not in equations:
            raise DataError(
                f"This fit has {_LACKING[equation]}. It cannot use {source}: "
                f"give each stand's {measured}."
            )
        missing = np.isnan(given) & np.isnan(stands[source])
        # Without the equations that follow from it, a variable is needed only for its own sake.
        if missing.all() and "basal_area" not in equations:
            continue
        if not table.has(measured) and not table.has(source):
            raise DataError(f"The stands table needs a column {measured!r} or {source!r}.")
        table.refuse(missing, measured if table.has(measured) else source, "is blank")
    if all(np.isnan(stands[name]).all() for pair in _SOURCES for name in pair[:2]):
        raise DataError("The stands table needs a column 'site_index' or 'planted'.")
    table.refuse(
        log_per_hectare(stands["planted"], model.units) <= 0,
        "planted",
        "must be above one stem per hectare, and is not",
    )
    stands["index_age"] = np.full(len(table), index_age or model.base_age)
    at_base_age = stands["index_age"][0] == model.base_age
    ranged = {name: v for name, v in stands.items() if at_base_age or name != "site_index"}
    warn_if_outside(ranges, ranged, table)
    return stands
