"""A tree equation over its trees."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmens.equations import forms
from bayesmens.equations.data import read_predictors
from bayesmens.equations.fit import EquationFit
from bayesmens.equations.given import GivenEquation
from bayesmens.errors import check_choice
from bayesmens.inference.summary import COLUMNS, summary_statistics
from bayesmens.presentation import canvas
from bayesmens.presentation.canvas import BAYESIAN, CLASSICAL, plot, require
from bayesmens.tables.table import Array
from bayesmens.tables.units import conversion, unit_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GRID = 64
_ORDINARY_SIZES = {"dbh": (10, 60), "height": (10, 30)}  # cm and m


@plot
def plot_equation(fit: EquationFit, *, prob: float = 0.95, group: str | None = None) -> "Figure":
    """The equation with its bands for the mean and for a new tree, over the felled trees.

    A form with height is drawn against dbh² · height, along the trees' own trend of height on dbh;
    further predictors are held at their medians. A pooled fit is drawn for ``group``, or else for
    a group that it has not seen.
    """
    model = require(fit, EquationFit, "the fit of a TreeEquation").model
    form = model.equation_form
    trees, response = _felled(fit, group)
    line = _along_the_trend(fit, trees)

    def size(columns: forms.Trees) -> Array:
        return forms.tree_size(form, columns) if "height" in columns else columns["dbh"]

    figure, (axes,) = canvas.panels(1, height=4.2)
    x = size(line)
    level = canvas.percent(prob)
    one_tree, mean = _bands(fit, line, group, prob)
    canvas.band(axes, x, one_tree, f"A new tree, {level}", 0.15)
    canvas.band(axes, x, mean, f"The mean, {level}", 0.4)
    axes.plot(x, mean["median"], color=BAYESIAN)
    classical = fit.classical.predict(fit.model.as_table(line), target="mean").summary()["estimate"]
    source = "As given" if isinstance(fit, GivenEquation) else "Least squares"
    axes.plot(x, classical, "--", color=CLASSICAL, label=source)
    if trees:
        axes.plot(size(trees), response, label="Felled trees", **canvas.dots(len(response)))
    dbh, height = (unit_label(model.units, name) for name in ("dbh", "height"))
    whose = f", for {group or 'a new ' + model.group}" if model.group else ""
    axes.set(
        title=forms.formula(form, model.response) + whose,
        xlabel=f"dbh² · height ({dbh}²·{height})" if "height" in line else f"dbh ({dbh})",
        ylabel=canvas.with_unit(model.response, model.response_unit),
    )
    axes.legend(loc="upper left")
    return figure


def _bands(
    fit: EquationFit, line: forms.Trees, group: str | None, prob: float
) -> list[pd.DataFrame]:
    """Summaries of a new tree and of the mean. One residual serves a whole curve, to be smooth."""
    form, curves = fit.model.equation_form, fit.curves()
    curves = replace(curves, coefficients=curves.group_coefficients(group or "", fit.run.seed))
    location, variance = curves.normal({name: values[:, None] for name, values in line.items()})
    residuals = fit.run.rng("plot").standard_normal(location.shape[1])
    with np.errstate(over="ignore"):
        one_tree = forms.back_transformed(form, location + np.sqrt(variance) * residuals)
        mean = forms.response_mean(form, location, variance)
    return [pd.DataFrame(summary_statistics(v, prob), columns=COLUMNS) for v in (one_tree, mean)]


def _felled(fit: EquationFit, group: str | None) -> tuple[dict[str, Array], Array]:
    """The predictors and response of the trees to draw; none if the fit was saved without them."""
    model = fit.model
    if group is not None:
        known = fit.posterior["group"].to_numpy().tolist() if model.group else []
        check_choice("group", group, known)
    if "trees" not in fit.data:
        return {}, np.empty(0)
    table = model.table(fit.data["trees"])
    kept = slice(None) if group is None else table.labels(str(model.group)) == group
    trees = {
        name: values[kept] for name, values in read_predictors(model.equation_form, table).items()
    }
    return trees, table.numbers(model.response)[kept]


def _range_to_draw(fit: EquationFit, name: str) -> Array:
    """The fitted range; or that of ordinary trees, if a given equation came with none."""
    limits = np.array(fit.classical.ranges[name])
    if np.isfinite(limits).all():
        return limits
    if name not in _ORDINARY_SIZES:
        return np.ones(2)
    return np.multiply(_ORDINARY_SIZES[name], conversion(name, "metric", fit.model.units))


def _along_the_trend(fit: EquationFit, trees: forms.Trees) -> dict[str, Array]:
    names = fit.model.equation_form.predictors
    if not trees or np.ptp(trees["dbh"]) == 0:
        trees = {name: _range_to_draw(fit, name) for name in names}
    line = {name: np.full(_GRID, np.median(trees[name])) for name in names}
    if "height" not in names:
        return line | {"dbh": np.linspace(trees["dbh"].min(), trees["dbh"].max(), _GRID)}
    size = trees["dbh"] ** 2 * trees["height"]
    grid = np.linspace(np.cbrt(size.min()), np.cbrt(size.max()), _GRID) ** 3
    trend = np.polynomial.Polynomial.fit(np.log(size), np.log(trees["height"]), 1)
    height = np.exp(trend(np.log(grid)))
    return line | {"dbh": np.sqrt(grid / height), "height": height}
