"""Each plot's own stems, basal area and volume, as a prediction."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.heights import HeightModel
from bayesmens.cruise.layout import RESPONSE
from bayesmens.cruise.products import Products
from bayesmens.cruise.tree_values import TreeValues, blocks_of_trees
from bayesmens.inference.classical import Classical
from bayesmens.inference.prediction import Prediction, PredictOptions, point_predictions
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

_TREES_AT_ONCE = 64
_CAVEAT = "This is the sum over the measured plots alone, so it has no sampling error."


def plot_prediction(
    compilation: Compilation, height_draws: Mapping[str, Array], run: Run
) -> Prediction:
    """Stems and basal area are as tallied. The response has every error but that of sampling."""
    tally = compilation.tally
    conventional = compilation.ledger(strict=False).plots()
    names = tuple(conventional.columns)
    simulate = _PlotSimulator(
        conventional=conventional,
        plots=np.flatnonzero(tally.plots.measured),
        plot=np.where(tally.has_response, tally.plot, -1),
        count=tally.count,
        expansion=tally.expansion,
        lacks_height=tally.lacks_height,
        values=compilation.drawn_values(run),
        products=Products.of(compilation.model.equation, compilation.model.units),
        heights=compilation.height_model,
        height_draws=height_draws,
        samples=run.samples,
    )
    return Prediction(
        rows=conventional.index,
        options=PredictOptions("new", run.seed),
        simulate=simulate,
        shape=run.shape,
        quantities=names,
        additive=names,
        estimate_classically=partial(_as_classical, conventional),
        heavy=dict.fromkeys(names[RESPONSE:], compilation.has_heavy_values),
        caveat=_CAVEAT,
        units={name: compilation.model.unit(f"{name}_per_area") for name in names},
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _PlotSimulator:
    """``plots`` are the rows' positions among all plots. A tree with no response has plot -1."""

    conventional: pd.DataFrame
    plots: Array
    plot: Array
    count: Array
    expansion: Array
    lacks_height: Array
    values: TreeValues | None
    products: Products
    heights: HeightModel | None
    height_draws: Mapping[str, Array]
    samples: int

    def __call__(self, rows: slice, rng: np.random.Generator) -> dict[str, Array]:
        values = {
            str(name): np.repeat(column.to_numpy()[rows, None], self.samples, axis=1)
            for name, column in self.conventional.items()
        }
        if self.values is not None:
            with np.errstate(over="ignore", invalid="ignore"):  # flagged as heavy tails
                moments = self._moments(self.values, self.plots[rows], rng)
                drawn = self.products.with_scatter(*moments, rng)
            values |= dict(zip(self.conventional.columns[RESPONSE:], drawn, strict=True))
        return values

    def _moments(
        self, values: TreeValues, plots: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        heights = self.heights.simulator(self.height_draws, rng, plots) if self.heights else None
        quantities = len(self.conventional.columns) - RESPONSE
        is_inside = np.isin(self.plot, plots)
        means, variances = np.zeros((2, quantities, len(plots), self.samples))
        for trees, lack_height in blocks_of_trees(is_inside, self.lacks_height, _TREES_AT_ONCE):
            drawn = heights(trees) if heights and lack_height else None
            mean, variance = values.moments(trees, drawn)
            stems = np.where(plots[:, None] == self.plot[trees], self.expansion[trees], 0)
            means += stems @ mean
            # The mean of a row's trees scatters less than one of them.
            variances += (stems**2 / self.count[trees].clip(1)) @ variance
        return means, variances


def _as_classical(values: pd.DataFrame) -> Classical:
    return point_predictions(values.to_numpy(), values.index, list(values.columns))
