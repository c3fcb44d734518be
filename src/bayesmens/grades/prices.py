"""Price lists in every form that `value` takes, as one array."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError, check_choice, listing, plural
from bayesmens.inference.draws import Draws
from bayesmens.inference.quantities import SAMPLE_DIMS
from bayesmens.inference.samples import spread_over
from bayesmens.tables import read_table
from bayesmens.tables.labels import as_label
from bayesmens.tables.table import Array, Table

type PricesLike = (
    Mapping[str, Any] | pd.Series | pd.DataFrame | xr.Dataset | Draws | str | os.PathLike[str]
)


@dataclass(frozen=True, eq=False)
class Prices:
    """Prices or price relatives, with axes (list, sample, grade).

    Fixed prices have one sample. ``labels`` names the lists of a table, and is None for one list.
    """

    values: Array
    labels: pd.Index | None
    base: str | None

    @property
    def quantities(self) -> tuple[str, ...]:
        """What a log's priced shares are called, for each list."""
        name = "value" if self.base is None else "quality_index"
        if self.labels is None:
            return (name,)
        return tuple(f"{name}[{label}]" for label in self.labels)

    def paired(self, count: int) -> Array:
        """The values with their samples spread evenly over ``count`` posterior draws."""
        samples = self.values.shape[1]
        return self.values if samples == 1 else self.values[:, spread_over(samples, count)]

    def quadratic(self, matrix: Array) -> Array:
        """p'Mp for each list, averaged over its samples."""
        return ((self.values @ matrix) * self.values).sum(axis=2).mean(axis=1)


def read_prices(prices: PricesLike, grades: Sequence[str], base: str | None) -> Prices:
    """Check that every grade has a price, and divide by the ``base`` grade's if there is one."""
    if isinstance(prices, str | os.PathLike):
        prices = read_table(prices)
    if isinstance(prices, Draws):
        prices = prices.draws
    labels = None
    if isinstance(prices, pd.DataFrame):
        values, labels = _from_table(prices, grades)
    elif isinstance(prices, Mapping | pd.Series):
        values = _from_list(prices, grades)
    else:
        raise DataError(
            f"prices must be a dict by grade, such as {{{grades[0]!r}: 125, …}}, or a table with "
            f"a column for each grade, not {type(prices).__name__}."
        )
    if base is not None:
        check_choice("base grade", base, grades)
        divisor = values[..., [grades.index(base)]]
        if (divisor <= 0).any():
            raise DataError(f"The price of the base grade {base!r} must be above zero.")
        values = values / divisor
    return Prices(values, labels, base)


def _from_list(prices: Any, grades: Sequence[str]) -> Array:
    given = list(prices.keys())
    _refuse_missing([grade for grade in grades if grade not in given], given)
    for name in given:
        check_choice("grade in prices:", name, grades)
    columns = [_price_draws(grade, prices[grade]) for grade in grades]
    lengths = {len(column) for column in columns} - {1}
    if len(lengths) > 1:
        raise DataError(f"The prices have different numbers of draws: {listing(sorted(lengths))}.")
    return np.stack(np.broadcast_arrays(*columns), axis=1)[None]


def _price_draws(grade: str, price: Any) -> Array:
    if isinstance(price, xr.DataArray) and price.ndim:
        if set(price.dims) - set(SAMPLE_DIMS):
            raise DataError(f"Draws of the price of {grade!r} may only have the dims chain, draw.")
        price = price.transpose(*SAMPLE_DIMS, missing_dims="ignore")
    values = np.ravel(price)
    if values.dtype.kind not in "iuf" or not len(values) or not np.isfinite(values).all():
        found = f", not {price!r}" if len(values) <= 1 else ""
        raise DataError(f"The price of {grade!r} must be a finite number or draws of one{found}.")
    return values.astype(float)


def _from_table(frame: pd.DataFrame, grades: Sequence[str]) -> tuple[Array, pd.Index]:
    table = Table(frame, "prices")
    _refuse_missing([grade for grade in grades if not table.has(grade)], list(frame.columns))
    values = np.column_stack([table.numbers(grade) for grade in grades])
    others = [
        name
        for name in frame.columns
        if not any(map(Table(frame[[name]].iloc[:1], "prices").has, grades))
    ]
    has_own_index = frame.index.name is not None or not isinstance(frame.index, pd.RangeIndex)
    if len(others) > (0 if has_own_index else 1):
        raise DataError(
            f"The prices table has columns that are no grade: {listing(others)}. Its index, or "
            "one such column, may name the lists."
        )
    labels = pd.Index(frame[others[0]]) if others else frame.index
    if labels.nlevels > 1:
        labels = pd.Index([", ".join(map(as_label, label)) for label in labels])
    if not labels.is_unique:
        raise DataError(f"The prices table repeats {listing(labels[labels.duplicated()])}.")
    return values[:, None, :], labels.rename(labels.name or "prices")


def _refuse_missing(missing: Sequence[str], given: Sequence[object]) -> None:
    if missing:
        raise DataError(
            f"There is no price for the {plural('grade', len(missing))} {listing(missing)}. "
            f"Prices were given for: {listing(given, 20)}."
        )
