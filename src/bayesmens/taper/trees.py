"""Trees to predict, and what can be asked of their stems."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmens.errors import DataError
from bayesmens.tables.ranges import warn_if_outside
from bayesmens.tables.table import Array, Table, TableLike
from bayesmens.tables.tree_options import Exclusions
from bayesmens.tables.tree_status import without_excluded
from bayesmens.taper.data import refuse_short_trees, warn_of_broken_tops
from bayesmens.taper.description import TaperDescription
from bayesmens.taper.design import StemContext, TaperDesign
from bayesmens.taper.products import Plan, Product
from bayesmens.taper.stems import Stems

# A number for all the rows, one for each, or the name of a column.
type PerRow = float | ArrayLike | str


@dataclass(frozen=True, eq=False)
class Trees:
    """Checked sizes. Rows with one number in ``stem`` are one stem."""

    dbh: Array
    height: Array
    context: StemContext
    stem: Array

    @classmethod
    def read(
        cls,
        model: TaperDescription,
        design: TaperDesign,
        trees: TableLike,
        exclude: Exclusions | None = None,
    ) -> tuple[Table, Self]:
        """The table and its trees, each row a stem of its own."""
        table = without_excluded(model.new_rows(trees, "trees"), exclude)
        dbh, height = (table.numbers(name, positive=True) for name in ("dbh", "height"))
        refuse_short_trees(model, table, height)
        if "broken" not in (exclude or ()):
            warn_of_broken_tops(table)
        context = design.context(table)
        warn_if_outside(design.ranges, {n: table.numbers(n) for n in design.ranges}, table)
        return table, cls(dbh, height, context, np.arange(len(table)))

    def joined(self, table: Table) -> "Trees":
        """With rows as one stem where they have the same ``tree``, sizes and groups."""
        if not table.holds("tree"):
            return self
        keys = [table.labels("tree"), self.dbh, self.height, *self.context.labels]
        stem = pd.MultiIndex.from_arrays(keys).factorize()[0]
        return Trees(self.dbh, self.height, self.context, stem)

    def plan(
        self,
        model: TaperDescription,
        design: TaperDesign,
        products: Sequence[Product] | None,
        stump: float | None,
    ) -> Plan:
        """The user's products, checked against these trees and the fitted ones."""
        sizes = {"dbh": self.dbh, "height": self.height}
        largest = {name: max(design.largest[name], v.max()) for name, v in sizes.items()}
        return Plan.of(model, products, stump, largest)


class Question(Protocol):
    """Something that can be measured on a stem."""

    @property
    def quantities(self) -> tuple[str, ...]: ...

    @property
    def is_additive(self) -> bool: ...

    def __call__(self, stems: Stems, rows: slice) -> dict[str, Array]: ...


@dataclass(frozen=True, eq=False)
class Cut:
    """A stem's products. ``worth`` is `Plan.worth`."""

    plan: Plan
    worth: Array

    is_additive = True

    @property
    def quantities(self) -> tuple[str, ...]:
        return self.plan.quantities

    def __call__(self, stems: Stems, rows: slice) -> dict[str, Array]:
        return self.plan.results(stems.cut(self.plan), self.worth)


@dataclass(frozen=True, eq=False)
class DiameterAt:
    heights: Array

    quantities = ("diameter",)
    is_additive = False

    @classmethod
    def read(cls, table: Table, trees: Trees, height: PerRow) -> Self:
        return cls(_heights(table, trees, "height", height))

    def __call__(self, stems: Stems, rows: slice) -> dict[str, Array]:
        return {"diameter": stems.diameter_at(self.heights[rows])}


@dataclass(frozen=True, eq=False)
class HeightAt:
    diameters: Array

    quantities = ("section_height",)
    is_additive = False

    @classmethod
    def read(cls, table: Table, diameter: PerRow) -> Self:
        return cls(_per_row(table, "diameter", diameter))

    def __call__(self, stems: Stems, rows: slice) -> dict[str, Array]:
        return {"section_height": stems.height_at(self.diameters[rows])}


@dataclass(frozen=True, eq=False)
class VolumeBetween:
    lower: Array
    upper: Array

    quantities = ("volume",)
    is_additive = True

    @classmethod
    def read(cls, table: Table, trees: Trees, lower: PerRow, upper: PerRow | None) -> Self:
        bottom = _heights(table, trees, "lower", lower)
        top = trees.height if upper is None else _heights(table, trees, "upper", upper)
        if (bottom > top).any():
            raise DataError(f"lower is above upper in {table.where(bottom > top)}.")
        return cls(bottom, top)

    def __call__(self, stems: Stems, rows: slice) -> dict[str, Array]:
        return {"volume": stems.volume_between(self.lower[rows], self.upper[rows])}


def _heights(table: Table, trees: Trees, name: str, given: PerRow) -> Array:
    heights = _per_row(table, name, given)
    above = (heights > trees.height) & ~np.isclose(heights, trees.height)
    if above.any():
        raise DataError(f"The {name} asked for is above the tree's tip in {table.where(above)}.")
    return heights


def _per_row(table: Table, name: str, given: PerRow) -> Array:
    if isinstance(given, str):
        return table.numbers(given, non_negative=True)
    try:
        values = np.broadcast_to(np.asarray(given, dtype=float), len(table))
    except (TypeError, ValueError):
        raise DataError(
            f"{name} must be a number, a column's name, or {len(table)} numbers, one for each row."
        ) from None
    if not (np.isfinite(values) & (values >= 0)).all():
        raise DataError(f"{name} must be finite and not negative.")
    return values
