"""The value of bare land under endless like rotations, after Faustmann (1849).

With a discount factor d = 1 / (1 + rate), a rotation of T brings the final felling's value V(T),
and that of each thinning before it, R(t):

    LEV(T) = (V(T) · d^T + Σ R(t) · d^t − planting cost) / (1 − d^T) − annual cost / rate
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.draws import Draws
from bayesmens.inference.quantities import flat_draws, has_heavy_tails, quantity
from bayesmens.inference.summary import summary_statistics, summary_table
from bayesmens.tables.options import number
from bayesmens.tables.table import Array
from bayesmens.tables.units import UnitsLike, unit_label


@dataclass(frozen=True)
class Finances:
    """A discount rate for each unit of age, and costs per unit of area."""

    rate: float
    planting_cost: float
    annual_cost: float

    def __post_init__(self) -> None:
        if number("rate", self.rate, above=0) >= 1:
            raise DataError(
                f"rate is a fraction, and must be below 1: {self.rate:g}% is {self.rate / 100:g}."
            )
        number("planting_cost", self.planting_cost, at_least=0)
        number("annual_cost", self.annual_cost, at_least=0)

    def land_values(self, ages: Array, felled: Array, thinned: Array) -> Array:
        """From incomes with axes (age, sample). A thinning comes just after a felling would."""
        discount = (1 + self.rate) ** -ages[:, None]
        earlier = np.cumsum(thinned * discount, axis=0) - thinned * discount
        one_rotation = felled * discount + earlier - self.planting_cost
        return one_rotation / (1 - discount) - self.annual_cost / self.rate

    def describe(self) -> str:
        """The terms, in words."""
        words = f"a rate of {100 * self.rate:g}% and a planting cost of {self.planting_cost:,g}"
        return f"{words}, with {self.annual_cost:,g} a year" if self.annual_cost else words


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Rotation(Draws):
    """What ``curve.rotation`` gives. Values are per unit of area.

    Attributes
    ----------
    draws
        ``land_expectation_value``, by ``age``. ``best_age`` is the age at which it is greatest in
        each draw, and ``best_value`` is its value there.
    """

    area_unit: str

    @classmethod
    def of(
        cls,
        ages: Array,
        values: Array,
        finances: Finances,
        shape: tuple[int, int],
        units: UnitsLike,
        heavy: bool,
    ) -> "Rotation":
        """From land values with axes (age, sample)."""
        labels = ages.astype(int) if (ages % 1 == 0).all() else ages
        by_age = values.T.reshape(*shape, -1)
        draws = {
            "best_age": quantity(ages[by_age.argmax(axis=-1)]),
            "best_value": quantity(by_age.max(axis=-1), heavy=heavy),
            "land_expectation_value": quantity(by_age, {"age": list(labels)}, heavy=heavy),
        }
        area = unit_label(units, "area")
        title = f"Land expectation value per {area}, at {finances.describe()}"
        return cls(xr.Dataset(draws), title, area_unit=area)

    @property
    def chosen_age(self) -> float:
        """The age with the greatest expected value: the one to choose, if it must be fixed now."""
        return float(self.by_age()["estimate"].idxmax())

    def by_age(self, prob: float = 0.95) -> pd.DataFrame:
        """The summary of land expectation value at each age, and the chance that it is the best."""
        variable = self.draws["land_expectation_value"]
        values, ages = flat_draws(variable).T, variable.indexes["age"]
        heavy = has_heavy_tails(variable)
        table = summary_table(summary_statistics(values, prob, heavy), ages)
        best = np.bincount(values.argmax(axis=0), minlength=len(ages))
        return table.assign(chance_best=best / best.sum())

    def heading(self) -> list[str]:
        return [self.title, f"Its expected value is greatest at age {self.chosen_age:g}"]
