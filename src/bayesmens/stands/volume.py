"""What a stand's trees yield by a volume equation, summed over the Weibull."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmens.equations.curves import Curves
from bayesmens.stands.equation import Equation
from bayesmens.stands.terms import TERMS, Variables
from bayesmens.stands.weibull import Weibull
from bayesmens.tables.table import Array

NODES = 8
CLASS_NODES = 16

type HeightCurve = Callable[[Array], Array]


def height_curve(heights: Equation, stand: Variables) -> HeightCurve:
    """From dbh to the median height of the stand's trees. Only the last term varies by tree."""
    level = replace(heights, terms=heights.terms[:-1]).location(stand) + stand["plot_effect"]
    term, slope = TERMS[heights.terms[-1]], heights.coefficient(heights.terms[-1])
    return lambda dbh: np.exp(level + slope * term({**stand, "dbh": dbh}))


def median_height(heights: Equation, stand: Variables, dbh: Array) -> Array:
    """The median height of the stand's trees of this dbh."""
    return height_curve(heights, stand)(dbh)


def scattered(mean: Array, variance: Array, trees: Array, deviate: Array) -> Array:
    """The average of this many ``trees``, each of this mean and variance, as a log-normal."""
    spread = np.log1p(variance / (trees * np.maximum(np.abs(mean), 1e-100) ** 2))
    return mean * np.exp(np.sqrt(spread) * deviate - spread / 2)


@dataclass(frozen=True, eq=False)
class TreeYields:
    """The volume equation over the height equation, which is None if volume needs no height.

    ``scatter`` names what single trees vary by: "heights", "volume_equation".
    """

    curves: Curves
    heights: Equation | None
    scatter: tuple[str, ...]

    quantities = ("volume",)  # what a tree yields; each adds up over trees

    def of_stand(
        self, stand: Variables, weibull: Weibull, trees: Array, departures: Variables
    ) -> dict[str, Array]:
        """The volume per unit area, with the scatter of this many ``trees``."""
        height_of, dq = self._height_curve(stand), stand["dq"]
        if self._exponent is None:
            mean = variance = square = np.zeros(())
            for dbh, weight in weibull.each_node(NODES):
                of_node, varies_by = self._of_tree(height_of, dbh)
                mean, variance = mean + weight * of_node, variance + weight * varies_by
                square = square + weight * (dbh / dq) ** 2
        else:
            # Every tree is then a multiple of the mean one, which alone needs the equations.
            mean, variance = self._of_tree(height_of, dq)
            square, once, twice = weibull.power_means(dq, self._exponent, NODES)
            mean, variance = mean * once, variance * twice
        if np.any(departures.get("trees", 0)):
            mean = scattered(mean, variance, trees, departures["trees"])
        # Volume goes nearly as dbh², whose mean is known, so the rule's error cancels.
        return {"volume": stand["stems"] * mean / square}

    def of_class(self, stand: Variables, dbh: Array, weights: Array) -> dict[str, Array]:
        """The weighted sum over diameters, which are along the first axis."""
        return {"volume": (weights * self._of_tree(self._height_curve(stand), dbh)[0]).sum(axis=0)}

    def _height_curve(self, stand: Variables) -> HeightCurve | None:
        return None if self.heights is None else height_curve(self.heights, stand)

    def _of_tree(self, height_of: HeightCurve | None, dbh: Array) -> tuple[Array, Array]:
        """The mean and variance of volume, over the stand's trees of this dbh.

        A mean below zero, which a straight line gives the smallest trees, counts as zero.
        """
        by_equation = float("volume_equation" in self.scatter)
        if self.heights is None or height_of is None:
            mean, variance = self.curves.moments({"dbh": dbh})
            return np.maximum(mean, 0), variance * by_equation
        # Two-point Gauss–Hermite over the height's residual, whose error is of order sigma⁴ / 12.
        height = height_of(dbh)
        step = np.exp(self.heights.sigma)
        short, of_short = self.curves.moments({"dbh": dbh, "height": height / step})
        tall, of_tall = self.curves.moments({"dbh": dbh, "height": height * step})
        variance = (of_short + of_tall) * (0.5 * by_equation)
        if "heights" in self.scatter:
            variance += (tall - short) ** 2 * 0.25
        return np.maximum((short + tall) / 2, 0), variance

    @cached_property
    def _exponent(self) -> Array | None:
        """The power of dbh that volume follows within a stand, if both equations are power laws."""
        curves, form = self.curves, self.curves.form
        if form.transform != "log" or np.any(curves.power):
            return None
        if not all(term.log for term in form.all_terms):
            return None
        if self.heights is not None and self.heights.terms[-1] != "ln_relative_dbh":
            return None
        of_height = self.heights.coefficient("ln_relative_dbh") if self.heights else np.zeros(())
        coefficients = [*curves.coefficients[int(form.intercept) :], np.ones(())]  # the offset's
        exponent = np.zeros(())
        for coefficient, term in zip(coefficients, form.all_terms, strict=False):
            power = term.powers.get("dbh", 0) + term.powers.get("height", 0) * of_height
            exponent = exponent + coefficient * power
        return exponent
