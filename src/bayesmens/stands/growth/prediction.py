"""A projection's draws, for a table of plots or along one plot's life."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.draws import Draws
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import stream
from bayesmens.stands.curve import YieldCurve
from bayesmens.stands.growth.chance import Drawn
from bayesmens.stands.growth.paths import LEAST_LEFT, walk
from bayesmens.stands.growth.simulation import GrowthSimulation
from bayesmens.tables.options import number

_GROWING = ("dominant_height", "stems", "basal_area", "volume", "total_volume")
_NOTABLE_SHARE = 0.005


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GrowthCurve(YieldCurve):
    """One measured plot by age. Each draw is a whole path, which passes through the visits.

    ``mai`` is the volume, with all that was thinned before, over the age.
    """

    source: GrowthSimulation

    def increment(self, start: float, end: float) -> Draws:
        """The change between two of the curve's ages, for each unit of age.

        That of ``total_volume`` counts what was thinned, and that of ``volume`` does not.
        """
        start = number("start", start, above=0)
        end = number("end", end, above=start)
        if lacking := [f"{age:g}" for age in (start, end) if age not in self.rows]:
            raise DataError(
                f"The curve has no age {listing(lacking)}. Its ages are "
                f"{listing([f'{age:g}' for age in self.rows], 20)}."
            )
        names = [name for name in _GROWING if name in self.quantities]
        change = self.draws[names].sel(row=end) - self.draws[names].sel(row=start)
        rates = {name: quantity(change[name].to_numpy() / (end - start)) for name in names}
        title = f"Increment for each unit of age from {start:g} to {end:g}"
        return Draws(xr.Dataset(rates), title, units=self.units)

    def _subject(self) -> list[str]:
        (measured,) = self.source.requests.plots.values()
        ages = listing([f"{visit.age:g}" for visit in measured.visits])
        whose = "the whole stand" if self.source.whole_stand else f"target {self.target!r}"
        return [
            f"Projection by age, with 95% intervals: {whose}, seed {self.seed}",
            f"Measured at {ages}",
        ]


def only_wanted(simulation: GrowthSimulation) -> GrowthSimulation:
    """Without the measured plots that no row asks for."""
    requests = simulation.requests
    plots = {label: plot for label, plot in requests.plots.items() if plot.ages}
    return replace(simulation, requests=replace(requests, plots=plots))


def check_thinnings(simulation: GrowthSimulation) -> None:
    """Refuse a thinning that takes more than will probably stand, and warn of one that may."""
    doubtful: dict[str, float] = {}
    for plot in simulation.requests.plots.values():
        if not plot.thinnings:
            continue
        processes = simulation.processes
        offsets = {name: simulation.effects.of(name, plot.groups) for name in processes}
        chance = Drawn(stream(simulation.seed, "thinnings"), simulation.chain.samples)
        ages = list(plot.thinnings)
        for state, removed in walk(processes, plot.visits, plot.thinnings, ages, offsets, chance):
            if state["age"] not in plot.thinnings:
                continue
            for name in removed.keys() & processes.keys():
                share = np.mean(removed[name] > (1 - LEAST_LEFT) * state[name])
                where = f"plot {plot.label} at {state['age']:g}"
                if share > 0.5:
                    raise DataError(
                        f"The thinning of {where} removes {removed[name]:g} of the {name}, and "
                        f"only about {np.median(state[name]):.4g} will stand then. Removals are "
                        "per unit of area, and a final felling is not a thinning."
                    )
                doubtful[where] = max(share, doubtful.get(where, 0))
    shares = pd.Series(doubtful, dtype=float).loc[lambda share: share > _NOTABLE_SHARE]
    if len(shares):
        warn(
            f"In up to {shares.max():.1%} of the draws too little stands for the thinning of "
            f"{listing(shares.index, 4)}. In those draws it is not made."
        )
