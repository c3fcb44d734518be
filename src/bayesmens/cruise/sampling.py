"""Fit a cruise: the conventional report first, and then every error around it."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmens.cruise.budget import SOURCES, Budget
from bayesmens.cruise.cells import Cells
from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.fit import CruiseFit
from bayesmens.cruise.layout import RESPONSE
from bayesmens.cruise.subtotals import Subtotals
from bayesmens.cruise.tract import Tract
from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.linear.posterior import SystemPosterior
from bayesmens.inference.nuts import join_statistics
from bayesmens.inference.run import Run


def fit_cruise(compilation: Compilation, run: Run) -> CruiseFit:
    """Sample the height model, and pair its draws with the equation's and the survey's."""
    from bayesmens.cruise.drawing import Drawing
    from bayesmens.cruise.sampling_error import SamplingError

    model, tally, heights = compilation.model, compilation.tally, compilation.height_model
    if model.priors and heights is None:
        raise DataError(f"No height is missing, so the prior on {listing(model.priors)} is unused.")
    run.refuse_too_many(len(Cells.of(tally)))
    sampling = SamplingError(tally.tract, compilation.main_on_plots, run)
    sampling.check_lonely_strata()
    _warn_of_lone_plots(tally.tract)
    classical = compilation.report(strict=False)
    height_system = (
        SystemPosterior({}, None) if heights is None else heights.sample(run.part("heights"))
    )
    height_variables = height_system.variables()
    height_draws = {name: v.to_numpy().ravel() for name, v in height_variables.items()}
    drawing = Drawing(compilation, sampling, height_draws, run)
    amounts, cells, layout = drawing.amounts(), drawing.cells, classical.layout

    heavy = np.tile(sampling.has_heavy_tails, (len(amounts), 1))
    heavy[RESPONSE:] |= compilation.has_heavy_values
    draws = amounts.reshape(*amounts.shape[:2], *run.shape)
    divisors = {
        b: v.reshape(*v.shape[:2], *run.shape) for b, v in drawing.divisors(amounts).items()
    }
    subtotals = Subtotals(layout, cells.table, draws, heavy, divisors=divisors)
    if sampling.is_sampled.any():
        taken = np.array([len(stratum.rows) for stratum in tally.tract.strata])
        subtotals = replace(subtotals, occupied=cells.occupied(), plots_taken=taken)
    variables = {
        "_by_".join([name, *coords]): variable
        for coords in layout.summary_breakdowns()
        for name, variable in subtotals.by(coords).items()
        if not (name.endswith("_per_forest_area") and variable.isnull().any())  # no forest there
    }
    variables |= height_variables
    measured = drawing.measured
    errors = {"sampling": tally.tract.weights[cells.stratum] @ (amounts - measured.amounts)}
    errors |= measured.errors
    budgets = {
        name: _budget(compilation, {source: float(e[amount].var()) for source, e in errors.items()})
        for amount, name in enumerate(layout.amounts)
        if name in (layout.main, *layout.products)
    }
    return CruiseFit(
        model=model,
        run=run,
        posterior=xr.Dataset(variables),
        classical=classical,
        sample_stats=join_statistics([height_system.statistics, sampling.statistics]),
        prior_influence=height_system.prior_influence(),
        subtotals=subtotals,
        budget=budgets.pop(layout.main),
        product_budgets=budgets,
        suspect_heights=compilation.suspects(),
    )


def _warn_of_lone_plots(tract: Tract) -> None:
    labels = () if tract.domain is None else tract.domain.labels
    lone: dict[str, None] = {}
    for base, areas in tract.bases().items():
        names = ["the forest"] if base == "forest" else [f"domain {label}" for label in labels]
        lone |= {
            n: None for n, area in zip(names, areas, strict=True) if tract.units_with(area) == 1
        }
    if lone:
        warn(
            f"Only one plot or cluster lies in {listing(lone)}, or in its forest. Its values per "
            "unit area borrow the relative scatter of all the plots."
        )


def _budget(compilation: Compilation, variances: dict[str, float]) -> Budget:
    equation, tally = compilation.model.equation, compilation.tally
    counted: dict[str, bool] = {}
    if equation is None and tally.response is not None:
        counted = dict.fromkeys(SOURCES[1:], False)
        variances |= dict.fromkeys(counted, 0.0)
    elif equation is not None:
        counted = {"equation": equation.has_coefficient_error, "residual": equation.has_scatter}
    tract, heights = tally.tract, compilation.height_model
    return Budget(
        variances,
        tract.measured.sum() / tract.sizes.sum(),
        np.isfinite(tally.predictors["height"]).mean() if heights else 1.0,
        tuple(source for source, is_counted in counted.items() if not is_counted),
    )
