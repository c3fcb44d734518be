"""What a stand's trees yield. Nothing else in a stand's chain evaluates the volume equation."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesmens.equations.curves import Curves
from bayesmens.stands.equation import Equation
from bayesmens.stands.terms import Variables
from bayesmens.stands.weibull import Weibull
from bayesmens.tables.table import Array

NODES = 8


def median_height(heights: Equation, stand: Variables, dbh: Array) -> Array:
    """The median height of the stand's trees of this dbh."""
    return np.exp(heights.location({**stand, "dbh": dbh}) + stand["plot_effect"])


@dataclass(frozen=True, eq=False)
class TreeYields:
    """The volume equation over the height equation, which is None if volume needs no height.

    ``scatter`` names what single trees vary by: "heights", "volume_equation".
    """

    curves: Curves
    heights: Equation | None
    scatter: tuple[str, ...]

    @property
    def quantities(self) -> tuple[str, ...]:
        """What a tree yields. Each adds up over trees."""
        return ("volume",)

    def of_tree(self, stand: Variables, dbh: Array) -> Mapping[str, tuple[Array, Array]]:
        """The mean and variance of each quantity, over the stand's trees of this dbh.

        A mean below zero, which a straight line gives the smallest trees, counts as zero.
        """
        by_equation = float("volume_equation" in self.scatter)
        if self.heights is None:
            mean, variance = self.curves.moments({"dbh": dbh})
            return {"volume": (np.maximum(mean, 0), variance * by_equation)}
        # Two-point Gauss–Hermite over the height's residual, whose error is of order sigma⁴ / 12.
        height = median_height(self.heights, stand, dbh)
        step = np.exp(self.heights.sigma)
        short, of_short = self.curves.moments({"dbh": dbh, "height": height / step})
        tall, of_tall = self.curves.moments({"dbh": dbh, "height": height * step})
        variance = (of_short + of_tall) * (0.5 * by_equation)
        if "heights" in self.scatter:
            variance += (tall - short) ** 2 * 0.25
        return {"volume": (np.maximum((short + tall) / 2, 0), variance)}

    def of_stand(
        self, stand: Variables, weibull: Weibull, trees: Array, deviate: Array
    ) -> dict[str, Array]:
        """Each quantity per unit area, with the scatter of this many ``trees``."""
        means = dict.fromkeys(self.quantities, np.zeros(()))
        variances = dict(means)
        square = np.zeros(())
        # One diameter at a time stays in the cache.
        for dbh, weight in zip(*weibull.nodes(NODES), strict=True):
            for name, (mean, variance) in self.of_tree(stand, dbh).items():
                means[name] = means[name] + weight * mean
                variances[name] = variances[name] + weight * variance
            square = square + weight * dbh**2
        totals = {}
        for name, mean in means.items():
            # Volume goes nearly as dbh², whose mean is known, so the rule's error cancels.
            totals[name] = stand["stems"] * mean * stand["dq"] ** 2 / square
            if np.any(deviate):
                spread = np.log1p(variances[name] / (trees * np.maximum(mean, 1e-100) ** 2))
                totals[name] = totals[name] * np.exp(np.sqrt(spread) * deviate - spread / 2)
        return totals
