"""The posterior of every domain's mean."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.codec import stored
from bayesmens.inference.draws import Draws
from bayesmens.inference.linear.fit import RegressionsFit
from bayesmens.inference.linear.posterior import RegressionPosterior
from bayesmens.inference.quantities import has_heavy_tails, quantity
from bayesmens.surveys.small_areas.classical import SmallAreasClassical
from bayesmens.surveys.small_areas.data import as_regression, read_areas
from bayesmens.surveys.small_areas.description import SmallAreasDescription
from bayesmens.tables.table import Array


@stored("small_areas_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SmallAreasFit(RegressionsFit):
    """Draws of each domain's mean, and of the line and the scatter behind them."""

    model: SmallAreasDescription
    classical: SmallAreasClassical
    sizes: Array
    suspect_rows: pd.DataFrame | None = None

    def totals(self) -> Draws:
        """Each domain's mean times its ``size``, and the ``total`` and ``mean`` of them all.

        Examples
        --------
        >>> import bayesmens as bm
        >>> tables = [bm.datasets.load(f"simulated_district_{t}") for t in ("plots", "stands")]
        >>> model = bm.SmallAreas("volume", domain="stand", auxiliary="canopy_height")
        >>> fit = model.fit(*tables, sampler="gibbs", seed=1)
        >>> list(fit.totals().summary().index[:3])
        ['total', 'mean', 'total[1]']
        """
        if not np.isfinite(self.sizes).all():
            raise DataError("Totals need each domain's size, in a column 'size' of the domains.")
        means = self.posterior["domain_mean"]
        totals = means.to_numpy() * self.sizes
        heavy = has_heavy_tails(means)
        labels = {"domain": list(means["domain"].to_numpy())}
        variables = {
            "total": quantity(totals.sum(axis=-1), heavy=heavy),
            "mean": quantity(totals.sum(axis=-1) / self.sizes.sum(), heavy=heavy),
            "domain_total": quantity(totals, labels, row="total", heavy=heavy),
        }
        return Draws(xr.Dataset(variables), f"Totals of {self.model.response}")

    def suspects(self) -> pd.DataFrame:
        """The plots that the rest of the data contradict, indexed as the table was."""
        if self.suspect_rows is None:
            raise DataError("suspects() needs the plots, and this fit was saved without them.")
        return self.suspect_rows.copy()

    def without_data(self) -> Self:
        return replace(self, data={}, suspect_rows=None)

    def _parts(self) -> dict[str, RegressionPosterior]:
        areas = read_areas(self.model, *self.reopened("The likelihood"))
        regression = as_regression(self.model, areas)
        return {self.model.response: RegressionPosterior.from_variables(regression, self.posterior)}
