"""One stand through time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.errors import DataError, warn
from bayesmens.inference.display import with_units
from bayesmens.inference.draws import Draws
from bayesmens.inference.prediction import PredictOptions
from bayesmens.inference.quantities import quantity
from bayesmens.presentation.report import described
from bayesmens.stands.prediction import StandPrediction
from bayesmens.stands.rotation import Finances, Rotation
from bayesmens.stands.simulation import StandSimulation
from bayesmens.tables.options import length, number
from bayesmens.tables.table import Array, Table

_NOTABLE_SHARE = 0.05
MOST_AGES = 10_000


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
        self._warn_of_ends(best, "the increment")
        draws = {
            "age": quantity(self.rows.to_numpy()[best]),
            "mai": quantity(increment.max(axis=-1)),
        }
        return Draws(xr.Dataset(draws), "The peak of mean annual increment", units=self.units)

    def rotation(
        self,
        *,
        rate: float,
        planting_cost: float,
        annual_cost: float = 0,
        price: float | None = None,
    ) -> Rotation:
        """The land expectation value of felling at each of these ages, and the best age.

        It is the present value of bare land that is planted, thinned and felled like this stand
        for ever. Interest is compounded once for each unit of age.

        Parameters
        ----------
        rate
            The real discount rate for each unit of age, as a fraction: 0.04 for 4% a year.
        planting_cost, annual_cost
            Per unit of area: at the start of each rotation, and at the end of each year.
        price
            Per unit of volume, net of felling, for a curve that has no ``value``.

        Returns
        -------
        Rotation
            Draws of ``best_age``, ``best_value`` and ``land_expectation_value`` by age.

        Warns
        -----
        DataWarning
            If the best age is the first or the last in more than 5% of the draws.

        Examples
        --------
        >>> import bayesmens as bm
        >>> tables = [bm.datasets.load(f"slash_pine_simulated_{t}") for t in ("plots", "trees")]
        >>> fit = bm.YieldModel().fit(*tables, sampler="gibbs", seed=1)
        >>> curve = fit.curve({"site_index": 18, "planted": 1483}, range(10, 31, 2), seed=1)
        >>> list(curve.rotation(rate=0.04, planting_cost=900, price=30).draws)
        ['best_age', 'best_value', 'land_expectation_value']
        """
        finances = Finances(rate, planting_cost, annual_cost)
        ages = self.rows.to_numpy(float)
        name, factor = self._what_is_sold(price)
        felled, thinned = self._sales(name)
        values = finances.land_values(ages, factor * felled, factor * thinned)
        self._warn_of_ends(values.argmax(axis=0), "the land expectation value")
        is_heavy = bool(self.heavy_rows(name).any())
        return Rotation.of(ages, values, finances, self.shape, self.source.chain.units, is_heavy)

    def total_weights(self, weights: ArrayLike | None) -> Array:
        raise DataError("The ages of one stand do not add up.")

    def heading(self) -> list[str]:
        return [*self._subject(), *super().heading()[1:]]

    def _subject(self) -> list[str]:
        lines = [f"Yield by age, with 95% intervals: target {self.target!r}, seed {self.seed}"]
        if self.inputs is not None:
            lines += [f"Stand: {described(row)}" for row in self.inputs.to_dict("records")]
        return lines

    def printed_table(self) -> pd.DataFrame | None:
        if not self._is_printed:
            return None
        return with_units(self.summary(), self.units).rename_axis(["age", "quantity"])

    def _what_is_sold(self, price: float | None) -> tuple[str, float]:
        if "volume" not in self.quantities:
            raise DataError("This fit has no volume, so it has no value.")
        if "value" in self.quantities:
            if price is not None:
                raise DataError("This curve's products have their own prices. Leave out price=.")
            return "value", 1.0
        if price is None:
            raise DataError(
                "This curve has no value. Give price=, per unit of volume; or give the model "
                "volume=taper.assortments([...]), with priced products."
            )
        return "volume", number("price", price, above=0)

    def _sales(self, name: str) -> tuple[Array, Array]:
        """What stands at each age, and what a thinning then takes, with axes (age, sample)."""
        wanted = [
            key for key in (name, f"removed_{name}", f"total_{name}") if key in self.quantities
        ]
        parts = [np.stack([block[key] for key in wanted]) for _, block in self.blocks()]
        standing, *thinnings = np.concatenate(parts, axis=1)
        if not thinnings:
            return standing, np.zeros_like(standing)
        removed, total = thinnings
        if not np.isclose(total[-1].mean(), (standing[-1] + removed[:-1].sum(axis=0)).mean(), 1e-3):
            raise DataError(
                "The plot was thinned at a visit whose age the curve lacks, so that income cannot "
                "be discounted. Add the age of each thinned visit to the curve's ages."
            )
        return standing, removed

    def _warn_of_ends(self, best: Array, what: str) -> None:
        for end, name in ((0, "first"), (len(self.rows) - 1, "last")):
            if (share := np.mean(best == end)) > _NOTABLE_SHARE:
                warn(
                    f"In {share:.0%} of the draws {what} is greatest at the {name} age, "
                    f"{self.rows[end]:g}, so its peak may lie beyond these ages."
                )


def curve_ages(ages: ArrayLike) -> Array:
    """A user's ages, checked, in order and each once."""
    if (count := length(ages)) > MOST_AGES:
        raise DataError(f"A curve may have {MOST_AGES:,} ages, and this one has {count:,}.")
    return np.unique(Table({"age": np.ravel(ages)}, "ages").numbers("age", positive=True))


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
