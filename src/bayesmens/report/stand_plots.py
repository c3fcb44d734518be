"""Plots of stands: through time, by diameter class, and draw by draw."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.cruise.fit import CruiseFit
from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.prediction import Prediction
from bayesmens.report import canvas
from bayesmens.report.accounts.account import described
from bayesmens.report.accounts.stands import YieldAccount, stand_unit
from bayesmens.report.canvas import BAYESIAN, CLASSICAL, DATA, plot, require, with_unit
from bayesmens.stands.diameters.model import DiameterFit
from bayesmens.stands.fit import YieldFit
from bayesmens.stands.prediction import StandPrediction
from bayesmens.tables.options import probability
from bayesmens.tables.table import Table, TableLike
from bayesmens.tables.units import unit_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

AGES_DRAWN = 18
_BANDS = {"new": ("One stand", 0.15), "mean": ("The average stand", 0.45)}
_MOST_TICKS = 12
_STAND_COLUMNS = ("site_index", "dominant_height", "planted", "stems")
_NAMES = {"mai": "mean annual increment", "d93": "D93", "dmin": "Dmin"}


@plot
def plot_yield_curves(
    fit: YieldFit,
    stands: TableLike,
    ages: ArrayLike | None = None,
    *,
    quantities: Sequence[str] | None = None,
    prob: float = 0.95,
) -> "Figure":
    """Yield over age, with a pale band for one new stand and a darker one for the average stand.

    Parameters
    ----------
    stands
        Up to seven rows, each as ``fit.curve`` takes it.
    ages
        By default those of the fitted plots.
    quantities
        By default volume and its mean annual increment.
    """
    account = YieldAccount(require(fit, YieldFit, "the fit of a YieldModel"))
    rows = stand_rows(fit, stands)
    if len(rows) > len(canvas.SERIES):
        raise DataError(f"Curves of {len(rows)} stands cannot be told apart: give at most seven.")
    ages = np.linspace(*fit.classical.ranges["age"], AGES_DRAWN) if ages is None else ages
    curves = [
        [fit.curve(account.as_table(row), ages, target=t, seed=fit.run.seed) for t in _BANDS]
        for row in rows
    ]
    names = _chosen(quantities, curves[0][0], ("volume", "mai"))
    figure, axes = canvas.panels(len(names), height=3.4)
    for row, pair, colour in zip(rows, curves, canvas.SERIES, strict=False):
        x, summaries = pair[0].rows, [curve.summary(prob) for curve in pair]
        for one, name in zip(axes, names, strict=True):
            new, mean = (summary.xs(name, level="quantity") for summary in summaries)
            for part, (_, alpha) in zip((new, mean), _BANDS.values(), strict=True):
                one.fill_between(x, part["lower"], part["upper"], color=colour, alpha=alpha, lw=0)
            one.plot(x, mean["estimate"], color=colour, lw=1.2, label=described(row))
            one.set_xlabel(with_unit("age", account.unit("age")))
            one.set_ylabel(with_unit(_words(name), account.unit(name)))
    for words, alpha in _BANDS.values():
        label = f"{words}, {canvas.percent(prob)}"
        axes[-1].fill_between([], [], color=DATA, alpha=alpha, lw=0, label=label)
    for one in axes:
        one.set_ylim(bottom=0)
    canvas.legend_above(figure, across=2 if len(rows) > 2 else 4)
    return figure


def stand_rows(fit: YieldFit, stands: TableLike) -> list[dict[str, float]]:
    """What a curve needs of each stand in a table."""
    table = Table(stands, "stands", fit.model.columns)
    names = [name for name in _STAND_COLUMNS if table.has(name)]
    if not names:
        raise DataError("The stands table needs site_index and planted, or their like.")
    names += ["age"] * ("dominant_height" in names and table.has("age"))
    columns = {name: table.numbers(name, positive=True, allow_blank=True) for name in names}
    return [row.dropna().to_dict() for _, row in pd.DataFrame(columns).iterrows()]


@plot
def plot_histograms(
    prediction: Prediction,
    row: object = None,
    *,
    quantities: Sequence[str] | None = None,
    prob: float = 0.95,
) -> "Figure":
    """The draws for one stand, as in the figures of Green and Strawderman (1996).

    ``row`` may be left out if there is only one. The default quantities are the paper's: basal
    area, stems, dominant height and volume.
    """
    stands = require(prediction, StandPrediction, "a prediction of stands")
    row, tail = _one_row(stands, row), (1 - probability("prob", prob)) / 2
    names = _chosen(quantities, stands, ("basal_area", "stems", "dominant_height", "volume"))
    classical = None if stands._classical is None else stands._classical().summary()["estimate"]
    figure, axes = canvas.panels(len(names), height=2.2)
    for one, name in zip(axes, names, strict=True):
        values = stands.draws[name].sel(row=row).to_numpy().ravel()
        low, lower, upper, high = np.quantile(values, [0.001, tail, 1 - tail, 0.999])
        label = f"{canvas.percent(prob)} interval"
        one.axvspan(lower, upper, color=BAYESIAN, alpha=0.12, lw=0, label=label)
        is_given = high - low <= 1e-9 * abs(high)
        limits = (0.9 * low, 1.1 * high + 1e-9) if is_given else (low, high)
        one.hist(values, 41, range=limits, color=BAYESIAN, alpha=0.75, label="Draws")
        if classical is not None:
            one.axvline(classical[row, name], color=CLASSICAL, ls="--", label="Least squares")
        one.set(xlabel=_label(stands._source.chain.units, name), ylabel="draws")
    canvas.legend_above(figure)
    return figure


@plot
def plot_stand_table(
    result: Prediction | CruiseFit | DiameterFit,
    row: object = None,
    *,
    width: float | None = None,
    prob: float = 0.95,
) -> "Figure":
    """Stems, basal area and volume by diameter class, with intervals.

    Parameters
    ----------
    result
        A prediction of stands; the fit of a `Cruise`; or that of a `DiameterDistribution`, which
        gives each class's share of the stems beside the measured one.
    row, width
        For a prediction: which stand, if there are several, and the classes' width.
    """
    if isinstance(result, DiameterFit):
        return _diameter_shares(result, prob)
    if isinstance(result, CruiseFit):
        units, by_class = result.model.units, result.by("dbh_class").draws
        names = ("stems", "basal_area", result.model._response)
        draws = {name: by_class[f"{name}_per_area"] for name in names}
    else:
        stands = require(result, StandPrediction, "a prediction of stands, or a cruise")
        units = stands._source.chain.units
        table = stands.stand_table(width=width).draws.sel(row=_one_row(stands, row))
        draws = {n: table[n] for n in ("stems", "basal_area", "volume") if n in table}
    figure, axes = canvas.panels(len(draws), across=3, height=2.9)
    for one, (name, values) in zip(axes, draws.items(), strict=True):
        _bars(one, values, prob, unit_label(units, "dbh"))
        one.set_ylabel(_label(units, name))
    canvas.legend_above(figure)
    return figure


def _diameter_shares(fit: DiameterFit, prob: float) -> "Figure":
    from matplotlib.ticker import MaxNLocator

    model = fit.model
    tally = model._tally(Table(fit._stored_table("trees", "This plot"), "trees", model.columns))
    edges: Any = np.union1d(tally.lower, tally.upper)
    if len(edges) > 2 * _MOST_TICKS:
        edges = MaxNLocator(_MOST_TICKS, steps=[1, 2, 5, 10]).tick_values(edges[0], edges[-1])
    figure, (axes,) = canvas.panels(1, height=3.2)
    _bars(axes, 100 * fit.class_shares(edges).draws["share"], prob, unit_label(model.units, "dbh"))
    measured, _ = np.histogram(tally.middle, edges, weights=100 * tally.weight / tally.weight.sum())
    axes.plot(measured, "D", color=CLASSICAL, label="Measured")
    axes.set_ylabel("share of the stems (%)")
    canvas.legend_above(figure)
    return figure


def _bars(axes: "Axes", draws: xr.DataArray, prob: float, dbh_unit: str) -> None:
    tail, labels = (1 - probability("prob", prob)) / 2, draws["dbh_class"].to_numpy()
    samples = draws.transpose("dbh_class", ...).to_numpy().reshape(len(labels), -1)
    lower, median, upper = np.quantile(samples, [tail, 0.5, 1 - tail], axis=1)
    at, step = np.arange(len(labels)), -(-len(labels) // _MOST_TICKS)
    axes.bar(at, median, color=BAYESIAN, alpha=0.5, label="Median")
    axes.vlines(at, lower, upper, color=DATA, lw=1.2, label=f"{canvas.percent(prob)} interval")
    axes.set_xticks(at[::step], labels[::step], rotation=60)
    axes.set_xlabel(f"dbh class ({dbh_unit})")


def _label(units: Any, name: str) -> str:
    unit = stand_unit(units, name)
    if name == "biomass":
        unit = f"{unit_label(units, name)}/{unit_label(units, 'area')}"
    return with_unit(_words(name), unit)


def _words(name: str) -> str:
    return _NAMES.get(name, name.replace("_", " "))


def _one_row(prediction: Prediction, row: object) -> object:
    if row is None and len(prediction.rows) == 1:
        return prediction.rows[0]
    if row is None or row not in prediction.rows:
        raise DataError(f"Choose a row of the prediction: {listing(prediction.rows)}.")
    return row


def _chosen(given: Sequence[str] | None, prediction: Prediction, usual: Sequence[str]) -> list[str]:
    known = prediction._quantities
    if not given:
        return [name for name in usual if name in known] or list(known[-2:])
    names = [given] if isinstance(given, str) else list(given)
    for name in names:
        check_choice("quantity", name, known)
    return names
