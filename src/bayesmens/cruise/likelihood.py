"""What a cruise observes, as `to_pymc` has it: each plot's conventional value, and heights."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.description import CruiseDescription
from bayesmens.cruise.plot_survey import PlotSurvey
from bayesmens.errors import DataError
from bayesmens.inference.fit import Fit
from bayesmens.inference.linear.posterior import RegressionPosterior
from bayesmens.inference.quantities import quantity, variable_name
from bayesmens.surveys.parameters import Values
from bayesmens.tables.table import Array


def observed_plots(compilation: Compilation) -> tuple[str, PlotSurvey]:
    """The name of the plots' observed variable, and their survey."""
    name = variable_name(f"plot_{compilation.tally.response or 'basal_area'}")
    survey = PlotSurvey.of(compilation.tally.tract, compilation.main_on_plots)
    if survey is None:
        raise DataError("The plots are alike within every stratum, so they have no likelihood.")
    return name, survey


@dataclass(frozen=True, eq=False)
class CruiseParameters:
    """Draws of the plots' survey and of the height model, which has its plots' effects."""

    compilation: Compilation
    name: str
    survey: PlotSurvey
    values: Values
    heights: RegressionPosterior | None

    @property
    def rows(self) -> int:
        """The number of values that are observed."""
        return sum(values.size for values in self.observed().values())

    def observed(self) -> dict[str, xr.DataArray]:
        rows = self.survey.rows
        found = {self.name: xr.DataArray(self.survey.values[rows], {"plots.unit": rows})}
        if self.heights is not None:
            heights = np.exp(self.heights.regression.response)
            found["height"] = xr.DataArray(heights, {"height_tree": range(len(heights))})
        return found

    def log_likelihood(self) -> dict[str, xr.DataArray]:
        """Of each plot's value, and of each height given its plot's effects."""
        from scipy import stats

        observed = self.observed()
        found = {
            self.name: stats.norm.logpdf(observed[self.name], *self.survey.moments(self.values))
        }
        if (heights := self.heights) is not None:
            logs, sd = heights.regression.response, np.sqrt(heights.row_variances())
            found["height"] = stats.norm.logpdf(logs, heights.row_means(), sd) - logs
        return self._labelled(found)

    def replicates(self, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        found = {self.name: rng.normal(*self.survey.moments(self.values))}
        if self.heights is not None:
            found["height"] = np.exp(self.heights.replicates(rng))
        return self._labelled(found)

    def log_prior(self) -> dict[str, xr.DataArray]:
        densities = {
            p.name: p.log_prior(self.values[p.name]) for p in self.survey.core.parameters()
        }
        found = {name: density for name, density in densities.items() if density is not None}
        return found if self.heights is None else found | self.heights.log_prior()

    def free_variables(self) -> dict[str, xr.DataArray]:
        found = {} if self.heights is None else self.heights.free_variables()
        for parameter in self.survey.core.parameters():
            found |= parameter.variables(self.values[parameter.name])
        return found

    def _labelled(self, draws: Mapping[str, Array]) -> dict[str, xr.DataArray]:
        return {
            name: quantity(
                draws[name], {str(dim): own[dim].to_numpy().tolist() for dim in own.dims}
            )
            for name, own in self.observed().items()
        }


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ObservingFit(Fit):
    """A fit whose likelihood, replicates and log prior follow from its `_parameters`."""

    model: CruiseDescription

    def _parameters(self) -> CruiseParameters:
        raise NotImplementedError

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        parameters = self._parameters()
        groups = {"observed_data": xr.Dataset(parameters.observed())}
        if self.can_hold_pointwise(parameters.rows):
            groups["log_likelihood"] = xr.Dataset(parameters.log_likelihood())
        return groups

    def _replicates(self, rng: np.random.Generator) -> Mapping[str, xr.DataArray]:
        return self._parameters().replicates(rng)

    def _log_prior(self) -> Mapping[str, xr.DataArray]:
        return self._parameters().log_prior()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PriorDraws(ObservingFit):
    """Draws from a cruise's priors, from which its data can be simulated."""

    parameters: CruiseParameters

    def _parameters(self) -> CruiseParameters:
        return self.parameters
