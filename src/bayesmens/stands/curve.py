"""One stand through time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.errors import DataError, warn
from bayesmens.inference.prediction import Draws, PredictOptions
from bayesmens.inference.quantities import quantity
from bayesmens.stands.prediction import StandPrediction
from bayesmens.stands.simulation import StandSimulation
from bayesmens.tables.table import Array

_NOTABLE_SHARE = 0.05


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class YieldCurve(StandPrediction):
    """A prediction whose rows are ages. Each draw is one stand: it keeps its residuals for life.

    Where there is a volume there is also ``mai``, the mean annual increment: volume / age.
    """

    def peak(self) -> Draws:
        """The ``age`` at which mean annual increment peaks, among these, and that ``mai``."""
        if "mai" not in self.quantities:
            raise DataError("This fit has no volume, so it has no mean annual increment.")
        increment = self.draws["mai"].to_numpy()
        best = increment.argmax(axis=-1)
        for end, name in ((0, "first"), (len(self.rows) - 1, "last")):
            if (share := np.mean(best == end)) > _NOTABLE_SHARE:
                warn(
                    f"In {share:.0%} of the draws the increment is greatest at the {name} age, "
                    f"{self.rows[end]:g}, so its peak may lie beyond these ages."
                )
        draws = {
            "age": quantity(self.rows.to_numpy()[best]),
            "mai": quantity(increment.max(axis=-1)),
        }
        return Draws(xr.Dataset(draws), "The peak of mean annual increment")

    def total_weights(self, weights: ArrayLike | None) -> Array:
        raise DataError("The ages of one stand do not add up.")

    def heading(self) -> list[str]:
        return [
            f"Yield curve by age, target {self.target!r}, seed {self.seed}",
            *super().heading()[1:],
        ]


@dataclass(frozen=True, eq=False)
class _WithIncrement:
    simulation: StandSimulation
    ages: Array

    def __call__(self, rows: slice, rng: np.random.Generator) -> Mapping[str, Array]:
        block = self.simulation(rows, rng)
        return block | {"mai": block["volume"] / self.ages[rows, None]}


def curve_of(
    simulation: StandSimulation,
    ages: Array,
    shape: tuple[int, int],
    options: PredictOptions,
    heavy: Mapping[str, Array | bool] | None = None,
    kind: type[YieldCurve] = YieldCurve,
) -> YieldCurve:
    """The curve of a simulation whose rows are one stand at these ages."""
    has_volume = "volume" in simulation.quantities
    return kind(
        rows=pd.Index(ages, name="age"),
        options=options,
        simulate=_WithIncrement(simulation, ages) if has_volume else simulation,
        source=simulation,
        shape=shape,
        quantities=(*simulation.quantities, "mai") if has_volume else simulation.quantities,
        additive=(),
        heavy=heavy or {},
    )
