"""A tree equation over its trees."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmens.equations import forms
from bayesmens.equations.context import group_keys, labels_in, read_context
from bayesmens.equations.data import kept_trees
from bayesmens.equations.fit import EquationFit
from bayesmens.equations.given import GivenEquation
from bayesmens.errors import check_choice
from bayesmens.inference.display import with_unit
from bayesmens.inference.summary import COLUMNS, summary_statistics
from bayesmens.presentation import canvas
from bayesmens.presentation.canvas import BAYESIAN, CLASSICAL, plot, require
from bayesmens.tables.labels import as_label
from bayesmens.tables.table import Array
from bayesmens.tables.units import conversion, unit_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GRID = 64
_ORDINARY_SIZES = {"dbh": (10, 60), "height": (10, 30)}  # cm and m


@plot
def plot_equation(fit: EquationFit, *, prob: float = 0.95, group: str | None = None) -> "Figure":
    """The equation with its bands for the mean and for a new tree, over the felled trees.

    A form with height is drawn against dbh² · height, along the trees' own trend of height on dbh;
    further predictors are held at their medians, and labelled covariates at their first label. A
    pooled fit is drawn for ``group``, or else for a group that it has not seen, with a thin line
    for each fitted group of its first factor.
    """
    model = require(fit, EquationFit, "the fit of a TreeEquation").model
    form = model.equation_form
    labels = _labels_for(fit, group)
    trees, response = _felled(fit, labels)
    line = _along_the_trend(fit, trees)

    def size(columns: forms.Trees) -> Array:
        return forms.tree_size(form, columns) if "height" in columns else columns["dbh"]

    figure, (axes,) = canvas.panels(1, height=4.2)
    x = size(line)
    level = canvas.percent(prob)
    one_tree, mean = _bands(fit, line, labels, prob)
    canvas.band(axes, x, one_tree, f"A new tree, {level}", 0.15)
    canvas.band(axes, x, mean, f"The mean, {level}", 0.4)
    axes.plot(x, mean["median"], color=BAYESIAN)
    if model.group and group is None:
        _draw_groups(axes, fit, x, line)
    columns = {name: values[:, None] for name, values in line.items()}
    classical = fit.classical.point_curve(model.units, with_scatter=True).mean(columns)[:, 0]
    source = "As given" if isinstance(fit, GivenEquation) else "Least squares"
    if np.isfinite(classical).all():
        axes.plot(x, classical, "--", color=CLASSICAL, label=source)
    if trees:
        axes.plot(size(trees), response, label="Felled trees", **canvas.dots(len(response)))
    dbh, height = (unit_label(model.units, name) for name in ("dbh", "height"))
    cases = [group or f"a new {model.group_name}"] if model.group else []
    cases += [f"{one.column} {one.labels[0]}" for one in fit.covariates if one.labels]
    whose = f", for {', '.join(map(str, cases))}" if cases else ""
    axes.set(
        title=forms.formula(form, model.response) + whose,
        xlabel=f"dbh² · height ({dbh}²·{height})" if "height" in line else f"dbh ({dbh})",
        ylabel=with_unit(model.response, model.response_unit),
    )
    axes.legend(loc="upper left")
    return figure


def _bands(
    fit: EquationFit, line: forms.Trees, labels: list[str], prob: float
) -> list[pd.DataFrame]:
    """Summaries of a new tree and of the mean. One residual serves a whole curve, to be smooth."""
    form, curves = fit.model.equation_form, fit.curves()
    if labels:
        curves = curves.for_groups(group_keys([np.array([one]) for one in labels]), fit.run.seed)
    location, variance = curves.normal({name: values[:, None] for name, values in line.items()})
    residuals = curves.errors.from_normal(fit.run.rng("plot").standard_normal(location.shape[1:]))
    with np.errstate(over="ignore"):
        one_tree = forms.back_transformed(form, location + np.sqrt(variance) * residuals)
        mean = forms.response_mean(form, location, variance, curves.errors)
    return [pd.DataFrame(summary_statistics(v, prob), columns=COLUMNS) for v in (one_tree, mean)]


def _draw_groups(axes: "Axes", fit: EquationFit, x: Array, line: forms.Trees) -> None:
    """Every fitted group of the first factor. They are named if the colours go round."""
    first, *others = fit.fitted_labels
    keys = group_keys([np.array(first), *(np.full(len(first), "") for _ in others)])
    curves = fit.curves().central(np.median).for_groups(keys, fit.run.seed)
    means = curves.mean({name: values[:, None, None] for name, values in line.items()})[..., 0]
    colours = canvas.SERIES[2:]
    if len(first) <= len(colours):
        for label, mean, colour in zip(first, means.T, colours, strict=False):
            axes.plot(x, mean, color=colour, lw=1, label=label)
    else:
        drawn = axes.plot(x, means, color=colours[-1], lw=0.5, alpha=0.6)
        drawn[0].set_label(f"Each fitted {fit.group_factors[0].name} ({len(first)})")


def _labels_for(fit: EquationFit, group: str | None) -> list[str]:
    """A label for each factor: ``group`` in the first that has it, and in any that holds that."""
    labels = [""] * len(fit.group_factors)
    if group is None:
        return labels
    group = as_label(group)
    check_choice("group", group, [label for fitted in fit.fitted_labels for label in fitted])
    place = next(k for k, fitted in enumerate(fit.fitted_labels) if group in fitted)
    columns = fit.group_factors[place].columns
    for k, (factor, fitted) in enumerate(zip(fit.group_factors, fit.fitted_labels, strict=True)):
        if factor.columns == columns[: len(factor.columns)]:
            labels[k] = max((one for one in fitted if f"{group}/".startswith(f"{one}/")), key=len)
    return labels


def _felled(fit: EquationFit, labels: list[str]) -> tuple[dict[str, Array], Array]:
    """The predictors and response of the trees to draw; none if the fit was saved without them."""
    if "trees" not in fit.data:
        return {}, np.empty(0)
    table = kept_trees(fit.model, *fit.reopened("This plot"))
    if (keys := read_context(fit, table).groups) is not None:
        own = np.array([labels_in(key, len(labels)) for key in keys])
        table = table.subset(((own == labels) | np.equal(labels, "")).all(axis=1))
    return fit.classical.read_trees(table), table.numbers(fit.model.response)


def _range_to_draw(fit: EquationFit, name: str) -> Array:
    """The fitted range; or that of ordinary trees, if a given equation came with none."""
    limits = np.array(fit.classical.ranges[name])
    if np.isfinite(limits).all():
        return limits
    if name not in _ORDINARY_SIZES:
        return np.ones(2)
    return np.multiply(_ORDINARY_SIZES[name], conversion(name, "metric", fit.model.units))


def _along_the_trend(fit: EquationFit, trees: forms.Trees) -> dict[str, Array]:
    names = fit.classical.form.predictors
    if not trees or np.ptp(trees["dbh"]) == 0:
        trees = {name: _range_to_draw(fit, name) for name in names}
    line = {name: np.full(_GRID, np.median(trees[name])) for name in names}
    line |= {term: np.zeros(_GRID) for one in fit.covariates if one.labels for term in one.terms}
    if "height" not in names:
        return line | {"dbh": np.linspace(trees["dbh"].min(), trees["dbh"].max(), _GRID)}
    size = trees["dbh"] ** 2 * trees["height"]
    grid = np.linspace(np.cbrt(size.min()), np.cbrt(size.max()), _GRID) ** 3
    trend = np.polynomial.Polynomial.fit(np.log(size), np.log(trees["height"]), 1)
    height = np.exp(trend(np.log(grid)))
    return line | {"dbh": np.sqrt(grid / height), "height": height}
