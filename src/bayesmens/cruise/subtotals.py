"""Posterior draws by cell, and their sums for any breakdown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.cruise.layout import Layout
from bayesmens.inference.codec import stored
from bayesmens.inference.quantities import quantity
from bayesmens.tables.table import Array


@stored("cruise_subtotals")
@dataclass(frozen=True, eq=False)
class Subtotals:
    """``draws`` has the axes (amount, cell, chain, draw), per unit area of the cell's stratum.

    ``cells`` numbers each cell's stratum, species and class. ``heavy`` has the axes (amount,
    stratum), and marks the posteriors with no SD.
    """

    layout: Layout
    cells: pd.DataFrame
    draws: Array
    heavy: Array

    def by(self, coords: Mapping[str, Sequence[str]]) -> dict[str, xr.DataArray]:
        """Each reported quantity, with a dim for each of the factors in ``coords``."""
        layout, factors = self.layout, list(coords)
        shape, samples = [len(labels) for labels in coords.values()], self.draws.shape[2:]
        groups = np.zeros(len(self.cells), dtype=int)
        for factor, size in zip(factors, shape, strict=True):
            groups = groups * size + self.cells[factor].to_numpy()
        weights = np.ones_like(layout.weights) if "stratum" in coords else layout.weights
        sums = np.zeros((3, math.prod(shape), *samples))
        for cell, (group, stratum) in enumerate(zip(groups, self.cells["stratum"], strict=True)):
            sums[:, group] += weights[stratum] * self.draws[:, cell]
        per_area = np.moveaxis(sums, 1, -1).reshape(3, *samples, *shape)
        heavy = self.heavy if "stratum" in coords else self.heavy.any(axis=1)
        heavy = heavy.reshape(3, *(-1 if factor == "stratum" else 1 for factor in factors))
        return {
            row.name: quantity(
                per_area[row.amount] * layout.scale(row, factors),
                coords,
                row=row.name,
                heavy=heavy[row.amount],
            )
            for row in layout.rows()
        }
