"""Two cruises of the same plots, side by side, and the conventional change between them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayesmens.cruise.ledger import Ledger
from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.classical import Estimate, estimate_table
from bayesmens.surveys.change import ChangeClassical
from bayesmens.surveys.naming import row_name
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False)
class Pairing:
    """``plots`` and ``strata`` are where the later cruise's stand among the earlier one's."""

    earlier: Ledger
    later: Ledger
    plots: Array
    strata: Array

    @classmethod
    def of(cls, earlier: Ledger, later: Ledger) -> Self:
        """Refuse cruises that differ in their plots, their design or their units."""
        if replace(earlier.units, plot_area=later.units.plot_area) != later.units:
            raise DataError("A change needs two cruises with the same units.")
        then, now = (own.plot_labels[own.tract.measured] for own in (earlier, later))
        for which, own, other in (("earlier", then, now), ("later", now, then)):
            if len(alone := own[~pd.Index(own).isin(other)]):
                raise DataError(
                    f"Plot {listing(alone)} was measured only in the {which} cruise, and a change "
                    "needs both visits. Leave it out of both, or mark it as not 'measured'. In a "
                    "flat table, a plot that was empty needs a row of its own, with a blank dbh."
                )
        plots = pd.Index(earlier.plot_labels).get_indexer(later.plot_labels)
        strata = pd.Index(earlier.tract.labels).get_indexer(later.tract.labels)
        old, new = earlier.tract, later.tract
        differs = strata[new.stratum_of_plot] != old.stratum_of_plot[plots]
        differs |= ~np.isclose(new.weights_in_tract, old.weights_in_tract[plots])
        if (differs := differs & new.measured).any():
            raise DataError(
                f"Plot {listing(later.plot_labels[differs])} has another stratum, or another "
                "weight, in each cruise. A change needs one design: give both the same strata, "
                "areas and clusters."
            )
        if not np.allclose(old.areas[strata], new.areas):
            raise DataError("A change needs two cruises with the same tract_area.")
        for option in sorted({*earlier.least_sizes, *later.least_sizes}):
            first, second = (own.least_sizes.get(option, 0) for own in (earlier, later))
            if first != second:
                warn(
                    f"{option} is {first:g} in the earlier cruise and {second:g} in the later, so "
                    "any trees between the two count as a change. Give both the larger."
                )
        return cls(earlier, later, plots, strata)

    @property
    def prefixes(self) -> dict[str, str]:
        """The amounts of both cruises, and what their rows begin with. The main one is first."""
        shared = [name for name in self.later.layout.amounts if name in self.earlier.layout.amounts]
        main = self.later.layout.main if self.later.layout.main in shared else "basal_area"
        return {main: ""} | {name: f"{name}." for name in shared if name != main}

    @property
    def title(self) -> str:
        main = next(iter(self.prefixes)).replace("_", " ")
        return f"Change in {main} per unit area, and in the other amounts, on the same plots"

    def visits(self, amount: str) -> tuple[Array, Array]:
        """An amount on each of the later cruise's plots, then and now."""
        then, now = (
            own.plot_sums()[own.layout.amounts.index(amount)] for own in (self.earlier, self.later)
        )
        return then[self.plots] * self.later.tract.measured, now

    def estimated(self) -> ChangeClassical:
        """The survey of the plots' differences."""
        rows, tract = {}, self.later.tract
        for amount, prefix in self.prefixes.items():
            then, now = self.visits(amount)
            estimates = self.later.of_tract_and_strata(now - then)
            places = zip(("", *tract.labels), (tract.areas.sum(), *tract.areas), strict=True)
            for (label, area), (value, sd, df) in zip(places, estimates, strict=True):
                name = row_name(f"{prefix}difference", label)
                if name in rows:  # the one stratum of a tract that has none
                    break
                rows[name] = Estimate(value, sd, df)
                if not label and then.any():
                    rows[f"{prefix}ratio"] = self.later.weighting.ratio(now, then).estimate
                if np.isfinite(area):
                    total = Estimate(area * value, area * sd, df)
                    rows[row_name(f"{prefix}total_difference", label)] = total
        return ChangeClassical(estimates=estimate_table(rows), title=self.title)
