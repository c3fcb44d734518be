"""The chain of equations as array code, from a stand's inputs to its volume.

Parameters have the sample as their last axis, and stand variables have axes (stand, sample).
A stand is what its *departures* from the equations make it. They are on each equation's own scale,
under the equation's name; that of "height" is the plot's effect. A missing one is zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bayesmens.equations.curves import Curves
from bayesmens.inference.linear.effects import level_effects
from bayesmens.stands.description import SIZES, response_of
from bayesmens.stands.equation import Equation
from bayesmens.stands.products import ProductYields
from bayesmens.stands.terms import Variables, quadratic_mean, surviving
from bayesmens.stands.volume import TreeYields
from bayesmens.stands.weibull import Weibull, recovered
from bayesmens.tables.table import Array
from bayesmens.tables.units import (
    METRIC,
    Units,
    UnitsLike,
    as_units,
    basal_area_factor,
    conversion,
)
from bayesmens.taper.yields import Yields

ADJUSTMENTS = ("fallback", "reordered", "dmin_at_limit")
LEAST_RATIO = 1.02  # between Dmin, the quadratic mean diameter and D93

_ZERO = np.zeros(())


@dataclass(frozen=True, eq=False, kw_only=True)
class Chain:
    """Draws of the whole system. The deterministic chain is one draw."""

    equations: Mapping[str, Equation]
    plot_sd: Array
    volume: Curves | Yields | None
    min_dbh: float
    units: Units
    stems_may_exceed_planted: bool = False
    scatter: tuple[str, ...] = ("heights", "volume_equation")  # what single trees vary by
    heavy: frozenset[str] = frozenset()  # the equations whose predictions have no usable SD

    xp: ClassVar[Any] = np  # the array library: a `SymbolicChain` runs the same code in PyTensor

    @classmethod
    def bare(cls, samples: int, min_dbh: float, units: UnitsLike) -> Self:
        """A chain with no equations, which adds nothing to a stand."""
        plot_sd = np.zeros(samples)
        return cls(
            equations={}, plot_sd=plot_sd, volume=None, min_dbh=min_dbh, units=as_units(units)
        )

    @property
    def samples(self) -> int:
        return len(self.plot_sd)

    @property
    def has_weibull(self) -> bool:
        return "d93" in self.equations and "dmin" in self.equations

    @cached_property
    def tree_yields(self) -> TreeYields | ProductYields | None:
        """The volume of the Weibull's trees, if the equations reach that far."""
        if self.volume is None or not self.has_weibull:
            return None
        heights = self.equations.get("height")
        if isinstance(self.volume, Yields):
            return None if heights is None else ProductYields(self.volume, heights, self.scatter)
        if "height" not in self.volume.form.predictors:
            return TreeYields(self.volume, None, self.scatter)
        return None if heights is None else TreeYields(self.volume, heights, self.scatter)

    @property
    def yields(self) -> tuple[str, ...]:
        """The volume and its like, from the trees or else from the plots' totals."""
        if self.tree_yields is not None:
            return self.tree_yields.quantities
        return ("volume",) if "stand_volume" in self.equations else ()

    @property
    def products(self) -> ProductYields | None:
        """The `tree_yields`, if they are a taper equation's."""
        return self.tree_yields if isinstance(self.tree_yields, ProductYields) else None

    @property
    def additive(self) -> tuple[str, ...]:
        """What adds up over trees, and over stands."""
        return ("stems", "basal_area", *self.yields)

    @property
    def scatter_names(self) -> tuple[str, ...]:
        """The deviates of the trees' own scatter, whose mean effect is none."""
        return self.products.deviate_names if self.products else ("trees",)

    @property
    def has_volume(self) -> bool:
        return bool(self.yields)

    @property
    def completed_quantities(self) -> tuple[str, ...]:
        """What `completed` adds to a summary."""
        diameters = [name for name in ("d93", "dmin") if name in self.equations]
        weibull = ("a", "b", "c") if self.has_weibull else ()
        return (*diameters, *self.yields, *weibull)

    @property
    def deviate_names(self) -> tuple[str, ...]:
        """The standard normal deviates that `completed` can need."""
        names = ["d93", "dmin", "plot", *self.scatter_names]
        if "stand_volume" in self.equations:
            names.append("stand_volume")
        return tuple(names)

    def heavy_quantities(self, inputs: Variables) -> dict[str, Array]:
        """For each stand variable, the stands for which it follows from a `heavy` equation."""
        height = np.isfinite(inputs["site_index"]) & ("dominant_height" in self.heavy)
        stems = np.isfinite(inputs["planted"]) & ("survival" in self.heavy)
        stems &= self.stems_may_exceed_planted  # or else those planted bound them
        basal_area = height | stems | ("basal_area" in self.heavy)
        volume = basal_area | bool({"height", "volume", "stand_volume"} & self.heavy)
        return {
            "dominant_height": height,
            "stems": stems,
            "basal_area": basal_area,
            "d93": basal_area | ("d93" in self.heavy),
            "dmin": basal_area,  # it is below the quadratic mean, whatever its own equation says
            **dict.fromkeys((*self.yields, "mai"), volume),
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

    def departures(self, deviates: Variables) -> dict[str, Array]:
        """From standard normal deviates. Those of the trees' scatter stay standard."""
        found = {
            name: equation.sigma * deviates[name]
            for name, equation in self.equations.items()
            if name in deviates
        }
        found["height"] = self.plot_sd * deviates.get("plot", _ZERO)
        return found | {name: deviates.get(name, _ZERO) for name in self.scatter_names}

    def residuals(self, measured: Variables) -> dict[str, Array]:
        """The departures of measured stands, with NaN where a variable was not measured."""
        known = dict.fromkeys((*SIZES, "volume"), np.array(np.nan)) | dict(measured)
        return {
            name: np.log(known[response_of(name)]) - self.equations[name].location(known)
            for name in (*SIZES, "stand_volume")
            if name in self.equations
        }

    def height_effect(self, measured: Variables, trees: Variables) -> tuple[Array, Array]:
        """The mean and SD of each stand's plot effect, given the heights of some of its trees."""
        equation, count = self.equations["height"], len(measured["age"])
        stand = {**measured, "dq": quadratic_mean(measured, self.units)}
        has_height = np.isfinite(trees["height"])
        visit = trees["visit"][has_height]
        counts = np.bincount(visit, minlength=count)[:, None]

        def geometric_mean(name: str) -> Array:
            sums = np.bincount(visit, np.log(trees[name][has_height]), count)
            return np.exp(sums[:, None] / np.maximum(counts, 1))

        # The equation is linear in ln dbh, so the mean residual is that of the mean tree.
        expected = equation.location(stand | {"dbh": geometric_mean("dbh")})
        sums = counts * (np.log(geometric_mean("height")) - expected)
        sums = self.xp.where(counts > 0, sums, 0)
        mean, variance = level_effects(counts, sums, equation.sigma, self.plot_sd)
        return mean, np.sqrt(variance)

    def height_and_stems(self, inputs: Variables, departures: Variables) -> dict[str, Array]:
        """Those given; or else from the site index, and from the stems planted or once counted."""
        age, height, stems = inputs["age"], inputs["dominant_height"], inputs["stems"]
        xp = self.xp
        if self._is_given(inputs["site_index"]):
            slope = self.equations["dominant_height"].coefficient("inverse_sqrt_age")
            grown = inputs["site_index"] * np.exp(slope * (age**-0.5 - inputs["index_age"] ** -0.5))
            height = xp.where(xp.isnan(height), grown, height)
        if self._is_given(inputs["planted"]):
            mortality = self._predicted("survival", inputs, departures)
            if not self.stems_may_exceed_planted:
                mortality = xp.maximum(mortality, 0)
            stems = xp.where(
                xp.isnan(stems), surviving(inputs["planted"], mortality, self.units), stems
            )
        if "stems_age" in inputs and self._is_given(inputs["stems_age"]):
            # The survival curve through a count at a known age: ln N = (1 − βA) ln T at both ages.
            rate = self.equations["survival"].coefficient("age")
            lost = rate * (age - inputs["stems_age"]) / (1 - rate * inputs["stems_age"])
            stems = surviving(stems, lost, self.units)
        return {"age": age, "dominant_height": height, "stems": stems}

    def stand(self, inputs: Variables, departures: Variables) -> dict[str, Array]:
        """Every stand variable that the fitted equations reach, and the `ADJUSTMENTS` made.

        Any of the `SIZES` among the ``inputs`` is taken as measured.
        """
        state = self.height_and_stems(inputs, departures)
        if "basal_area" not in self.equations:
            return state
        state |= {name: inputs[name] for name in (*SIZES, "area") if name in inputs}
        state["basal_area"] = self._size("basal_area", state, departures)
        stand = self.completed(state, departures)
        stand["basal_area"] = self._unless_measured(inputs, "basal_area", stand["basal_area"])
        return stand

    def completed(self, state: Variables, departures: Variables) -> dict[str, Array]:
        """The diameters and volume of stands of known age, dominant height, stems and basal area.

        ``state`` may also have an ``area``, and a measured ``d93``, ``dmin`` or ``volume``, with
        NaN where there is none. What was measured is returned as it is, even where the Weibull
        had to be moved.
        """
        stand, limit, xp = dict(state), self.min_dbh, self.xp
        least = basal_area_factor(self.units) * state["stems"] * (LEAST_RATIO * limit) ** 2
        stand["basal_area"] = xp.maximum(state["basal_area"], least)
        stand["reordered"] = state["basal_area"] < least
        stand["dq"] = quadratic_mean(stand, self.units)
        if "d93" in self.equations:
            drawn = self._size("d93", stand, departures)
            stand["d93"] = xp.maximum(drawn, LEAST_RATIO * stand["dq"])
            stand["reordered"] = stand["reordered"] | (drawn < stand["d93"])
        if self.has_weibull:
            drawn = self._size("dmin", stand, departures)
            stand["dmin"] = xp.maximum(xp.minimum(drawn, stand["dq"] / LEAST_RATIO), limit)
            stand["reordered"] = stand["reordered"] | (drawn > stand["dmin"])
            stand["dmin_at_limit"] = drawn < limit
            stand |= self._recovered(stand["dmin"] / 2, stand["dq"], stand["d93"])
            stand["plot_effect"] = departures.get("height", _ZERO)
        stand |= self._volumes(stand, departures)
        for name in stand.keys() & {"d93", "dmin", "volume"}:
            stand[name] = self._unless_measured(state, name, stand[name])
        return stand

    def weibull(self, stand: Variables) -> Weibull:
        return Weibull(stand["a"], stand["b"], stand["c"], self.min_dbh)

    def _predicted(self, name: str, stand: Variables, departures: Variables) -> Array:
        return self.equations[name].location(stand) + departures.get(name, _ZERO)

    def _size(self, name: str, stand: Variables, departures: Variables) -> Array:
        return self._unless_measured(stand, name, np.exp(self._predicted(name, stand, departures)))

    def _volumes(self, stand: Variables, departures: Variables) -> Variables:
        if self.tree_yields is not None:
            # The trees' own scatter, over the stand's area, or over a hectare if that is unknown.
            hectare = np.array(conversion("area", METRIC, self.units))
            trees = stand["stems"] * self._unless_measured(stand, "area", hectare)
            return self._of_trees(self.tree_yields, stand, trees, departures)
        if "stand_volume" in self.equations:
            return {"volume": np.exp(self._predicted("stand_volume", stand, departures))}
        return {}

    def _of_trees(
        self,
        yields: TreeYields | ProductYields,
        stand: Variables,
        trees: Array,
        departures: Variables,
    ) -> Variables:
        return yields.of_stand(stand, self.weibull(stand), trees, departures)

    def _recovered(self, a: Array, dq: Array, d93: Array) -> Variables:
        weibull, fallback = recovered(a, dq, d93, self.min_dbh)
        return {"a": weibull.a, "b": weibull.b, "c": weibull.c, "fallback": fallback}

    def _is_given(self, values: Array) -> bool:
        return bool(np.isfinite(values).any())

    def _unless_measured(self, stand: Variables, name: str, otherwise: Array) -> Array:
        if name not in stand:
            return otherwise
        return self.xp.where(self.xp.isnan(stand[name]), otherwise, stand[name])
