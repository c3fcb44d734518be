"""A fit's intervals beside the classical ones, with its groups or strata on shared axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import listing
from bayesmens.inference.fit import Fit
from bayesmens.inference.quantities import as_rows
from bayesmens.presentation import canvas
from bayesmens.presentation.canvas import BAYESIAN, CLASSICAL, plot
from bayesmens.presentation.family import report_of
from bayesmens.report.posterior_plots import MOST_PANELS, chosen_rows, name_left_out

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GROUP_DIMS = ("group", "stratum", "domain", "block", "species")  # or a dim that ends so
_ACROSS = 3
_SHORT_LABEL, _LONGEST_LABEL = 12, 40  # letters
_MOST_LABELLED = 60
_PANEL_HEIGHT, _GROUP_HEIGHT = 1.25, 0.2  # inches

# For each title, the rows that share an axis, and their labels.
type Sets = dict[str, dict[str, str]]


@plot
def plot_comparison(fit: Fit, rows: Sequence[str] | None = None, *, prob: float = 0.95) -> "Figure":
    """Each quantity's credible interval above its classical confidence interval.

    A quantity that each group or stratum has is drawn for all of them on one axis. ``rows`` names
    rows of the summary. By default there are up to 12 others, the main results first, and the
    figure names any that it leaves out.
    """
    report = report_of(fit)
    table = fit.compare(prob)
    known = list(fit.summary().index)
    wanted = chosen_rows(rows, known, report.main_rows, len(known))
    sets = _sets(fit.posterior, set(wanted))
    singles = [row for row in wanted if not any(row in labels for labels in sets.values())]
    left_out = singles[MOST_PANELS:] if rows is None else []
    singles = singles[: len(singles) - len(left_out)]
    figure, axes = _layout(len(singles), sets)
    words = {"bayesian": "Bayesian", "classical": report.classical_name}
    legend = {
        kind: f"{text}, with its {canvas.percent(prob)} interval" for kind, text in words.items()
    }
    panels = {row: {row: ""} for row in singles} | sets
    for one, (title, labels) in zip(axes, panels.items(), strict=True):
        _draw(one, table.loc[list(labels)], list(labels.values()), legend)
        one.set(title=title, xlabel=report.unit(next(iter(labels))))
    name_left_out(figure, left_out)
    canvas.legend_above(figure)
    return figure


def _sets(posterior: xr.Dataset, wanted: set[str]) -> Sets:
    """Such as total[north] and total[south]; and the effects of one factor on one coefficient."""
    sets: Sets = {}
    for name, variable in posterior.data_vars.items():
        stem = str(variable.attrs.get("row", name))
        dims = list(map(str, variable.dims[2:]))
        if variable.attrs.get("hidden") or not dims or not dims[0].endswith(_GROUP_DIMS):
            continue
        cells = pd.MultiIndex.from_product([variable[dim].to_numpy() for dim in dims])
        for row, (label, *rest) in zip(as_rows(posterior[[name]])[0], cells, strict=True):
            if row in wanted:
                title = f"{stem} on {listing(rest)}" if rest else f"{stem} by {dims[0]}"
                sets.setdefault(title, {})[row] = str(label)
    return {title: labels for title, labels in sets.items() if len(labels) > 1}


def _layout(singles: int, sets: Sets) -> tuple["Figure", list["Axes"]]:
    """Small panels in rows of three, and below them the taller ones of the sets."""
    counts = [min(len(labels), _MOST_LABELLED) for labels in sets.values()]
    longest = max((len(label) for labels in sets.values() for label in labels.values()), default=0)
    sets_across = 2 if longest <= _SHORT_LABEL else 1
    heights = [_PANEL_HEIGHT] * -(-singles // _ACROSS) + [
        0.9 + _GROUP_HEIGHT * max(counts[at : at + sets_across])
        for at in range(0, len(counts), sets_across)
    ]
    figure, axes = canvas.panels(singles + len(sets), across=_ACROSS)
    figure.set_figheight(0.3 + sum(heights))
    # Each row has its own grid, so that the labels of one do not squeeze the others.
    grid, row = figure.add_gridspec(len(heights), 1, height_ratios=heights), 0
    for own, most in ((axes[:singles], _ACROSS), (axes[singles:], sets_across)):
        for first in range(0, len(own), most):
            cells = grid[row].subgridspec(1, min(most, len(own)))
            for column, one in enumerate(own[first : first + most]):
                one.set_subplotspec(cells[column])
            row += 1
    return figure, axes


def _draw(axes: "Axes", table: pd.DataFrame, labels: list[str], legend: dict[str, str]) -> None:
    """From the top down. Too many to label are put in order of size."""
    count = len(table)
    if count > _MOST_LABELLED:
        table = table.sort_values(("bayesian", "estimate"), ascending=False)
        axes.set_ylabel(f"All {count:,}, in order")
    weight = min(1, 30 / count)
    gap = 0.18 * table["classical", "estimate"].notna().any()
    for kind, shift, colour, marker in (
        ("bayesian", gap, BAYESIAN, "o"),
        ("classical", -gap, CLASSICAL, "s"),
    ):
        own, levels = table[kind], shift - np.arange(count)
        if own["estimate"].notna().any():
            ends = own[["lower", "upper"]].to_numpy().T
            axes.plot(ends, [levels, levels], color=colour, lw=2 * weight)
            size = max(1, 5 * weight)
            axes.plot(own["estimate"], levels, marker, color=colour, ms=size, label=legend[kind])
    shown = list(map(_shortened, labels)) if 1 < count <= _MOST_LABELLED else []
    axes.set_yticks(-np.arange(len(shown)), shown)
    axes.set_ylim(0.5 - count, 0.5)
    axes.spines["left"].set_visible(False)


def _shortened(label: str) -> str:
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[-half:]}"
