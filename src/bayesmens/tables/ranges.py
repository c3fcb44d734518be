"""The ranges that a model was fitted over."""

from collections.abc import Mapping

import numpy as np

from bayesmens.errors import warn
from bayesmens.tables.table import Array, Table

type Ranges = Mapping[str, tuple[float, float]]

_ROUNDING = 1e-9


def ranges_of(columns: Mapping[str, Array]) -> Ranges:
    """The least and greatest value of each column, blanks aside."""
    return {
        name: (float(np.nanmin(values)), float(np.nanmax(values)))
        for name, values in columns.items()
        if np.isfinite(values).any()
    }


def is_outside(limits: tuple[float, float], values: Array) -> Array:
    """Which values lie outside the limits, by more than a change of units could explain."""
    low, high = limits
    return (values < low - _ROUNDING * abs(low)) | (values > high + _ROUNDING * abs(high))


def warn_if_outside(ranges: Ranges, columns: Mapping[str, Array], table: Table) -> None:
    """Warn of extrapolation, naming the columns and rows."""
    faults = [
        f"{name} ({ranges[name][0]:.4g} to {ranges[name][1]:.4g}) in {table.where(outside)}"
        for name, values in columns.items()
        if name in ranges and (outside := is_outside(ranges[name], values)).any()
    ]
    if faults:
        warn(
            f"Predicting outside the fitted range of {'; and of '.join(faults)}. "
            "The intervals do not allow for the model's form being wrong there."
        )
