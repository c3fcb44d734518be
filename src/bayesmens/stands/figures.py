"""Plots of stands: through time, by diameter class, and draw by draw."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.display import with_unit
from bayesmens.inference.fit import Fit
from bayesmens.inference.prediction import Prediction, PredictionTarget
from bayesmens.presentation import canvas
from bayesmens.presentation.canvas import BAYESIAN, CLASSICAL, DATA, plot, require
from bayesmens.presentation.family import report_of
from bayesmens.presentation.report import described
from bayesmens.presentation.stand_figures import in_words, plot_by_class, stand_label
from bayesmens.stands.curve_inputs import STAND_COLUMNS
from bayesmens.stands.description import SIZES
from bayesmens.stands.fit import YieldFit
from bayesmens.stands.inputs import Given
from bayesmens.stands.prediction import StandPrediction
from bayesmens.tables.options import probability
from bayesmens.tables.table import Array, Table, TableLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AGES_DRAWN = 18
_BANDS: dict[PredictionTarget, tuple[str, float]] = {
    "new": ("One stand", 0.15),
    "mean": ("The average stand", 0.45),
}


@plot
def plot_yield_curves(
    fit: YieldFit,
    stands: TableLike,
    ages: ArrayLike | None = None,
    *,
    quantities: Sequence[str] | None = None,
    given: Given = (),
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
    given
        As for ``fit.curve``.
    """
    model = require(fit, YieldFit, "the fit of a YieldModel").model
    rows = stand_rows(fit, stands)
    if len(rows) > len(canvas.SERIES):
        raise DataError(f"Curves of {len(rows)} stands cannot be told apart: give at most seven.")
    ages = np.linspace(*fit.classical.ranges["age"], AGES_DRAWN) if ages is None else ages
    curves = [
        [
            fit.curve(model.as_table(row), ages, given=given, target=t, seed=fit.run.seed)
            for t in _BANDS
        ]
        for row in rows
    ]
    names = chosen_quantities(quantities, curves[0][0], ("volume", "mai"))
    figure, axes = canvas.panels(len(names), height=3.4)
    for row, pair, colour in zip(rows, curves, canvas.SERIES, strict=False):
        x, summaries = pair[0].rows, [curve.summary(prob) for curve in pair]
        for one, name in zip(axes, names, strict=True):
            new, mean = (summary.xs(name, level="quantity") for summary in summaries)
            for part, (_, alpha) in zip((new, mean), _BANDS.values(), strict=True):
                one.fill_between(x, part["lower"], part["upper"], color=colour, alpha=alpha, lw=0)
            one.plot(x, mean["estimate"], color=colour, lw=1.2, label=described(row))
            one.set_xlabel(with_unit("age", model.unit_of("age")))
            one.set_ylabel(with_unit(in_words(name), model.unit_of(name)))
    for words, alpha in _BANDS.values():
        label = f"{words}, {canvas.percent(prob)}"
        axes[-1].fill_between([], [], color=DATA, alpha=alpha, lw=0, label=label)
    for one in axes:
        one.set_ylim(bottom=0)
    canvas.legend_above(figure, across=2 if len(rows) > 2 else 4)
    return figure


def stand_rows(fit: YieldFit, stands: TableLike) -> list[dict[str, Any]]:
    """What a curve reads of each stand in a table, without the blanks."""
    table = fit.model.new_rows(stands, "stands")
    if not any(map(table.has, STAND_COLUMNS)):
        raise DataError("The stands table needs site_index and planted, or their like.")
    numbers = [name for name in (*STAND_COLUMNS, *SIZES) if table.has(name) and name != "area"]
    if {"dominant_height", "stems", *SIZES} & {*numbers} and table.has("age"):
        numbers.append("age")
    columns = {name: table.numbers(name, allow_blank=True) for name in numbers}
    rows = pd.DataFrame(columns | context_columns(fit, table))
    return [row.dropna().to_dict() for _, row in rows.iterrows()]


def context_columns(fit: YieldFit, table: Table) -> dict[str, Array]:
    """Those of a fit's groups and covariates that a table has."""
    covariates = fit.classical.covariates
    labelled = [column for factor in fit.classical.factors for column in factor.columns]
    labelled += [covariate.column for covariate in covariates if covariate.labels]
    measured = [covariate.column for covariate in covariates if not covariate.labels]
    columns = {name: table.labels(name, allow_blank=True) for name in filter(table.has, labelled)}
    return columns | {name: table.numbers(name) for name in filter(table.has, measured)}


@plot
def plot_histograms(
    prediction: Prediction,
    row: object = None,
    *,
    quantities: Sequence[str] | None = None,
    prob: float = 0.95,
) -> "Figure":
    """The draws for one row of any prediction, as in Green and Strawderman's (1996) figures.

    ``row`` may be left out if there is only one. For stands the default quantities are the paper's:
    basal area, stems, dominant height and volume. For other predictions they are all drawn.
    """
    row = _one_row(require(prediction, Prediction, "a prediction"), row)
    tail = (1 - probability("prob", prob)) / 2
    usual, classical = prediction.quantities, None
    labels = {name: with_unit(in_words(name), prediction.units.get(name, "")) for name in usual}
    if isinstance(prediction, StandPrediction):
        chain = prediction.source.chain
        labels = {name: stand_label(chain.units, name, chain.yields) for name in labels}
        usual = ("basal_area", "stems", "dominant_height", "volume")
        if prediction.classical is not None:
            classical = prediction.classical.summary()["estimate"]
    names = chosen_quantities(quantities, prediction, usual)
    figure, axes = canvas.panels(len(names), height=2.2)
    for one, name in zip(axes, names, strict=True):
        values = prediction.draws[name].sel(row=row).to_numpy().ravel()
        low, lower, upper, high = np.quantile(values, [0.001, tail, 1 - tail, 0.999])
        label = f"{canvas.percent(prob)} interval"
        one.axvspan(lower, upper, color=BAYESIAN, alpha=0.12, lw=0, label=label)
        is_given = high - low <= 1e-9 * abs(high)
        margin = 0.1 * abs(high) + 1e-9 if is_given else 0
        limits = (low - margin, high + margin)
        one.hist(values, 41, range=limits, color=BAYESIAN, alpha=0.75, label="Draws")
        if classical is not None:
            one.axvline(classical[row, name], color=CLASSICAL, ls="--", label="Least squares")
        one.set(xlabel=labels[name], ylabel="draws")
    canvas.legend_above(figure)
    return figure


@plot
def plot_stand_table(
    result: Prediction | Fit,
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
    if isinstance(result, Fit):
        return report_of(result, prob).plot_by_dbh_class()
    stands = require(result, StandPrediction, "a prediction of stands, or a cruise")
    table = stands.stand_table(width=width).draws.sel(row=_one_row(stands, row))
    chain = stands.source.chain
    draws = {name: table[name] for name in chain.additive if name in table and name != "remainder"}
    return plot_by_class(draws, chain.units, prob, chain.yields)


def _one_row(prediction: Prediction, row: object) -> object:
    if row is None and len(prediction.rows) == 1:
        return prediction.rows[0]
    if row is None or row not in prediction.rows:
        raise DataError(f"Choose a row of the prediction: {listing(prediction.rows)}.")
    return row


def chosen_quantities(
    given: Sequence[str] | None, prediction: Prediction, usual: Sequence[str]
) -> list[str]:
    """The quantities to plot: those ``given``, or else those of the ``usual`` that there are."""
    known = prediction.quantities
    if not given:
        return [name for name in usual if name in known] or list(known[-2:])
    names = [given] if isinstance(given, str) else list(given)
    for name in names:
        check_choice("quantity", name, known)
    return names
