"""Fit a cruise: the conventional report first, and then every error around it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmens.cruise.budget import Budget
from bayesmens.cruise.classical import CruiseClassical, conventional_report
from bayesmens.cruise.fit import CruiseFit
from bayesmens.cruise.heights import HeightModel
from bayesmens.cruise.layout import Layout
from bayesmens.cruise.sampling import SamplingError
from bayesmens.cruise.stems import TreeCurves, conventional_values
from bayesmens.cruise.subtotals import Subtotals
from bayesmens.cruise.tally import Tally, read_tally
from bayesmens.errors import DataError, listing
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.surveys.estimators import Estimator
from bayesmens.tables.table import Array, TableLike

if TYPE_CHECKING:
    from bayesmens.cruise.model import Cruise

_HEAVY_HEIGHT_DF = 5  # as for any equation on the log scale


@dataclass(frozen=True, eq=False)
class Worked:
    """A cruise worked up in the conventional way, with one height and one value for each tree."""

    model: "Cruise"
    tally: Tally
    height_model: HeightModel | None
    heights: Array | None
    values: Array

    @classmethod
    def of(cls, model: "Cruise", plots: TableLike, trees: TableLike) -> "Worked":
        tally = read_tally(model, plots, trees)
        height_model, heights = None, tally.predictors.get("height")
        if heights is not None and tally.lacks_height.any():
            height_model = HeightModel.of(tally, model.priors)
            heights = np.where(tally.lacks_height, height_model.conventional(), heights)
        values = conventional_values(model._equation, model.units, tally, heights)
        return cls(model, tally, height_model, heights, values)

    def report(self, *, strict: bool) -> CruiseClassical:
        """Unless ``strict``, a stratum with one plot and no remedy gets no standard error."""
        model, tract = self.model, self.tally.tract
        labels = {name: factor.labels for name, factor in self.tally.factors.items()}
        layout = Layout(model._response, model.carbon_fraction, labels, tract.weights, tract.areas)
        estimator = Estimator(model.design, "mean", strict)
        return conventional_report(estimator, self.tally, layout, self.values)


def fit_cruise(worked: Worked, run: Run) -> CruiseFit:
    """Sample the height model, and pair its draws with the equation's and the survey's."""
    from bayesmens.cruise.propagation import SOURCES, Propagation

    model, tally, heights = worked.model, worked.tally, worked.height_model
    if model.priors and heights is None:
        raise DataError(f"No height is missing, so the prior on {listing(model.priors)} is unused.")
    sampling = SamplingError.of(tally.tract, model.design.systematic)
    classical = worked.report(strict=False)
    height_draws, statistics = heights.sample(run.part("heights")) if heights else ({}, None)
    curves = model._equation._curves(model.units).resized(run.chains * run.draws)
    propagation = Propagation(
        tally=tally,
        sampling=sampling,
        curves=TreeCurves.of(curves, tally, run.seed),
        heights=heights,
        usual_heights=worked.heights,
    )
    amounts, errors = propagation.run(height_draws, run)

    height_df = heights.regression.least_squares.df if heights else np.inf
    heavy = np.tile(sampling.has_heavy_tails, (3, 1))
    heavy[2] |= model._equation._has_heavy_predictions() or height_df <= _HEAVY_HEIGHT_DF
    draws = amounts.reshape(*amounts.shape[:2], *run.shape)
    subtotals = Subtotals(classical.layout, propagation.cells, draws, heavy)
    variables = {
        "_by_".join([name, *coords]): variable
        for coords in classical.layout.summary_breakdowns()
        for name, variable in subtotals.by(coords).items()
    }
    variables |= {name: quantity(v, heavy=height_df <= 2) for name, v in height_draws.items()}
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
        sample_stats=statistics,
        data={name: table.checked() for name, table in tally.tables.items()},
        subtotals=subtotals,
        budget=budget,
    )
