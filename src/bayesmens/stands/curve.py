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
from bayesmens.stands.chain import Chain
from bayesmens.stands.classical import YieldClassical
from bayesmens.stands.prediction import StandPrediction
from bayesmens.stands.simulation import Simulation, StandSimulation
from bayesmens.tables.table import Array, Table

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


def yield_curve(
    chain: Chain,
    classical: YieldClassical,
    stand: Table,
    ages: ArrayLike,
    shape: tuple[int, int],
    options: PredictOptions,
) -> YieldCurve:
    """The curve of the one stand in a table."""

    if len(stand) != 1:
        raise DataError(f"A curve is of one stand, and the table has {len(stand)} rows.")
    grid = np.unique(Table({"age": np.ravel(ages)}, "ages").numbers("age", positive=True))
    given = {
        name: stand.optional_numbers(name)[0]
        for name in ("site_index", "dominant_height", "planted", "stems", "area")
    }
    # As in `predict`, a measured value comes before the one that it could be predicted from.
    index_age, stems_age = None, np.nan
    height = given.pop("dominant_height")
    if np.isfinite(height):
        # A height at a known age is a site index with that age as its base.
        given["site_index"], index_age = height, stand.numbers("age", positive=True)[0]
    is_dated = stand.has("age") or np.isfinite(given["planted"])
    if np.isfinite(given["stems"]) and "survival" in chain.equations and is_dated:
        stems_age = stand.numbers("age", positive=True)[0]
    columns = {"age": grid} | {name: value for name, value in given.items() if np.isfinite(value)}
    table = Table(pd.DataFrame(columns, index=grid), "stand")
    inputs = classical.read_stands(table, index_age=index_age)
    inputs["stems_age"] = np.full(len(grid), stems_age)
    simulation = Simulation(chain, options.target, inputs=inputs, shared_seed=options.seed)
    return curve_of(simulation, grid, shape, options, chain.heavy_quantities(inputs))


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
