"""A cruise's posterior."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.cruise.budget import Budget
from bayesmens.cruise.classical import CruiseClassical
from bayesmens.cruise.description import CruiseDescription
from bayesmens.cruise.layout import RESPONSE
from bayesmens.cruise.subtotals import Subtotals
from bayesmens.errors import HeavyTailWarning, warn
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.prediction import Draws


@stored("cruise_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CruiseFit(Fit):
    """The posterior of a tract.

    The summary has the whole tract, its strata and species, and the height model's parameters.
    `by` gives diameter classes and cross tables.
    """

    model: CruiseDescription
    classical: CruiseClassical
    subtotals: Subtotals
    budget: Budget

    def by(self, *factors: str) -> Draws:
        """The results by any of "stratum", "species" and "dbh_class", with a dim for each.

        Totals add up to the tract's in every draw. So do values per unit area, except that a
        stratum's are per unit of its own area.
        """
        variables = self.subtotals.by(self.subtotals.layout.coords(factors))
        return Draws(xr.Dataset(variables), f"Cruise by {', '.join(factors) or 'tract'}")

    def error_budget(self) -> pd.DataFrame:
        """The sources of error in the tract's volume or biomass per unit area.

        Returns
        -------
        For ``sampling``, ``equation``, ``heights`` and ``residual``: the ``sd``, the ``variance``
        and its ``share``; and ``sd_if_doubled``, the SD from all sources with twice the plots,
        felled trees or heights.
        """
        if self.subtotals.heavy[RESPONSE].any():
            warn(
                "A stratum, the equation or the height model has too few observations for a finite "
                "variance, so the shares are rough and change with the seed.",
                HeavyTailWarning,
            )
        return self.budget.table()

    def sd_with(self, *, plots: float = 1, heights: float = 1, felled_trees: float = 1) -> float:
        """The SD per unit area to expect from these multiples of the present fieldwork.

        ``heights`` multiplies those measured in each plot. The equation's variance is taken to fall
        as one over the felled trees, which flatters an equation that leans on its prior or is used
        for a group that it has not seen.
        """
        return self.budget.sd_with(plots, heights, felled_trees)

    def without_data(self) -> Self:
        model = replace(self.model, volume=self.model.equation.without_data())
        return replace(self, data={}, model=model)

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if "trees" not in self.data:
            return {}
        trees = self.model.table(self.data["trees"], "trees")
        names = [name for name in ("dbh", "height") if trees.has(name)]
        observed = {name: ("tree", trees.numbers(name, allow_blank=True)) for name in names}
        return {"observed_data": xr.Dataset(observed, {"tree": np.arange(len(trees))})}
