"""A survey's posterior."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.summary import summarize
from bayesmens.surveys.classical import SurveyClassical, sampling_errors
from bayesmens.surveys.description import SurveyDescription
from bayesmens.surveys.design import as_tuple


@stored("survey_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurveyFit(Fit):
    """The posterior of a finite population: its observed units plus predicted ones.

    ``posterior`` has ``mean``, ``total`` and ``ratio``; ``mean_by_stratum`` and its like; and the
    model's parameters.
    """

    model: SurveyDescription
    classical: SurveyClassical | None

    def precision(self, prob: float = 0.95) -> pd.DataFrame:
        """For each mean, the posterior's ``sampling_error_percent``, and the ``design_effect``.

        The sampling error is the interval's half-width, in percent of the estimate.
        """
        stems = [prefix + "mean" for prefix in self.model.prefixes.values()]
        names = [n for stem in stems for n in (stem, f"{stem}_by_stratum") if n in self.posterior]
        table = sampling_errors(summarize(self.posterior[names], prob))
        effects = {} if self.classical is None else self.classical.design_effects
        return table.assign(design_effect=[effects.get(row, np.nan) for row in table.index])

    def plots_needed(
        self,
        error_percent: float,
        *,
        prob: float = 0.95,
        allocation: str = "proportional",
        costs: Mapping[str, float] | None = None,
        response: str | None = None,
    ) -> pd.DataFrame:
        """The sample that a target error needs; see `SurveyClassical.plots_needed`."""
        if self.classical is None:
            raise DataError("Planning needs the classical variances, and a stratum is too small.")
        return self.classical.plots_needed(
            error_percent, prob=prob, allocation=allocation, costs=costs, response=response
        )

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if "units" not in self.data:
            return {}
        table = self.model.table(self.data["units"])
        names = as_tuple(self.model.response)
        observed = {name: ("row", table.numbers(name, allow_blank=True)) for name in names}
        return {"observed_data": xr.Dataset(observed)}
