"""What ArviZ and PyMC need of a fit, for any fit that is made of regressions."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmens.inference.fit import Fit
from bayesmens.inference.linear.posterior import RegressionPosterior, pointwise_groups
from bayesmens.inference.priors import Parameters
from bayesmens.inference.quantities import quantity


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegressionsFit(Fit):
    """A fit whose likelihood, replicates, log prior and free variables follow from `_parts`."""

    def _parts(self) -> Mapping[str, RegressionPosterior]:
        """The regressions on the fit's own tables, with its draws, by what each observes."""
        raise NotImplementedError

    def _whole_parts(self) -> dict[str, RegressionPosterior]:
        """With the groups' effects. Those that were not kept are drawn, the same every time."""
        return {
            name: part.with_effects(self.run.rng("lost effects", name))
            for name, part in self._parts().items()
        }

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        return pointwise_groups(self._whole_parts(), self.can_hold_pointwise) if self.data else {}

    def _free_variables(self) -> Mapping[str, xr.DataArray]:
        parts = self._whole_parts().values()
        return {name: values for part in parts for name, values in part.free_variables().items()}

    def _replicates(self, rng: np.random.Generator) -> Mapping[str, xr.DataArray]:
        simulated = {name: part.replicates(rng) for name, part in self._whole_parts().items()}
        return {
            name: quantity(values, {f"{name}_row": range(values.shape[-1])})
            for name, values in simulated.items()
        }

    def _log_prior(self) -> Mapping[str, xr.DataArray]:
        parts = self._parts().values()
        return {name: values for part in parts for name, values in part.log_prior().items()}

    def _parameters_by_equation(self) -> list[Parameters]:
        if self.model.parameters is not None:
            return super()._parameters_by_equation()
        return [part.regression.parameters for part in self._parts().values()]
