"""Sample a double sample, and label its draws."""

import numpy as np
import xarray as xr

from bayesmens.inference.linear.posterior import RegressionPosterior, outside_system, sample_system
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.nested.description import RESIDUAL
from bayesmens.nested.double_sampling.classical import regression_estimate
from bayesmens.nested.double_sampling.data import MeasuredTrees, as_regressions, with_pymc_names
from bayesmens.nested.double_sampling.description import COVARIATE, DoubleSamplingDescription
from bayesmens.nested.double_sampling.fit import DoubleSamplingFit
from bayesmens.tables.table import Array


def fit_double_sample(
    model: DoubleSamplingDescription,
    run: Run,
    trees: MeasuredTrees,
    draws: OutsideDraws | None = None,
) -> DoubleSamplingFit:
    """A block's mean count is moved along the slope to the block's mean size."""
    classical = regression_estimate(model, trees)
    regressions = as_regressions(model, trees)
    renamed = {name: with_pymc_names(regression) for name, regression in regressions.items()}
    system = sample_system(regressions, run) if draws is None else outside_system(renamed, draws)
    counts, sizes = system.parts["response"], system.parts["covariate"]
    variables = system.variables()
    slope = variables["slope"].to_numpy()
    by_block = _block_means(counts) + slope[..., None] * (_block_means(sizes) - trees.mean_x)
    posterior = {
        "mean": variables["mean"],
        "slope": variables["slope"],
        "block_mean": quantity(by_block, {"block": trees.blocks}, row="mean"),
        "variance": _variances(counts, model.block),
        f"{COVARIATE}mean": variables[f"{COVARIATE}mean"],
        f"{COVARIATE}variance": _variances(sizes, model.block),
    }
    for name, part in system.parts.items():
        posterior |= RegressionPosterior(renamed[name], part.draws).effect_variables()
    return DoubleSamplingFit(
        model=model,
        run=run,
        posterior=xr.Dataset(posterior),
        classical=classical,
        sample_stats=system.statistics,
        prior_influence=system.prior_influence(),
    )


def _block_means(part: RegressionPosterior) -> Array:
    assert part.draws.effects is not None
    return part.draws.coefficients[..., :1] + part.draws.effects[..., 0]


def _variances(part: RegressionPosterior, block: str) -> xr.DataArray:
    between_then_within = [-1, -2]
    sds = part.columns()[..., between_then_within]
    heavy = part.heavy_columns("squared")[between_then_within]
    return quantity(np.ascontiguousarray(sds**2), {"component": [block, RESIDUAL]}, heavy=heavy)
