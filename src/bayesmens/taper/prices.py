"""A price per unit of volume, which may be uncertain and may depend on a log's top diameter."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.codec import stored
from bayesmens.inference.draws import Draws
from bayesmens.inference.quantities import SAMPLE_DIMS, flat_draws
from bayesmens.inference.samples import spread_over
from bayesmens.tables.options import number
from bayesmens.tables.ranges import Ranges
from bayesmens.tables.table import Array, Table

_DIAMETER_WORDS = ("dib", "dob", "diam", "top", "sed", "small_end")


@runtime_checkable
class ValueRegression(Protocol):
    """What pricing needs of the ``value`` of a `GradeYield` fit."""

    @property
    def index(self) -> pd.Index: ...

    @property
    def ranges(self) -> Ranges: ...

    @property
    def draws(self) -> xr.Dataset:
        """``intercept``, and a coefficient for each predictor."""


@stored("log_price")
@dataclass(frozen=True, eq=False, repr=False)
class Price:
    """base + slope · x, where x is a log's top diameter or, if there is a table, its entry there.

    `Product` makes one of whatever it is given. Only `from_regression` need be called by hand.

    Attributes
    ----------
    base, slope
        Draws, of one length.
    tops, table
        The least top diameter of each class, ascending, and its price.
    fitted_tops
        The least and greatest diameter that a regression was fitted to.
    """

    base: Array
    slope: Array
    tops: Array = field(default_factory=lambda: np.empty(0))
    table: Array = field(default_factory=lambda: np.empty(0))
    fitted_tops: tuple[float, float] | None = None

    @classmethod
    def of(cls, given: Any) -> "Price":
        """From a number, draws, a table by top diameter or a value regression."""
        if isinstance(given, Price):
            return given
        if isinstance(given, ValueRegression):
            return cls.from_regression(given)
        if isinstance(given, pd.DataFrame):
            table = Table(given, "prices")
            return cls._from_classes(table.numbers("top").tolist(), table.numbers("price").tolist())
        is_indexed = isinstance(given, pd.Series) and not given.index.equals(
            pd.RangeIndex(len(given))
        )
        if is_indexed or (isinstance(given, Mapping) and not isinstance(given, xr.Dataset)):
            return cls._from_classes(list(given.keys()), [price for _, price in given.items()])
        draws = _as_draws(given)
        return cls(draws, np.zeros_like(draws))

    @classmethod
    def from_regression(
        cls,
        value: ValueRegression,
        *,
        diameter: str | None = None,
        at: Mapping[str, float] | None = None,
        recovery: float = 1.0,
        diameter_factor: float = 1.0,
    ) -> Self:
        """The price of a log from the value regression of a `GradeYield` fit.

        Parameters
        ----------
        value
            The result of ``fit.value(prices)``, for one price list.
        diameter
            The predictor that is the log's top diameter. It is found if its name says so.
        at
            The value of each other predictor.
        recovery
            The units of lumber, as it is priced, that one unit of log volume gives.
        diameter_factor
            Takes the taper's diameters to the regression's: 1 / 2.54 from cm to inches.

        Examples
        --------
        >>> import bayesmens as bm
        >>> logs = bm.datasets.load("log_grades")
        >>> grades = ["fas", "select", "common_1", "common_2", "common_3"]
        >>> fit = bm.GradeYield(grades, predictors=["dib"]).fit(logs, sampler="exact", seed=1)
        >>> value = fit.value(dict(zip(grades, [200, 190, 125, 80, 50])))  # per 1,000 board feet
        >>> price = bm.taper.Price.from_regression(value, recovery=0.006)  # per cubic foot
        >>> sawlog = bm.Product("sawlog", top=13, lengths=[12, 16], price=price)
        """
        if not isinstance(value, ValueRegression) or value.index.nlevels > 1:
            raise DataError("A price needs the value of a GradeYield fit under one price list.")
        terms = {str(name): flat_draws(draws) for name, draws in value.draws.data_vars.items()}
        base, at = terms.pop("intercept"), dict(at or {})
        for name, held in at.items():
            check_choice("predictor in at:", name, terms)
            base = base + terms.pop(name) * number(name, held)
        if diameter is None:
            named = (name for name in terms if any(w in name.casefold() for w in _DIAMETER_WORDS))
            diameter = next(named, None)
        else:
            check_choice("diameter", diameter, terms)
        slope = np.zeros_like(base) if diameter is None else terms.pop(diameter)
        if terms:
            raise DataError(
                f"The value regression also needs {listing(terms)}. Use "
                "bm.taper.Price.from_regression(value, diameter=, at=) to say which predictor is "
                "the top diameter, and to fix the others."
            )
        scale = number("recovery", recovery, above=0)
        factor = number("diameter_factor", diameter_factor, above=0)
        limits = value.ranges.get(diameter or "")
        fitted = None if limits is None else (limits[0] / factor, limits[1] / factor)
        return cls(scale * base, scale * factor * slope, fitted_tops=fitted)

    @classmethod
    def _from_classes(cls, tops: list[Any], prices: list[Any]) -> Self:
        least = np.array([number("A top diameter in a price table", t, at_least=0) for t in tops])
        table = np.array([number("A price in a table", price) for price in prices])
        if not len(least) or len(set(least)) < len(least):
            raise DataError(
                "A price table needs one price for each top diameter: {20: 55, 30: 70}."
            )
        order = np.argsort(least)
        return cls(np.zeros(1), np.ones(1), least[order], table[order])

    @property
    def depends_on_top(self) -> bool:
        return bool(self.slope.any())

    def paired(self, count: int) -> Array:
        """``base`` and ``slope`` for each of ``count`` posterior draws, spread evenly."""
        return np.stack([self.base, self.slope])[:, spread_over(len(self.base), count)]

    def __repr__(self) -> str:
        if len(self.tops):
            classes = zip(self.tops, self.table, strict=True)
            return "{" + ", ".join(f"{top:g}: {price:g}" for top, price in classes) + "}"
        mean = f"{self.base.mean():.4g}"
        if self.depends_on_top:
            mean += f" + {self.slope.mean():.4g} · top"
        return f"{len(self.base)} draws about {mean}" if len(self.base) > 1 else mean


def _as_draws(given: Any) -> Array:
    if isinstance(given, Draws):
        given = given.draws
    if isinstance(given, xr.Dataset) and len(given.data_vars) == 1:
        (given,) = given.data_vars.values()
    if isinstance(given, xr.DataArray):
        if set(given.dims) - set(SAMPLE_DIMS):
            raise DataError("Draws of a price may only have the dims chain, draw.")
        given = given.transpose(*SAMPLE_DIMS, missing_dims="ignore")
    is_array = isinstance(given, int | float | np.number | np.ndarray | pd.Series | xr.DataArray)
    is_flat = isinstance(given, list | tuple) and all(np.ndim(item) == 0 for item in given)
    values = np.ravel(given) if is_array or is_flat else np.empty(0)
    if values.dtype.kind not in "iuf" or not len(values) or not np.isfinite(values).all():
        raise DataError(
            "A price must be a finite number, draws of one, a table by top diameter such as "
            "{20: 55, 30: 70}, or the value of a GradeYield fit."
        )
    return values.astype(float)
