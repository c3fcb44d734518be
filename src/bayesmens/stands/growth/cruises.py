"""A cruise's fit as the start of a projection: one visit, whose values are draws."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesmens.errors import DataError, warn
from bayesmens.inference.fit import Fit
from bayesmens.inference.quantities import flat_draws
from bayesmens.inference.run import stream
from bayesmens.presentation.file_sections import as_frame
from bayesmens.stands.growth.description import GrowthDescription
from bayesmens.stands.growth.requests import Requests, as_one_plot
from bayesmens.tables.table import Array, Table, TableLike
from bayesmens.tables.units import conversion

# Each stand variable's row in the cruise, and the measure of its unit.
_ROWS = {
    "stems": ("stems_per_area", None),
    "basal_area": ("basal_area_per_area", "basal_area"),
    "volume": ("volume_per_area", "volume"),
}
_MOST_UNUSABLE = 0.025  # more draws than this at or below zero, and the interval reaches zero


@dataclass(frozen=True, eq=False)
class CruisedStart:
    """A ``table`` of the one visit, with the medians of the ``draws`` that stand for it."""

    table: Table
    draws: dict[str, Array]

    @classmethod
    def of(
        cls, model: GrowthDescription, cruise: Fit, visit: TableLike | None, samples: int, seed: int
    ) -> Self:
        """``visit`` has what the cruise does not know. What it gives comes first."""
        if "basal_area_per_area" not in cruise.posterior:
            raise DataError(
                "The measured stand must be a table of visits or the fit of a Cruise, not a "
                f"{type(cruise).__name__}."
            )
        if visit is None:
            raise DataError(
                "A cruise does not know the stand's age. Give it, and the dominant height, as "
                "visit={'age': 4, 'dominant_height': 18.5}."
            )
        table = as_one_plot(model, model.new_rows(visit, "visit"))
        if len(table) != 1:
            raise DataError(f"A cruise is one visit, and the visit table has {len(table)} rows.")
        described: Any = cruise.model  # a Cruise, which this package may not import
        units = described.units
        least = (described.min_dbh or 0) * conversion("dbh", units, model.units)
        if described.min_dbh and not math.isclose(least, model.min_dbh, rel_tol=0.01):
            warn(
                f"The cruise counts stems from a dbh of {least:g}, and the growth model from "
                f"{model.min_dbh:g}. Give both the same min_dbh."
            )
        draws = {}
        for name, (row, measure) in _ROWS.items():
            if row in cruise.posterior and not table.holds(name):
                factor = conversion(measure, units, model.units) if measure else 1
                factor /= conversion("area", units, model.units)
                draws[name] = factor * flat_draws(cruise.posterior[row])
        chosen = np.resize(stream(seed, "cruise").permutation(_usable(draws)), samples)
        medians = {name: np.median(v) for name, v in draws.items()}
        return cls(
            model.new_rows(as_frame(table.source).assign(**medians), "visit"),
            {name: values[chosen] for name, values in draws.items()},
        )

    def applied_to(self, requests: Requests) -> Requests:
        """With the draws in place of their medians."""
        ((label, plot),) = requests.plots.items()
        (visit,) = plot.visits
        known = {k: v for k, v in self.draws.items() if np.isfinite(visit.state.get(k, np.nan))}
        uncertain = replace(visit, state={**visit.state, **known})
        plots = {label: replace(plot, visits=(uncertain,))}
        return replace(requests, plots=plots, is_uncertain=True)


def _usable(draws: dict[str, Array]) -> Array:
    """The draws in which every variable is positive."""
    if not draws:
        raise DataError("The visit table gives every variable, so the cruise would not be used.")
    is_usable = np.all([values > 0 for values in draws.values()], axis=0)
    share = 1 - is_usable.mean()
    if share > _MOST_UNUSABLE:
        raise DataError(
            f"In {share:.1%} of the cruise's draws the stand has no stems, basal area or volume. "
            "That is too uncertain a start: cruise more plots."
        )
    if share:
        warn(f"The {share:.2%} of the cruise's draws that are not above zero are left out.")
    return np.flatnonzero(is_usable)
