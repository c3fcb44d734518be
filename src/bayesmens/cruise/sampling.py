"""Fit a cruise: the conventional report first, and then every error around it."""

import numpy as np
import xarray as xr

from bayesmens.cruise.budget import SOURCES, Budget
from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.fit import CruiseFit
from bayesmens.cruise.layout import RESPONSE
from bayesmens.cruise.sampling_error import SamplingError
from bayesmens.cruise.subtotals import Subtotals
from bayesmens.errors import DataError, listing
from bayesmens.inference.linear.posterior import SystemPosterior
from bayesmens.inference.run import Run


def fit_cruise(compilation: Compilation, run: Run) -> CruiseFit:
    """Sample the height model, and pair its draws with the equation's and the survey's."""
    from bayesmens.cruise.propagation import Propagation

    model, tally, heights = compilation.model, compilation.tally, compilation.height_model
    if model.priors and heights is None:
        raise DataError(f"No height is missing, so the prior on {listing(model.priors)} is unused.")
    sampling = SamplingError.of(tally.tract, model.design.systematic)
    sampling.check_lonely_strata()
    classical = compilation.report(strict=False)
    height_system = (
        SystemPosterior({}, None) if heights is None else heights.sample(run.part("heights"))
    )
    height_variables = height_system.variables()
    height_draws = {name: variable.to_numpy() for name, variable in height_variables.items()}
    propagation = Propagation.of(compilation, sampling, run)
    amounts, errors, _ = propagation.run(height_draws, run)

    heavy = np.tile(sampling.has_heavy_tails, (3, 1))
    heavy[RESPONSE] |= compilation.has_heavy_values
    draws = amounts.reshape(*amounts.shape[:2], *run.shape)
    subtotals = Subtotals(classical.layout, propagation.cells, draws, heavy)
    variables = {
        "_by_".join([name, *coords]): variable
        for coords in classical.layout.summary_breakdowns()
        for name, variable in subtotals.by(coords).items()
    }
    variables |= height_variables
    variances = dict(zip(SOURCES, errors.var(axis=1).tolist(), strict=True))
    if model.equation is None:
        variances["sampling"] = float(variables[f"{classical.layout.amounts[-1]}_per_area"].var())
    return CruiseFit(
        model=model,
        run=run,
        posterior=xr.Dataset(variables),
        classical=classical,
        sample_stats=height_system.statistics,
        prior_influence=height_system.prior_influence(),
        subtotals=subtotals,
        budget=_budget(compilation, variances),
    )


def _budget(compilation: Compilation, variances: dict[str, float]) -> Budget:
    equation, tally = compilation.model.equation, compilation.tally
    counted: dict[str, bool] = {}
    if tally.response is None:
        variances = {"sampling": variances["sampling"]}
    elif equation is None:
        counted = {"equation": False, "heights": False, "residual": False}
    else:
        counted = {"equation": equation.has_coefficient_error, "residual": equation.has_scatter}
    strata, heights = tally.tract.strata, compilation.height_model
    return Budget(
        variances,
        sum(len(stratum.rows) for stratum in strata) / sum(stratum.size for stratum in strata),
        np.isfinite(tally.predictors["height"]).mean() if heights else 1.0,
        tuple(source for source, is_counted in counted.items() if not is_counted),
    )
