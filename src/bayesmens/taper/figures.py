"""Stem profiles with their bands."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmens.errors import DataError
from bayesmens.inference.display import with_unit
from bayesmens.presentation import canvas
from bayesmens.presentation.canvas import BAYESIAN, CLASSICAL, plot, require
from bayesmens.tables.table import Array, TableLike
from bayesmens.taper.fit import TaperFit
from bayesmens.taper.trees import Trees

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHARES = (1 - np.cos(np.linspace(0, np.pi, 48))) / 2
_QUANTILES = (0.15, 0.5, 0.9)
_MOST_PANELS = 12
_LIKE_SIZE = 0.15  # of the logarithms of dbh and height


@plot
def plot_profiles(fit: TaperFit, trees: TableLike | None = None, *, prob: float = 0.95) -> "Figure":
    """The profile of each tree, with its bands for the typical stem and for a new one.

    By default the trees are a small, a middling and a large one, in a group that the fit has not
    seen. The dots are the sections of felled stems of about that size, scaled to it.
    """
    model = require(fit, TaperFit, "the fit of a TaperEquation").model
    table = model.table(usual_trees(fit) if trees is None else trees, "trees")
    if len(table) > _MOST_PANELS:
        raise DataError(f"The plot has room for {_MOST_PANELS} trees, not {len(table)}.")
    table, checked = Trees.read(model, fit.design, table)
    columns, level = table.checked(), canvas.percent(prob)
    figure, panels = canvas.panels(len(table), across=3, height=4.2)
    for row, axes in enumerate(panels):
        dbh, height = checked.dbh[row], checked.height[row]
        heights = np.sort(np.append(height * _SHARES, model.dbh_level))
        stem = columns.iloc[[row] * len(heights)].assign(**model.as_table({"tree": 1}).iloc[0])
        for target, label, alpha in (("new", "A new stem", 0.15), ("median", "The typical", 0.4)):
            prediction = fit.diameter_at(stem, heights, target=target, seed=fit.run.seed)  # type: ignore[arg-type]
            band = prediction.summary(prob)
            style = {"color": BAYESIAN, "alpha": alpha, "lw": 0, "label": f"{label}, {level}"}
            axes.fill_betweenx(heights, band["lower"], band["upper"], **style)  # type: ignore[arg-type]
        axes.plot(band["median"], heights, color=BAYESIAN)
        classical = fit.classical.diameter_at(stem, heights).estimates["estimate"]
        axes.plot(classical, heights, "--", color=CLASSICAL, lw=1, label="Least squares")
        _draw_sections(axes, fit, dbh, height)
        axes.set(
            title=f"dbh {dbh:.3g} {model.unit('dbh')}, height {height:.3g} {model.unit('height')}",
            xlabel=with_unit(f"Diameter {fit.bark} bark", model.unit("dbh")),
            ylabel=with_unit("Height", model.unit("height")),
            xlim=(0, None),
            ylim=(0, 1.03 * checked.height.max()),
        )
    canvas.legend_above(figure)
    return figure


def usual_trees(fit: TaperFit) -> pd.DataFrame:
    """A small, a middling and a large tree of an unseen group, at central covariates."""
    design, ranges = fit.design, fit.design.ranges
    columns: Mapping[str, Sequence[object] | Array | object]
    if fit.data:
        sections = fit.sections("This plot")
        sizes = {"dbh": sections.dbh[sections.first], "height": sections.height[sections.first]}
    else:
        sizes = {name: np.array(ranges[name]) for name in ("dbh", "height")}
    columns = {
        **{name: np.quantile(values, _QUANTILES) for name, values in sizes.items()},
        **{column: "(unseen)" for factor in design.factors for column in factor.columns},
        **{
            c.column: c.labels[0] if c.labels else np.mean(ranges[c.column])
            for c in design.covariates
        },
    }
    return fit.model.as_table(columns)


def _draw_sections(axes: "Axes", fit: TaperFit, dbh: float, height: float) -> None:
    if not fit.data:
        return
    sections = fit.sections("This plot")
    gaps = np.abs(np.log([sections.dbh / dbh, sections.height / height])).max(axis=0)
    like = np.flatnonzero(gaps < _LIKE_SIZE)
    if len(like):
        like = like[canvas.spread_evenly(len(like))]
        diameters = (sections.diameter / sections.dbh)[like] * dbh
        style: dict[str, Any] = canvas.dots(len(like)) | {"ms": 2.5}
        axes.plot(diameters, sections.relative_height[like] * height, label="Sections", **style)
