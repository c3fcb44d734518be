"""The fan of a measured plot's paths."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmens.inference.display import with_unit
from bayesmens.inference.quantities import flat_draws
from bayesmens.presentation import canvas
from bayesmens.presentation.canvas import BAYESIAN, CLASSICAL, plot, require
from bayesmens.presentation.stand_figures import in_words
from bayesmens.stands.figures import chosen_quantities
from bayesmens.stands.growth.description import STATE
from bayesmens.stands.growth.prediction import GrowthCurve
from bayesmens.tables.options import probability
from bayesmens.tables.table import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PATHS_DRAWN = 8


@plot
def plot_projection(
    curve: GrowthCurve, *, quantities: Sequence[str] | None = None, prob: float = 0.95
) -> "Figure":
    """A plot's projection as a fan over its measured visits, with a few of its paths.

    Parameters
    ----------
    curve
        From ``curve`` of a `GrowthModel`'s fit. Twenty ages or more make a smooth fan, and one
        age makes a bar.
    quantities
        By default dominant height, stems, basal area and volume.
    prob
        Of the outer band. The inner ones are of 50 and 80%.

    Returns
    -------
    Figure
        A panel for each quantity.

    Examples
    --------
    >>> import bayesmens as bm
    >>> plots = bm.datasets.load("simulated_growth_plots")[["plot", "age", "dominant_height"]]
    >>> fit = bm.GrowthModel().fit(plots, sampler="gibbs", seed=1)
    >>> figure = bm.report.plot_projection(fit.curve(plots[:2], [4, 5, 6, 7, 8], seed=1))
    """
    require(curve, GrowthCurve, "fit.curve(visits, ages), from a GrowthModel's fit")
    outer = probability("prob", prob)
    levels = [outer, *(level for level in (0.8, 0.5) if level < outer)]
    names = chosen_quantities(quantities, curve, (*STATE, "volume"))
    (measured,) = curve.source.requests.plots.values()
    figure, axes = canvas.panels(len(names))
    for one, name in zip(axes, names, strict=True):
        draw = _fan if len(curve.rows) > 1 else _bars
        draw(one, *_through_thinnings(curve, name), levels)
        ages = [visit.age for visit in measured.visits]
        values = [np.median(visit.state.get(name, np.nan)) for visit in measured.visits]
        one.plot(ages, values, label="Measured", **canvas.dots(len(ages)))
        for age in measured.removals:
            one.axvline(age, color=CLASSICAL, ls=":", lw=1, label="Thinning")
        one.set(xlabel="age", ylabel=with_unit(in_words(name), curve.units.get(name, "")))
    canvas.legend_above(figure, across=7)
    return figure


def _through_thinnings(curve: GrowthCurve, name: str) -> tuple[Array, Array]:
    """The ages, and the draws with axes (sample, age). A thinning's age comes twice."""
    (measured,) = curve.source.requests.plots.values()
    ages = curve.rows.to_numpy()
    draws = flat_draws(curve.draws[name])
    at = np.flatnonzero(np.isin(ages, list(measured.removals)))
    if f"removed_{name}" in curve.quantities:
        removed = flat_draws(curve.draws[f"removed_{name}"])[:, at]
    else:
        removed = np.array([measured.removals[age].get(name, 0) for age in ages[at]])
    left = np.maximum(draws[:, at] - removed, 0)
    return np.insert(ages, at + 1, ages[at]), np.insert(draws, at + 1, left, axis=1)


def _fan(axes: "Axes", ages: Array, draws: Array, levels: Sequence[float]) -> None:
    for rank, level in enumerate(levels):
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        limits = pd.DataFrame({"lower": lower, "upper": upper})
        canvas.band(axes, ages, limits, canvas.percent(level), alpha=0.12 + 0.06 * rank)
    paths = draws[canvas.spread_evenly(len(draws), _PATHS_DRAWN)]
    lines = axes.plot(ages, paths.T, color=BAYESIAN, alpha=0.35, lw=0.5)
    lines[0].set_label("Some paths")
    axes.plot(ages, np.median(draws, axis=0), color=BAYESIAN, lw=1.6, label="Median")


def _bars(axes: "Axes", ages: Array, draws: Array, levels: Sequence[float]) -> None:
    """The intervals at a single age, where a fan would have no width."""
    for rank, level in enumerate(levels):
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        label, alpha = canvas.percent(level), 0.12 + 0.06 * rank
        axes.vlines(ages, lower, upper, color=BAYESIAN, alpha=alpha, lw=10, label=label)
    axes.plot(ages, np.median(draws, axis=0), "_", color=BAYESIAN, ms=10, mew=1.6, label="Median")
