"""The chain of equations as array code, from a stand's inputs to its volume.

Parameters have the sample as their last axis, and stand variables have axes (stand, sample).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesmens.equations.curves import Curves
from bayesmens.stands.description import SIZES
from bayesmens.stands.system import TERMS, Variables, quadratic_mean, surviving
from bayesmens.stands.weibull import Weibull, recovered
from bayesmens.tables.table import Array
from bayesmens.tables.units import METRIC, Units, basal_area_factor, conversion

# The standard normal deviates that make one new stand what it is.
RESIDUALS = ("survival", *SIZES, "plot", "trees")
ADJUSTMENTS = ("fallback", "reordered", "dmin_at_limit")

LEAST_RATIO = 1.02  # between Dmin, the quadratic mean diameter and D93
_NODES = 8


@dataclass(frozen=True, eq=False)
class Equation:
    """Draws of one regression: ``coefficients`` has axes (term, sample)."""

    terms: tuple[str, ...]
    coefficients: Array
    sigma: Array

    def location(self, variables: Variables) -> Array:
        # In order, so that the terms which vary by tree are added last, to the smaller sum.
        total = np.zeros(())
        for term, coefficient in zip(self.terms, self.coefficients, strict=True):
            total = total + coefficient * TERMS[term](variables)
        return total

    def mapped(self, function: Callable[[Array], Array]) -> "Equation":
        return Equation(self.terms, function(self.coefficients), function(self.sigma))


@dataclass(frozen=True, eq=False, kw_only=True)
class Chain:
    """Draws of the whole system. The deterministic chain is one draw with no residual spread."""

    equations: Mapping[str, Equation]
    plot_sd: Array
    volume: Curves | None
    min_dbh: float
    units: Units
    stems_may_exceed_planted: bool
    scatter: tuple[str, ...] = ("heights", "volume_equation")  # what single trees vary by
    heavy: frozenset[str] = frozenset()  # the equations whose predictions have no usable SD

    @property
    def samples(self) -> int:
        return len(self.plot_sd)

    @property
    def has_weibull(self) -> bool:
        return all(name in self.equations for name in SIZES)

    @property
    def has_volume(self) -> bool:
        if self.volume is None or not self.has_weibull:
            return False
        return "height" in self.equations or "height" not in self.volume.form.predictors

    def heavy_quantities(self, inputs: Variables) -> dict[str, Array]:
        """For each stand variable, the stands for which it follows from a `heavy` equation."""
        height = np.isfinite(inputs["site_index"]) & ("dominant_height" in self.heavy)
        stems = np.isfinite(inputs["planted"]) & ("survival" in self.heavy)
        stems &= self.stems_may_exceed_planted  # or else those planted bound them
        basal_area = height | stems | ("basal_area" in self.heavy)
        volume = basal_area | bool({"height", "volume"} & self.heavy)
        return {
            "dominant_height": height,
            "stems": stems,
            "basal_area": basal_area,
            "d93": basal_area | ("d93" in self.heavy),
            "dmin": basal_area,  # it is below the quadratic mean, whatever its own equation says
            "volume": volume,
            "mai": volume,
        }

    def take(self, samples: Array) -> Self:
        """Some of the draws."""
        equations = {
            name: e.mapped(lambda v: v[..., samples]) for name, e in self.equations.items()
        }
        return replace(
            self,
            equations=equations,
            plot_sd=self.plot_sd[samples],
            volume=self.volume and self.volume.take(samples),
        )

    def stand(self, inputs: Variables, deviates: Mapping[str, Array]) -> dict[str, Array]:
        """Every stand variable that the fitted equations reach, and the `ADJUSTMENTS` made."""
        stand = self._height_and_stems(inputs, deviates["survival"])
        limit = self.min_dbh
        for name in SIZES:
            if name not in self.equations:
                return stand
            equation = self.equations[name]
            drawn = np.exp(equation.location(stand) + equation.sigma * deviates[name])
            if name == "basal_area":
                least = basal_area_factor(self.units) * stand["stems"] * (LEAST_RATIO * limit) ** 2
                stand[name], stand["reordered"] = np.maximum(drawn, least), drawn < least
                stand["dq"] = quadratic_mean(stand, self.units)
            elif name == "d93":
                stand[name] = np.maximum(drawn, LEAST_RATIO * stand["dq"])
                stand["reordered"] |= drawn < stand[name]
            else:
                stand[name] = np.maximum(np.minimum(drawn, stand["dq"] / LEAST_RATIO), limit)
                stand["reordered"] |= drawn > stand[name]
                stand["dmin_at_limit"] = drawn < limit
        weibull, fallback = recovered(stand["dmin"] / 2, stand["dq"], stand["d93"], limit)
        stand |= {"a": weibull.a, "b": weibull.b, "c": weibull.c, "fallback": fallback}
        stand["plot_effect"] = self.plot_sd * deviates["plot"]
        if self.has_volume:
            stand["volume"] = self._volume(stand, inputs["area"], deviates["trees"])
        return stand

    def weibull(self, stand: Variables) -> Weibull:
        return Weibull(stand["a"], stand["b"], stand["c"], self.min_dbh)

    def median_height(self, stand: Variables, dbh: Array) -> Array:
        """The median height of the stand's trees of this dbh."""
        return np.exp(
            self.equations["height"].location({**stand, "dbh": dbh}) + stand["plot_effect"]
        )

    def tree_volume(self, stand: Variables, dbh: Array) -> tuple[Array, Array]:
        """The mean and variance of the volume of the stand's trees of this dbh.

        A mean below zero, which a straight line gives the smallest trees, counts as zero.
        """
        assert self.volume is not None
        if "height" not in self.volume.form.predictors:
            mean, variance = self.volume.moments({"dbh": dbh})
            return np.maximum(mean, 0), variance * ("volume_equation" in self.scatter)
        # Two-point Gauss–Hermite over the height's residual, whose error is of order sigma⁴ / 12.
        height, step = self.median_height(stand, dbh), np.exp(self.equations["height"].sigma)
        short, variance = self.volume.moments({"dbh": dbh, "height": height / step})
        tall, more = self.volume.moments({"dbh": dbh, "height": height * step})
        variance = (variance + more) * (0.5 * ("volume_equation" in self.scatter))
        variance += (tall - short) ** 2 * (0.25 * ("heights" in self.scatter))
        return np.maximum((short + tall) / 2, 0), variance

    def _height_and_stems(self, inputs: Variables, deviate: Array) -> dict[str, Array]:
        age, height, stems = inputs["age"], inputs["dominant_height"], inputs["stems"]
        if np.isfinite(inputs["site_index"]).any():
            slope = self.equations["dominant_height"].coefficients[1]
            grown = inputs["site_index"] * np.exp(slope * (age**-0.5 - inputs["index_age"] ** -0.5))
            height = np.where(np.isnan(height), grown, height)
        if np.isfinite(inputs["planted"]).any():
            survival = self.equations["survival"]
            mortality = survival.location(inputs) + survival.sigma * deviate
            if not self.stems_may_exceed_planted:
                mortality = np.maximum(mortality, 0)
            stems = np.where(
                np.isnan(stems), surviving(inputs["planted"], mortality, self.units), stems
            )
        if np.isfinite(inputs.get("stems_age", np.nan)).any():
            # The survival curve through a count at a known age: ln N = (1 − βA) ln T at both ages.
            rate = self.equations["survival"].coefficients[0]
            lost = rate * (age - inputs["stems_age"]) / (1 - rate * inputs["stems_age"])
            stems = surviving(stems, lost, self.units)
        return {"age": age, "dominant_height": height, "stems": stems}

    def _volume(self, stand: Variables, area: Array, deviate: Array) -> Array:
        dbh, weights = self.weibull(stand).nodes(_NODES)
        mean = variance = square = np.zeros(())
        for diameter, weight in zip(dbh, weights, strict=True):  # one at a time stays in the cache
            tree_mean, tree_variance = self.tree_volume(stand, diameter)
            mean, variance = mean + weight * tree_mean, variance + weight * tree_variance
            square = square + weight * diameter**2
        # Volume is nearly proportional to dbh², whose mean is known, so the rule's error cancels.
        volume = stand["stems"] * mean * stand["dq"] ** 2 / square
        if not np.any(deviate):
            return volume
        # The trees' own scatter, over the stand's area, or over a hectare if that is unknown.
        trees = stand["stems"] * np.where(
            np.isnan(area), conversion("area", METRIC, self.units), area
        )
        spread = np.log1p(variance / (trees * np.maximum(mean, 1e-100) ** 2))
        return volume * np.exp(np.sqrt(spread) * deviate - spread / 2)
