"""A cruise as one PyMC model, for `to_pymc`."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.heights import HeightModel
from bayesmens.cruise.stems import TreeCurves
from bayesmens.equations import forms
from bayesmens.equations.curves import Curves
from bayesmens.inference.graph_priors import Tensor
from bayesmens.inference.linear.generative import add_regression
from bayesmens.inference.quantities import variable_name
from bayesmens.surveys.graphs import survey_model
from bayesmens.surveys.naming import ResponsePriors
from bayesmens.surveys.normal import NormalModel
from bayesmens.tables.table import Array


def cruise_model(compilation: Compilation) -> pm.Model:
    """The survey of the conventional plot values, moved by the equation's and the heights' errors.

    The plots are observed at fixed values so that their scatter cannot feed back into the equation.
    With no volume or biomass, it is the survey of basal area.
    """
    model, tally, tract = compilation.model, compilation.tally, compilation.tally.tract
    values = compilation.values if tally.response else tally.basal_area
    sums = np.bincount(tally.plot, tally.expansion * values, len(tract.stratum_of_plot))
    strata = [replace(stratum, y=sums[stratum.rows]) for stratum in tract.strata]
    survey = NormalModel.of(strata, model.design, "mean", ResponsePriors({}), pool=False)
    response = variable_name(tally.response or "basal_area")
    name = f"plot_{response}"
    with survey_model({name: survey}, {name: strata}, {name: "plots."}, ()) as result:
        per_area = result["plots.mean"]
        if model.equation is not None:
            per_area = _with_errors(per_area, compilation, model.equation.curves(model.units))
        if np.isfinite(area := tract.areas.sum()):
            pm.Deterministic(f"{response}_total", area * per_area)
        pm.Deterministic(f"{response}_per_area", per_area)
    return result


def _with_errors(per_area: Tensor, compilation: Compilation, curves: Curves) -> Tensor:
    tally, tract = compilation.tally, compilation.tally.tract
    trees: dict[str, Tensor] = dict(tally.predictors)
    if compilation.height_model is not None:
        missing = np.flatnonzero(tally.lacks_height)
        trees["height"] = _add_heights(compilation.height_model, trees["height"], missing)
    chosen = np.flatnonzero(tally.has_response)
    mean, variance = _add_equation(TreeCurves.of(curves, tally, seed=0), trees, chosen)
    stratum = tract.stratum_of_plot[tally.plot]
    stems = (tally.expansion * tract.plot_weights()[tally.plot] * tract.weights[stratum])[chosen]
    per_area += (stems * (mean - compilation.values[chosen])).sum()
    if np.isfinite(area := tract.areas.sum()) and curves.sigma.any():
        per_area += pt.sqrt((stems * variance).sum() / area) * pm.Normal("residual_z")
    return per_area


def _add_heights(heights: HeightModel, known: Array, missing: Array) -> Tensor:
    model, regression = pm.modelcontext(None), heights.regression
    variables = add_regression(
        regression, "log_height", row_dim="height_tree", group_dim="height_plot"
    )
    model.add_coord("other_tree", missing)
    log_height = pt.dot(heights.design[missing], pt.stack([variables[t] for t in regression.terms]))
    log_height += variables["sigma"] * pm.Normal("height_z", dims="other_tree")
    if regression.groups is not None:
        seen = np.unique(heights.plot[heights.measured])
        unseen = np.setdiff1d(heights.plot, seen)
        standard = pt.zeros(heights.plot_count)[seen].set(model["height[plot_sd_z]"])
        if len(unseen):
            model.add_coord("other_plot", unseen)
            standard = standard[unseen].set(pm.Normal("other_plot_z", dims="other_plot"))
        log_height += variables["plot_sd"] * standard[heights.plot[missing]]
    return pt.as_tensor(np.nan_to_num(known))[missing].set(pt.exp(log_height))


def _add_equation(
    drawn: TreeCurves, trees: dict[str, Tensor], chosen: Array
) -> tuple[Tensor, Tensor]:
    """The chosen trees' means and variances, with a normal for the equation's posterior."""
    curves, form = drawn.curves, drawn.curves.form
    samples = len(curves.sigma)
    power = np.broadcast_to(curves.power, samples)
    has_scatter = curves.sigma.any()
    log_sigma = np.log(curves.sigma) if has_scatter else np.zeros(samples)
    draws = np.vstack([curves.coefficients.reshape(-1, samples), log_sigma, power])
    centre = draws.mean(axis=1)
    root = np.linalg.qr(draws.T - centre, mode="r") / np.sqrt(samples)
    pm.modelcontext(None).add_coord("equation_parameter", np.arange(len(root)))
    values = centre + pt.dot(pm.Normal("equation_z", dims="equation_parameter"), root)
    coefficients = values[:-2].reshape(curves.coefficients.shape[:2])
    groups = 0 if drawn.groups is None else drawn.groups[chosen]
    own = {
        name: pt.as_tensor(v)[chosen] * curves.input_factors.get(name, 1)
        for name, v in trees.items()
    }
    location = forms.offset_values(form, own)
    for k, term in enumerate(forms.term_values(form, own)):
        location = location + coefficients[k, groups] * term
    size = forms.tree_size(form, own) / curves.reference_size
    variance = pt.exp(2 * values[-2] + values[-1] * pt.log(size))
    if not has_scatter:
        variance = pt.zeros_like(variance)
    mean, variance = forms.response_moments(form, location, variance)
    return curves.output_factor * mean, curves.output_factor**2 * variance
