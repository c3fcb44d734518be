"""From what a user gives as ``measured`` to checked `Requests`."""

from dataclasses import dataclass, replace

import numpy as np

from bayesmens.errors import DataError, DataWarning, quiet, warn
from bayesmens.inference.fit import Fit
from bayesmens.stands.data import Plots, read_plots
from bayesmens.stands.growth.cruises import CruisedStart
from bayesmens.stands.growth.data import Visits, check_visits
from bayesmens.stands.growth.description import GrowthDescription
from bayesmens.stands.growth.design import GrowthDesign
from bayesmens.stands.growth.requests import UNNAMED, Requests, Wanted, as_one_plot, read_requests
from bayesmens.tables.table import Table, TableLike


@dataclass(frozen=True, eq=False)
class Start:
    """A table of measured visits, what was read from it, and the cruise that it stands for."""

    model: GrowthDescription
    table: Table
    plots: Plots
    cruise: CruisedStart | None = None

    @classmethod
    def fitted(cls, model: GrowthDescription, table: Table, *trees: Table) -> "Start":
        """The visits that were fitted, whose oddities have been warned of."""
        with quiet(DataWarning):
            return cls(model, table, read_plots(model.structure, table, *trees))

    @classmethod
    def measured(
        cls, model: GrowthDescription, visits: TableLike, trees: TableLike | None = None
    ) -> "Start":
        """Visits that name no plot are all to one, as long as no two are of the same age."""
        table = as_one_plot(model, model.new_rows(visits, "measured"))
        check_visits(model, table)
        if trees is None:
            return cls(model, table, read_plots(model.without_tree_options(), table))
        listed = as_one_plot(model, model.new_rows(trees, "trees"))
        return cls(model, table, read_plots(model.structure, table, listed))

    @classmethod
    def cruised(
        cls, model: GrowthDescription, cruise: Fit, visit: TableLike | None, samples: int, seed: int
    ) -> "Start":
        """One visit, whose values are draws."""
        drawn = CruisedStart.of(model, cruise, visit, samples, seed)
        return replace(cls.measured(model, drawn.table), cruise=drawn)

    def without_volume(self) -> "Start":
        """For a fit that takes volume from the diameters."""
        stand = self.plots.stand
        if np.isnan(stand["volume"]).all():
            return self
        warn("The measured volume is not used: this fit takes volume from the diameters.")
        plots = replace(self.plots, stand={**stand, "volume": stand["volume"] * np.nan})
        return replace(self, plots=plots)

    def requests(
        self, design: GrowthDesign, stands: Table, *, one_plot: bool = False
    ) -> tuple[Requests, Visits]:
        """The wanted rows with their plots, and the visits that those start from."""
        plots = self.plots
        first, *others = dict.fromkeys(plots.labels)
        if one_plot and others:
            raise DataError(f"A curve is of one plot, and these visits are to {len(others) + 1}.")
        wanted = Wanted.of(self.model, stands, None if others else first)
        is_unnamed = not others and first.endswith(UNNAMED)
        if is_unnamed and len(set(wanted.labels)) == 1:  # then they are of the plot that is wanted
            plots = replace(plots, labels=np.repeat(wanted.labels[:1], len(plots.labels)))
        requests, starts = read_requests(design, wanted, self.table, plots)
        return self.cruise.applied_to(requests) if self.cruise else requests, starts
