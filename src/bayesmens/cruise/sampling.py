"""Fit a cruise: the conventional report first, and then every error around it."""

import numpy as np
import xarray as xr

from bayesmens.cruise.budget import Budget
from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.fit import CruiseFit
from bayesmens.cruise.layout import RESPONSE
from bayesmens.cruise.sampling_error import SamplingError
from bayesmens.cruise.stems import TreeCurves
from bayesmens.cruise.subtotals import Subtotals
from bayesmens.errors import DataError, listing
from bayesmens.inference.linear.posterior import SystemPosterior
from bayesmens.inference.run import Run
from bayesmens.inference.tails import is_heavy


def fit_cruise(compilation: Compilation, run: Run) -> CruiseFit:
    """Sample the height model, and pair its draws with the equation's and the survey's."""
    from bayesmens.cruise.propagation import SOURCES, Propagation

    model, tally, heights = compilation.model, compilation.tally, compilation.height_model
    if model.priors and heights is None:
        raise DataError(f"No height is missing, so the prior on {listing(model.priors)} is unused.")
    sampling = SamplingError.of(tally.tract, model.design.systematic)
    classical = compilation.report(strict=False)
    height_system = (
        SystemPosterior({}, None) if heights is None else heights.sample(run.part("heights"))
    )
    height_variables = height_system.variables()
    height_draws = {name: variable.to_numpy() for name, variable in height_variables.items()}
    curves = model.equation.curves(model.units).resized(run.chains * run.draws)
    propagation = Propagation(
        tally=tally,
        sampling=sampling,
        curves=TreeCurves.of(curves, tally, run.seed),
        heights=heights,
        usual_heights=compilation.heights,
    )
    amounts, errors = propagation.run(height_draws, run)

    height_df = heights.regression.tail_df if heights else np.inf
    heavy = np.tile(sampling.has_heavy_tails, (3, 1))
    heavy[RESPONSE] |= model.equation.has_heavy_predictions() or is_heavy(height_df, "exponential")
    draws = amounts.reshape(*amounts.shape[:2], *run.shape)
    subtotals = Subtotals(classical.layout, propagation.cells, draws, heavy)
    variables = {
        "_by_".join([name, *coords]): variable
        for coords in classical.layout.summary_breakdowns()
        for name, variable in subtotals.by(coords).items()
    }
    variables |= height_variables
    strata = tally.tract.strata
    budget = Budget(
        dict(zip(SOURCES, errors.var(axis=1).tolist(), strict=True)),
        sum(len(stratum.rows) for stratum in strata) / sum(stratum.size for stratum in strata),
        heights.measured.mean() if heights else 1.0,
    )
    return CruiseFit(
        model=model,
        run=run,
        posterior=xr.Dataset(variables),
        classical=classical,
        sample_stats=height_system.statistics,
        prior_influence=height_system.prior_influence(),
        subtotals=subtotals,
        budget=budget,
    )
