"""The one stand of a yield curve, as a row for each age."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmens.errors import DataError, listing, warn
from bayesmens.stands.classical import YieldClassical
from bayesmens.stands.curve import curve_ages
from bayesmens.stands.inputs import Given, Stands, read_given, read_inputs
from bayesmens.tables.ranges import warn_if_outside
from bayesmens.tables.table import Table

STAND_COLUMNS = ("site_index", "site_index_sd", "dominant_height", "planted", "stems", "area")


def read_curve(classical: YieldClassical, stand: Table, ages: ArrayLike, given: Given) -> Stands:
    """As in `predict`, a measured value comes before the one that it could be predicted from."""
    if len(stand) != 1:
        raise DataError(f"A curve is of one stand, and the table has {len(stand)} rows.")
    model, equations = classical.model, classical.fitted
    grid = curve_ages(ages)
    known = {
        name: value
        for name in STAND_COLUMNS
        if np.isfinite(value := stand.optional_numbers(name, allow_zero=name.endswith("sd"))[0])
    }
    sizes = read_given(model, equations, stand, given)
    sizes = {name: value for name, value in sizes.items() if np.isfinite(value).all()}
    measured = ["dominant_height"] if "dominant_height" in known else []
    if "stems" in known and "survival" in equations and (stand.has("age") or "planted" in known):
        measured.append("stems")
    measured += sizes
    age = stand.numbers("age", positive=True) if measured else np.full(1, np.nan)

    if "dominant_height" in known:  # it is a site index with its own age as the base
        known["site_index"] = known.pop("dominant_height")
    table = Table(pd.DataFrame({"age": grid} | known, index=grid), "stand")
    inputs = read_inputs(model, equations, table)
    inputs["stems_age"] = np.full(len(grid), age[0] if "stems" in measured else np.nan)
    ranged = dict(inputs)
    if "dominant_height" in measured:
        inputs["index_age"] = np.full(len(grid), age[0])
        del ranged["site_index"]
        if inputs.pop("site_index_log_sd", None) is not None:
            warn("site_index_sd is not used, because the stand has a dominant_height.")
    context = classical.read_context(stand)
    warn_if_outside(classical.ranges, ranged, table)
    warn_if_outside(classical.ranges, {**sizes, **context.values}, stand)
    if measured:
        warn(
            f"This curve passes through the measured {listing(measured)}, and leaves out the error "
            "of growth from there, so its intervals are far too narrow. To project a measured "
            "stand, fit a GrowthModel to remeasured plots."
        )
    return Stands(
        inputs,
        pd.Index(grid),
        context.take(np.zeros(len(grid), int)),
        {"age": age, **sizes} if sizes else None,
    )
