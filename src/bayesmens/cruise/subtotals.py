"""Posterior draws by cell, and their sums for any breakdown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.cruise.layout import Layout
from bayesmens.cruise.shares import without_traces
from bayesmens.inference.codec import stored
from bayesmens.inference.quantities import quantity
from bayesmens.tables.table import Array

ENOUGH_PLOTS = 10


@stored("cruise_subtotals")
@dataclass(frozen=True, eq=False)
class Subtotals:
    """``draws`` has the axes (amount, cell, chain, draw), per unit area of the cell's stratum.

    ``cells`` numbers each cell's stratum, species and class. ``heavy`` has the axes (amount,
    stratum), and marks the posteriors with no SD. ``occupied`` has each pair of a cell and a plot
    on which it has trees, and ``plots_taken`` counts each stratum's. In a census they are None.
    ``divisors`` give the values per unit of an estimated area, with axes (amount, domain, chain,
    draw).
    """

    layout: Layout
    cells: pd.DataFrame
    draws: Array
    heavy: Array
    occupied: Array | None = None
    plots_taken: Array | None = None
    divisors: Mapping[str, Array] = field(default_factory=dict)

    def by(self, coords: Mapping[str, Sequence[str]]) -> dict[str, xr.DataArray]:
        """Each reported quantity, with a dim for each of the factors in ``coords``."""
        layout, factors = self.layout, list(coords)
        shape, samples = [len(labels) for labels in coords.values()], self.draws.shape[2:]
        groups, amounts = self._groups(coords), len(self.draws)
        weights = np.ones_like(layout.weights) if "stratum" in coords else layout.weights
        sums = np.zeros((amounts, math.prod(shape), *samples))
        for cell, (group, stratum) in enumerate(zip(groups, self.cells["stratum"], strict=True)):
            sums[:, group] += weights[stratum] * self.draws[:, cell]
        per_area = np.moveaxis(sums, 1, -1).reshape(amounts, *samples, *shape)
        heavy = self.heavy if "stratum" in coords else self.heavy.any(axis=1)
        heavy = heavy.reshape(amounts, *(-1 if factor == "stratum" else 1 for factor in factors))
        variables = {}
        for row in layout.rows(factors):
            values = per_area[row.amount] * layout.scale(row, factors)
            if row.base is not None:
                divisor = np.moveaxis(self.divisors[row.base][row.amount], 0, -1)
                axes = [divisor.shape[-1] if factor == "domain" else 1 for factor in factors]
                values = values / divisor.reshape(*samples, *axes)
            values = without_traces(values)
            variables[row.name] = quantity(values, coords, row=row.name, heavy=heavy[row.amount])
        return variables

    def support(self, coords: Mapping[str, Sequence[str]]) -> pd.DataFrame | None:
        """For each group, the ``plots`` on which it has trees, and whether those are ``few``.

        A group that is on all the plots that could have it is not rare, however few they are.
        """
        if self.occupied is None or self.plots_taken is None:
            return None
        cell, plot = self.occupied.T
        groups = np.unique(np.column_stack([self._groups(coords)[cell], plot]), axis=0)[:, 0]
        shape = [len(labels) for labels in coords.values()]
        counts = np.bincount(groups, minlength=math.prod(shape))
        taken = self.plots_taken if "stratum" in coords else self.plots_taken.sum()
        taken = np.reshape(taken, [-1 if factor == "stratum" else 1 for factor in coords])
        few = counts < np.broadcast_to(np.minimum(taken, ENOUGH_PLOTS), shape).ravel()
        index = pd.Index(map(", ".join, product(*coords.values())), name=", ".join(coords))
        return pd.DataFrame({"plots": counts, "few": few}, index)

    def _groups(self, coords: Mapping[str, Sequence[str]]) -> Array:
        groups = np.zeros(len(self.cells), dtype=int)
        for factor, labels in coords.items():
            groups = groups * len(labels) + self.cells[factor].to_numpy()
        return groups
