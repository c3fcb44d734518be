"""Does the model reproduce the data that it was fitted to?"""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.fit import Fit
from bayesmens.inference.prediction import Prediction
from bayesmens.inference.prior_predictive import PriorPredictive
from bayesmens.presentation import canvas
from bayesmens.presentation.canvas import BAYESIAN, CLASSICAL, DATA, plot, require
from bayesmens.presentation.family import report_of
from bayesmens.presentation.report import Replicated
from bayesmens.tables.options import probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CURVES = 50
_ONE_SD = (0.1587, 0.5, 0.8413)


@plot
def plot_residuals(fit: Fit, quantity: str | None = None) -> "Figure":
    """Standardised residuals against the fitted values, and against normal quantiles.

    A residual is the distance from the predictive median, over the predictive spread on that side,
    so a sound model gives a level, even band whatever its scale and weights. ``quantity`` chooses
    among several responses. At most 2,000 evenly spaced rows are drawn.
    """
    return draw_residuals(_replicated(fit, quantity))


@plot
def draw_residuals(data: Replicated) -> "Figure":
    """`plot_residuals` from draws that are at hand."""
    from scipy.special import ndtri

    low, middle, high = np.quantile(data.draws, _ONE_SD, axis=0)
    spread = np.where(data.observed > middle, high - middle, middle - low)
    residuals = (data.observed - middle) / np.where(spread > 0, spread, data.draws.std(axis=0))
    figure, (against_fitted, against_normal) = canvas.panels(2, height=3.1)
    against_fitted.axhspan(-2, 2, color=BAYESIAN, alpha=0.1, lw=0)
    against_fitted.axhline(0, color=BAYESIAN)
    against_fitted.plot(middle, residuals, **canvas.dots(len(middle)))
    against_fitted.set(xlabel=f"Fitted {data.label}", ylabel="Residual (predictive SDs)")
    expected = ndtri((np.arange(len(middle)) + 0.5) / len(middle))
    against_normal.plot(expected[[0, -1]], expected[[0, -1]], color=BAYESIAN)
    against_normal.plot(expected, np.sort(residuals), **canvas.dots(len(middle)))
    against_normal.set(xlabel="Normal quantile (SDs)", ylabel="Residual (predictive SDs)")
    return figure


@plot
def plot_predictive_check(fit: Fit, quantity: str | None = None, *, prob: float = 0.95) -> "Figure":
    """The data's distribution among data sets simulated from the fit, and each row's interval.

    These rows were used in fitting, so new ones will do a little worse.
    """
    return draw_predictive_check(_replicated(fit, quantity), prob)


@plot
def draw_predictive_check(data: Replicated, prob: float) -> "Figure":
    """`plot_predictive_check` from draws that are at hand."""
    count = len(data.observed)
    tail = (1 - probability("prob", prob)) / 2
    figure, (overall, by_row) = canvas.panels(2, height=3.1)
    _distributions(overall, data, "Simulated from the fit")
    low, middle, high = np.quantile(data.draws, [tail, 0.5, 1 - tail], axis=0)
    inside = (low <= data.observed) & (data.observed <= high)
    by_row.vlines(middle, low, high, color=BAYESIAN, alpha=0.3, rasterized=count > 200)
    by_row.plot(middle[inside], data.observed[inside], **canvas.dots(count))
    by_row.plot(middle[~inside], data.observed[~inside], "x", color=CLASSICAL, ms=5)
    by_row.set(
        title=f"{inside.sum():,} of {count:,} inside their {canvas.percent(prob)} interval",
        xlabel=f"Fitted {data.label}",
        ylabel=f"Observed {data.label}",
    )
    return figure


@plot
def plot_prior_predictive(
    prior: PriorPredictive | Prediction, quantity: str | None = None
) -> "Figure":
    """Data sets simulated from the priors, and the real one if it is known.

    ``prior`` is what a model's ``prior_predictive`` gave. Priors that are sound allow the real
    data, and little that is absurd.
    """
    if isinstance(prior, Prediction):
        simulated = prior.draws[list(prior.quantities)]
    else:
        simulated = require(prior, PriorPredictive, "the result of prior_predictive").draws
    observed = getattr(prior, "observed", xr.Dataset())
    data = Replicated.of(
        observed or xr.zeros_like(simulated.isel(chain=0, draw=0)), simulated, quantity
    )
    figure, (axes,) = canvas.panels(1, height=3.4)
    _distributions(axes, data, "Simulated from the priors", with_observed=bool(observed))
    return figure


def _distributions(
    axes: "Axes", data: Replicated, label: str, *, with_observed: bool = True
) -> None:
    """The cumulative distribution of some simulated data sets, under that of the real one."""
    shares = np.arange(1, len(data.observed) + 1) / len(data.observed)
    simulated = np.sort(data.draws[canvas.spread_evenly(len(data.draws), _CURVES)], axis=1)
    for line in axes.step(simulated.T, shares, where="post", color=BAYESIAN, alpha=0.2, lw=0.8):
        line.set_rasterized(True)
    axes.plot([], color=BAYESIAN, label=label)
    shown = np.quantile(simulated, [0.001, 0.999])
    if with_observed:
        axes.step(np.sort(data.observed), shares, where="post", color=DATA, label="Observed")
        shown = np.concatenate([shown, data.observed])
    axes.set(xlabel=data.label, ylabel="Share at or below")
    axes.set_xlim(shown.min() - 0.03 * np.ptp(shown), shown.max() + 0.03 * np.ptp(shown))
    axes.legend(loc="lower right")


def _replicated(fit: Fit, quantity: str | None) -> Replicated:
    report = report_of(fit)
    if not report.has_checks:
        raise DataError(
            f"This {type(fit.model).__name__} fit does not predict single rows, so it has no "
            "residuals or predictive check."
        )
    return report.replicated(quantity)
