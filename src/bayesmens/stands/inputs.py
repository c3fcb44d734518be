"""The stands that a prediction is asked for."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, check_choice, listing, warn
from bayesmens.stands.context import StandContext
from bayesmens.stands.description import SIZES, YieldDescription
from bayesmens.stands.terms import Variables, log_per_hectare, quadratic_mean
from bayesmens.tables.table import Array, Table

# Columns to take as measured. One name may stand for a list of one.
type Given = Sequence[str] | str

# A stand variable, what it can be predicted from instead, and the equation that does so.
_SOURCES = (("dominant_height", "site_index", "dominant_height"), ("stems", "planted", "survival"))
_LACKING = {
    "dominant_height": "no site curve, which needs dominant heights at several ages",
    "survival": "no survival equation, which needs the plots' planted stems",
}
_ALWAYS_GIVEN = ("dominant_height", "stems")


@dataclass(frozen=True, eq=False)
class Stands:
    """Checked stands. For a curve they are one stand's ages, and ``measured`` is its visit."""

    inputs: Variables
    rows: pd.Index
    context: StandContext = field(default_factory=StandContext)
    measured: Variables | None = None
    table: Table | None = None


def read_inputs(
    model: YieldDescription, equations: Collection[str], table: Table
) -> dict[str, Array]:
    """``age``, ``area``, and each measured variable or its source; NaN where not given.

    A row that has both a measured value and its source uses the measured one. ``index_age`` is the
    age at which dominant height is the site index.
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
    stands["index_age"] = np.full(len(table), model.base_age)
    return stands | _site_index_error(model, table, stands["site_index"])


def read_given(
    model: YieldDescription, equations: Collection[str], table: Table, given: Given
) -> dict[str, Array]:
    """The sizes that are taken as measured, with NaN for a blank. Any others draw a warning."""
    if not isinstance(given, str | list | tuple | set | None):
        raise DataError(f"given must be a list of columns, such as ['basal_area'], not {given!r}.")
    names = [given] if isinstance(given, str) else list(given or ())
    for name in names:
        check_choice("column in given:", name, (*SIZES, *_ALWAYS_GIVEN))
        if name in SIZES and not {name, "basal_area"} <= {*equations}:
            raise DataError(f"This fit has no {name} equation, so nothing follows from {name}.")
        if name in SIZES and model.method == "bmom":
            raise DataError("method='bmom' takes nothing as given. Use method='likelihood'.")
    _warn_of_unused(model, equations, table, names)
    sizes = {name: table.numbers(name, positive=True, allow_blank=True) for name in names}
    _refuse_impossible(model, table, sizes)
    return {name: values for name, values in sizes.items() if name in SIZES}


def _warn_of_unused(
    model: YieldDescription, equations: Collection[str], table: Table, given: Sequence[str]
) -> None:
    present = [
        name
        for name in SIZES
        if name in equations and table.holds(name) and np.isfinite(table.peek(name)[0]).any()
    ]
    if unused := [name for name in present if name not in given]:
        method = "fit with method='likelihood' and " if model.method == "bmom" else ""
        warn(
            f"The {table.name} table's {listing(unused)} is not used, but predicted anew. To take "
            f"it as measured, {method}pass given={present}."
        )


def _refuse_impossible(model: YieldDescription, table: Table, sizes: Variables) -> None:
    below = f"is below min_dbh = {model.min_dbh:g}"
    for name in sizes.keys() & {"d93", "dmin"}:
        table.refuse(sizes[name] < model.min_dbh, name, below)
    if {"d93", "dmin"} <= sizes.keys():
        table.refuse(sizes["dmin"] > sizes["d93"], "dmin", "is above d93")
    if "basal_area" in sizes:
        mean_dbh = quadratic_mean({**sizes, "stems": table.optional_numbers("stems")}, model.units)
        table.refuse(mean_dbh < model.min_dbh, "basal_area", f"gives a mean dbh that {below}")


def _site_index_error(model: YieldDescription, table: Table, site_index: Array) -> dict[str, Array]:
    """The SD of the logarithm of a site index that has the mean and SD given."""
    sd = np.nan_to_num(table.optional_numbers("site_index_sd", allow_zero=True))
    if not sd.any():
        return {}
    if model.method == "bmom":
        raise DataError("method='bmom' has no site_index_sd. Use method='likelihood'.")
    table.warn_of(
        (sd > 0) & np.isnan(site_index),
        "site_index_sd",
        "is not used, because the stand has a dominant_height or no site_index,",
    )
    return {"site_index_log_sd": np.nan_to_num(np.sqrt(np.log1p((sd / site_index) ** 2)))}
