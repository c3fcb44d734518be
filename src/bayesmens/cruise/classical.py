"""The conventional cruise report, which takes the equation and the heights as exact."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from bayesmens.cruise.data import Tally
from bayesmens.cruise.layout import Layout
from bayesmens.inference.classical import Classical, Estimate, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.surveys.classical import sampling_errors
from bayesmens.surveys.data import members
from bayesmens.surveys.estimators import Estimator, combined
from bayesmens.surveys.naming import row_name
from bayesmens.tables.table import Array

# The axes of `subtotals` after the amount's. Along each, position 0 is all the groups together.
_AXES = ("stratum", "species", "dbh_class")


@stored("cruise_classical")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CruiseClassical(Classical):
    """Estimates with sampling error only.

    ``subtotals`` has the axes (amount, stratum, species, class, [estimate, sd, df]), per unit area.
    """

    layout: Layout
    subtotals: Array

    def by(self, *factors: str) -> Classical:
        """The estimates by any of "stratum", "species" and "dbh_class"."""
        rows = _rows(self.layout, self.subtotals, self.layout.coords(factors))
        return Classical(estimates=estimate_table(rows))

    def precision(self, prob: float = 0.95) -> pd.DataFrame:
        """Each row's ``sampling_error_percent``: the interval's half-width over the estimate."""
        return sampling_errors(self.summary(prob))

    def heading(self) -> list[str]:
        return ["Conventional cruise report, with 95% limits for sampling error only"]


def conventional_report(
    estimator: Estimator, tally: Tally, layout: Layout, values: Array
) -> CruiseClassical:
    """The survey of the plots' sums, where ``values`` is each tree's response."""
    tract, count = tally.tract, len(tally.plot)
    amounts = tally.expansion * np.array([np.ones(count), tally.basal_area, values])
    sizes = [1 + len(layout.labels.get(axis, ())) for axis in _AXES]
    subtotals = np.zeros((3, *sizes, 3))
    subtotals[..., 2] = np.inf
    everything = np.zeros(count, dtype=int)
    species = [1 + tally.factors["species"].codes] if "species" in tally.factors else []
    by_size = 1 + tally.factors["dbh_class"].codes
    for kinds, classes in product([everything, *species], [everything, by_size]):
        groups, codes = np.unique(kinds * sizes[2] + classes, return_inverse=True)
        for group, trees in zip(groups, members(codes), strict=False):
            for amount, result in zip(amounts, subtotals, strict=True):
                sums = np.bincount(tally.plot[trees], amount[trees], len(tract.stratum_of_plot))
                means = estimator.by_stratum([replace(s, y=sums[s.rows]) for s in tract.strata])
                rows = [combined(means, tract.weights), *(combined([m], np.ones(1)) for m in means)]
                result[:, *divmod(group, sizes[2])] = rows[: sizes[0]]
    estimates: dict[str, Estimate] = {}
    for coords in layout.summary_breakdowns():
        estimates |= _rows(layout, subtotals, coords)
    return CruiseClassical(estimates=estimate_table(estimates), layout=layout, subtotals=subtotals)


def _rows(
    layout: Layout, subtotals: Array, coords: Mapping[str, Sequence[str]]
) -> dict[str, Estimate]:
    chosen = subtotals[:, *(slice(1, None) if axis in coords else 0 for axis in _AXES)]
    present = [axis for axis in _AXES if axis in coords]
    chosen = chosen.transpose(0, *(1 + present.index(factor) for factor in coords), -1)
    rows: dict[str, Estimate] = {}
    for row in layout.rows():
        values = chosen[row.amount].copy()
        values[..., :2] *= layout.scale(row, list(coords))[..., None]
        names = (row_name(row.name, *labels) for labels in product(*coords.values()))
        rows |= {n: Estimate(*v) for n, v in zip(names, values.reshape(-1, 3), strict=True)}
    return rows
