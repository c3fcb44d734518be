"""Blocks of wanted rows, each read off its plot's path and completed by the yield chain."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmens.inference.run import stream
from bayesmens.stands.growth.anchors import anchored, stacked
from bayesmens.stands.growth.chance import Chance, Drawn, Given
from bayesmens.stands.growth.design import State
from bayesmens.stands.growth.effects import ProjectedEffects
from bayesmens.stands.growth.paths import Process, deviate_names, thinned, walk
from bayesmens.stands.growth.requests import Plot, Requests
from bayesmens.stands.simulation import StandSimulation
from bayesmens.stands.terms import Variables
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowthSimulation(StandSimulation):
    """The draws of measured plots at the wanted ages.

    A plot's random numbers follow from the seed and its label, so its rows lie on one path in
    whichever blocks they fall. For a ``whole_stand`` the target is the mean over the plots' growth,
    while the departures in diameters, heights and volume, which plots share, stay random.
    """

    requests: Requests
    processes: Mapping[str, Process]
    effects: ProjectedEffects
    fading: Mapping[str, float]
    seed: int
    whole_stand: bool = False
    with_mai: bool = False

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        names = list(self.processes)
        if self._is_completed:
            names += self.chain.completed_quantities
        names += self.thinning_yields
        if "volume" in names and self.with_mai:
            names.append("mai")
        return tuple(names)

    @cached_property
    def thinning_yields(self) -> tuple[str, ...]:
        """If a plot is thinned: what is removed at an age, and what stands plus past removals."""
        is_thinned = any(plot.ages and plot.removals for plot in self.requests.plots.values())
        if not (is_thinned and self._is_completed):
            return ()
        return tuple(f"{k}_{name}" for name in self.chain.yields for k in ("removed", "total"))

    @cached_property
    def deviate_names(self) -> tuple[str, ...]:
        thinnings = max(len(plot.thinnings) for plot in self.requests.plots.values())
        names = deviate_names(list(self.processes), thinnings)
        if self.whole_stand or not self._is_completed:
            return names
        count = len(self.processes)
        return (*names[:count], *self.chain.deviate_names, *names[count:])

    def stand(self, rows: slice, deviates: Variables) -> Variables:
        def of_plot(plot: Plot, ages: Sequence[float], area: float) -> Variables:
            own = self._chain_deviates(plot) if self.whole_stand else deviates
            return self._path(plot, ages, ages, area, Given(deviates), own)

        return self._by_plot(rows, of_plot)

    def drawn(self, rows: slice, rng: np.random.Generator) -> Variables:
        if self.target != "new":
            return self.stand(rows, {})

        def of_plot(plot: Plot, ages: Sequence[float], area: float) -> Variables:
            chance = Drawn(stream(self.seed, "path", *plot.label.encode()), self.chain.samples)
            passed = [age for age in plot.ages if age <= max(ages)]
            return self._path(plot, ages, passed, area, chance, self._chain_deviates(plot))

        return self._by_plot(rows, of_plot)

    @property
    def _is_completed(self) -> bool:
        return bool(self.chain.equations) and "basal_area" in self.processes

    def _chain_deviates(self, plot: Plot) -> Variables:
        names = self.chain.deviate_names
        rng = stream(self.seed, "structure", *plot.label.encode())
        return dict(zip(names, rng.standard_normal((len(names), self.chain.samples)), strict=True))

    def _by_plot(
        self, rows: slice, of_plot: Callable[[Plot, Sequence[float], float], Variables]
    ) -> Variables:
        wanted = self.requests.wanted
        labels, ages, area = wanted.labels[rows], wanted.ages[rows], wanted.area[rows]
        block: dict[str, Array] = {}
        by_plot_and_area = pd.Series(ages).groupby([labels, np.nan_to_num(area)]).indices
        for (label, _), own in by_plot_and_area.items():
            found = of_plot(self.requests.plots[label], ages[own], area[own[0]])
            for name, values in found.items():
                if name not in block:
                    block[name] = np.zeros((len(ages), self.chain.samples), values.dtype)
                block[name][own] = values
        return block

    def _path(
        self,
        plot: Plot,
        ages: Sequence[float],
        passed: Sequence[float],
        area: float,
        chance: Chance,
        deviates: Variables,
    ) -> Variables:
        """A plot's variables at the ``ages``, with axes (age, sample)."""
        offsets = {name: self.effects.of(name, plot.groups) for name in self.processes}
        steps = walk(self.processes, plot.visits, plot.thinnings, passed, offsets, chance)
        kept = [(state, removed) for state, removed in steps if removed or state["age"] in ages]
        stand = stacked([state for state, _ in kept])
        stops = stand["age"][:, 0]
        if self._is_completed:
            drawn = self.chain.departures(deviates)
            departures = anchored(self.chain, self.fading, plot, stops, drawn)
            # The volume of plots whose stems were never counted does not depend on them.
            state = {"stems": np.ones(()), "area": np.array(area)} | stand
            stand = self.chain.completed(state, departures)
        if self.thinning_yields:
            stand |= self._thinning_yields(stand, plot, kept)
        if "mai" in self.quantities:
            stand["mai"] = stand.get("total_volume", stand["volume"]) / stand["age"]
        shape = (len(stops), self.chain.samples)
        at = np.searchsorted(stops, ages)
        return {name: np.broadcast_to(values, shape)[at] for name, values in stand.items()}

    def _thinning_yields(
        self, stand: Variables, plot: Plot, steps: Sequence[tuple[State, Mapping[str, float]]]
    ) -> Variables:
        """A thinning takes the same share of each yield as of the basal area."""
        at_visits = {visit.age: visit.left for visit in plot.visits}
        left = [at_visits.get(state["age"]) or thinned(state, removed) for state, removed in steps]
        before = stacked([state for state, _ in steps])["basal_area"]
        share = 1 - stacked(left)["basal_area"] / before
        found = {}
        for name in self.chain.yields:
            felled = share * stand[name]
            found[f"removed_{name}"] = felled
            found[f"total_{name}"] = stand[name] + (np.cumsum(felled, axis=0) - felled)
        return found
