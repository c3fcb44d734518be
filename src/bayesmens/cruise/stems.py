"""The equation, applied to the trees of a cruise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesmens.cruise.data import Tally
from bayesmens.equations.curves import Curves
from bayesmens.equations.fitted import FittedEquation
from bayesmens.errors import warn
from bayesmens.tables.table import Array
from bayesmens.tables.units import UnitsLike, unit_label

_REACH = 1.1  # an equation is trusted this far beyond the felled trees' dbh
_MOST_BEYOND = 0.1


@dataclass(frozen=True, eq=False)
class TreeCurves:
    """An equation's draws, with coefficients by group: axes (coefficient, group, sample)."""

    curves: Curves
    groups: Array | None
    predictors: Mapping[str, Array]

    @classmethod
    def of(cls, curves: Curves, tally: Tally, seed: int) -> "TreeCurves":
        """A group that the equation has not seen is one draw, which all its trees share."""
        if tally.groups is None or not tally.groups.labels:
            shared = replace(curves, coefficients=curves.coefficients[:, None])
            return cls(shared, None, tally.predictors)
        by_group = curves.for_groups(tally.groups.labels, seed)
        return cls(by_group, tally.groups.codes, tally.predictors)

    def take(self, samples: slice) -> "TreeCurves":
        return replace(self, curves=self.curves.take(samples))

    def at(self, trees: Array, height: Array | None = None) -> tuple[Curves, dict[str, Array]]:
        """The curves of some trees, and their predictors with ``height`` if it is given."""
        curves = self.curves
        if self.groups is not None:
            curves = replace(curves, coefficients=curves.coefficients[:, self.groups[trees]])
        columns = {name: values[trees, None] for name, values in self.predictors.items()}
        return curves, columns if height is None else columns | {"height": height}


def conventional_values(
    equation: FittedEquation, units: UnitsLike, tally: Tally, heights: Array | None
) -> Array:
    """Each tree's mean response, with the equation's central coefficients taken as exact."""
    curves = equation.curves(units)
    point = curves.central(np.median if equation.has_heavy_predictions() else np.mean)
    trees = np.flatnonzero(tally.has_response)
    height = None if heights is None else heights[trees, None]
    point, columns = TreeCurves.of(point, tally, seed=0).at(trees, height)
    values = np.zeros(len(tally.plot))
    values[trees] = point.mean(columns)[:, 0]
    _warn_of_reach(equation, curves, units, tally, values)
    return values


def _warn_of_reach(
    equation: FittedEquation, curves: Curves, units: UnitsLike, tally: Tally, values: Array
) -> None:
    name, dbh = equation.model.response, tally.dbh
    if (values < 0).any():
        warn(
            f"The equation gives a negative {name} for {tally.trees.where(values < 0)} "
            "of the trees table, and those are summed as they are. A log form stays positive, "
            "and min_volume_dbh leaves out the smallest trees."
        )
    low, high = np.divide(equation.classical.ranges["dbh"], curves.input_factors.get("dbh", 1))
    amounts = np.abs(values) * tally.expansion
    beyond = amounts[(dbh < low / _REACH) | (dbh > high * _REACH)].sum()
    if beyond > _MOST_BEYOND * amounts.sum():
        warn(
            f"{beyond / amounts.sum():.0%} of the {name} is in trees well outside the equation's "
            f"dbh range, {low:.3g} to {high:.3g} {unit_label(units, 'dbh')}. The intervals assume "
            "that its form still holds there."
        )
