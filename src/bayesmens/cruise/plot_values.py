"""Each plot's own stems, basal area and volume, as a prediction."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.heights import HeightModel
from bayesmens.cruise.layout import RESPONSE
from bayesmens.cruise.stems import TreeCurves
from bayesmens.inference.classical import Classical
from bayesmens.inference.prediction import Prediction, PredictOptions, row_index
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

_TREES_AT_ONCE = 256
_CAVEAT = "This is the sum over the measured plots alone, so it has no sampling error."


def plot_prediction(
    compilation: Compilation, height_draws: Mapping[str, Array], run: Run
) -> Prediction:
    """Stems and basal area are as tallied. The response has every error but that of sampling."""
    tally = compilation.tally
    conventional = compilation.report(strict=False).plots
    names = tuple(conventional.columns)
    simulate = _PlotSimulator(
        conventional=conventional,
        plots=np.flatnonzero(tally.plots.measured),
        plot=np.where(tally.has_response, tally.plot, -1),
        count=tally.count,
        expansion=tally.expansion,
        lacks_height=tally.lacks_height,
        curves=compilation.drawn_curves(run),
        heights=compilation.height_model,
        height_draws={name: draws.ravel() for name, draws in height_draws.items()},
        samples=run.chains * run.draws,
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
    curves: TreeCurves | None
    heights: HeightModel | None
    height_draws: Mapping[str, Array]
    samples: int

    def __call__(self, rows: slice, rng: np.random.Generator) -> dict[str, Array]:
        values = {
            str(name): np.repeat(column.to_numpy()[rows, None], self.samples, axis=1)
            for name, column in self.conventional.items()
        }
        if self.curves is not None:
            with np.errstate(over="ignore", invalid="ignore"):  # flagged as heavy tails
                drawn = self._response(self.curves, self.plots[rows], rng)
            values[self.conventional.columns[RESPONSE]] = drawn
        return values

    def _response(self, curves: TreeCurves, plots: Array, rng: np.random.Generator) -> Array:
        heights = self.heights.simulator(self.height_draws, rng, plots) if self.heights else None
        sums, is_inside = np.zeros((len(plots), self.samples)), np.isin(self.plot, plots)
        for lack_height in (False, True):
            chosen = np.flatnonzero(is_inside & (self.lacks_height == lack_height))
            for first in range(0, len(chosen), _TREES_AT_ONCE):
                trees = chosen[first : first + _TREES_AT_ONCE]
                own, columns = curves.at(trees, heights(trees) if heights and lack_height else None)
                mean = own.mean(columns)
                # The mean of a row's trees scatters less than one of them.
                scatter = (own.new(columns, rng) - mean) / np.sqrt(self.count[trees, None].clip(1))
                stems = np.where(plots[:, None] == self.plot[trees], self.expansion[trees], 0)
                sums += stems @ (mean + scatter)
        return sums


def _as_classical(values: pd.DataFrame) -> Classical:
    columns = {"estimate": values.to_numpy().ravel(), "sd": np.nan, "df": np.inf, "interval": "t"}
    return Classical(estimates=pd.DataFrame(columns, row_index(values.index, list(values.columns))))
