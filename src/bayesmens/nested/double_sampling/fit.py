"""The posterior of a double sample."""

from dataclasses import dataclass

import numpy as np

from bayesmens.inference.codec import stored
from bayesmens.inference.linear.fit import RegressionsFit
from bayesmens.inference.linear.posterior import RegressionPosterior
from bayesmens.inference.quantities import quantity
from bayesmens.nested.double_sampling.data import as_regressions, read_trees, with_pymc_names
from bayesmens.nested.double_sampling.description import DoubleSamplingDescription


@stored("double_sampling_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DoubleSamplingFit(RegressionsFit):
    """Draws of each block's mean, their mean, the slope and the variances."""

    model: DoubleSamplingDescription

    def _parts(self) -> dict[str, RegressionPosterior]:
        trees = read_trees(self.model, *self.reopened("The likelihood"))
        parts = {}
        for name, regression in as_regressions(self.model, trees).items():
            regression = with_pymc_names(regression)
            row = regression.names.row
            sds = np.sqrt(self.posterior[row("variance")].to_numpy())
            named = {row("block_sd"): quantity(sds[..., 0]), row("sigma"): quantity(sds[..., 1])}
            draws = self.posterior.assign(named)
            parts[name] = RegressionPosterior.from_variables(regression, draws)
        return parts
