"""The tree equation or the taper equation, applied to the trees of a cruise.

Either gives each tree one or more quantities: its volume or biomass first, and then any products.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesmens.cruise.data import Tally
from bayesmens.cruise.description import Equation
from bayesmens.equations.context import labels_in
from bayesmens.equations.curves import Curves
from bayesmens.errors import warn
from bayesmens.tables.table import Array
from bayesmens.tables.units import UnitsLike, conversion, unit_label
from bayesmens.taper.assortments import Assortments
from bayesmens.taper.yields import Yields

_REACH = 1.1  # an equation is trusted this far beyond the felled trees' dbh
_MOST_BEYOND = 0.1

type TreeValues = EquationValues | TaperValues


@dataclass(frozen=True, eq=False)
class EquationValues:
    """A tree equation's draws, with coefficients by group: axes (coefficient, group, sample)."""

    curves: Curves
    tally: Tally

    @classmethod
    def of(cls, curves: Curves, tally: Tally, seed: int) -> Self:
        """A group that the equation has not seen is one draw, which all its trees share."""
        if tally.groups is None or not tally.groups.labels:
            return cls(replace(curves, coefficients=curves.coefficients[:, None]), tally)
        return cls(curves.for_groups(tally.groups.labels, seed), tally)

    def take(self, samples: slice) -> Self:
        """Some of the draws."""
        return replace(self, curves=self.curves.take(samples))

    def moments(self, trees: Array, height: Array | None = None) -> tuple[Array, Array]:
        """The mean and variance of trees of these sizes, with axes (quantity, tree, sample)."""
        mean, variance = self._curves_of(trees).moments(self._columns(trees, height))
        return mean[None], variance[None]

    def mean(self, trees: Array, height: Array | None = None) -> Array:
        """The first of the `moments`."""
        return self._curves_of(trees).mean(self._columns(trees, height))[None]

    def _curves_of(self, trees: Array) -> Curves:
        if self.tally.groups is None:
            return self.curves
        groups = self.tally.groups.codes[trees]
        return replace(self.curves, coefficients=self.curves.coefficients[:, groups])

    def _columns(self, trees: Array, height: Array | None) -> dict[str, Array]:
        return _columns({**self.tally.predictors, **self.tally.covariates}, trees, height)


@dataclass(frozen=True, eq=False)
class TaperValues:
    """The same for a taper equation and its products."""

    yields: Yields
    tally: Tally

    @classmethod
    def of(cls, yields: Yields, tally: Tally, seed: int) -> Self:
        labels = []
        if tally.groups is not None and tally.groups.labels:
            factors = len(yields.shapes.design.factors)
            by_key = np.array([labels_in(key, factors) for key in tally.groups.labels], object)
            labels = list(by_key[tally.groups.codes].T)
        if len(tally.dbh):
            yields = yields.for_rows(labels, tally.covariates, seed)
        return cls(yields, tally)

    def take(self, samples: slice) -> Self:
        return replace(self, yields=self.yields.take(samples))

    def moments(self, trees: Array, height: Array | None = None) -> tuple[Array, Array]:
        return self.yields.rows(trees).moments(_columns(self.tally.predictors, trees, height))

    def mean(self, trees: Array, height: Array | None = None) -> Array:
        return self.yields.rows(trees).mean(_columns(self.tally.predictors, trees, height))


def drawn_values(
    equation: Equation, units: UnitsLike, tally: Tally, samples: int, seed: int
) -> TreeValues:
    """So many draws of the equation."""
    if isinstance(equation, Assortments):
        return TaperValues.of(equation.yields(units).resized(samples), tally, seed)
    return EquationValues.of(equation.curves(units).resized(samples), tally, seed)


def blocks_of_trees(
    is_chosen: Array, lacks_height: Array, size: int
) -> Iterator[tuple[Array, bool]]:
    """The chosen trees a few at a time, and whether those lack a height. The others are first."""
    for lack_height in (False, True):
        trees = np.flatnonzero(is_chosen & (lacks_height == lack_height))
        for first in range(0, len(trees), size):
            yield trees[first : first + size], lack_height


def fingerprint(equation: Equation) -> bytes:
    """What is the same for an equation and its saved copy, and differs between two fits."""
    if isinstance(equation, Assortments):
        return equation.shapes.centre.tobytes() + " ".join(equation.heading()).encode()
    return equation.curves().coefficients.tobytes()


def conventional_values(
    equation: Equation, units: UnitsLike, tally: Tally, heights: Array | None
) -> Array:
    """Each tree's quantities, with the equation's central coefficients taken as exact."""
    point: TreeValues
    if isinstance(equation, Assortments):
        point = TaperValues.of(equation.least_squares_yields(units), tally, seed=0)
        values = np.zeros((len(equation.quantities), len(tally.dbh)))
    else:
        average = np.median if equation.has_heavy_predictions() else np.mean
        point = EquationValues.of(equation.curves(units).central(average), tally, seed=0)
        values = np.zeros((1, len(tally.dbh)))
    if len(trees := np.flatnonzero(tally.has_response)):
        height = None if heights is None else heights[trees, None]
        values[:, trees] = point.mean(trees, height)[..., 0]
    _warn_of_reach(equation, units, tally, values[0])
    return values


def _columns(columns: Mapping[str, Array], trees: Array, height: Array | None) -> dict[str, Array]:
    own = {name: values[trees, None] for name, values in columns.items()}
    return own if height is None else own | {"height": height}


def _warn_of_reach(equation: Equation, units: UnitsLike, tally: Tally, values: Array) -> None:
    name, dbh = tally.response, tally.dbh
    if (values < 0).any():
        warn(
            f"The equation gives a negative {name} for {tally.trees.where(values < 0)} of the "
            "trees table. Those are summed as they are, though no posterior subtotal goes below "
            "zero. A log form stays positive, and min_volume_dbh leaves out the smallest trees."
        )
    ranges = equation.ranges if isinstance(equation, Assortments) else equation.classical.ranges
    low, high = np.multiply(ranges["dbh"], conversion("dbh", equation.model.units, units))
    amounts = np.abs(values) * tally.expansion
    beyond = amounts[(dbh < low / _REACH) | (dbh > high * _REACH)].sum()
    if beyond > _MOST_BEYOND * amounts.sum():
        warn(
            f"{beyond / amounts.sum():.0%} of the {name} is in trees well outside the equation's "
            f"dbh range, {low:.3g} to {high:.3g} {unit_label(units, 'dbh')}. The intervals assume "
            "that its form still holds there."
        )
