"""A cruise as one PyMC model, for `to_pymc`."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.heights import HeightModel
from bayesmens.cruise.normal_equation import NormalEquation, NormalTaper, as_normal
from bayesmens.equations import forms
from bayesmens.equations.graphs import mean_exp
from bayesmens.inference.graph_priors import Tensor
from bayesmens.inference.linear.generative import add_regression
from bayesmens.inference.quantities import variable_name
from bayesmens.surveys.graphs import mean_model
from bayesmens.surveys.naming import ResponsePriors
from bayesmens.surveys.normal import NormalModel
from bayesmens.tables.table import Array


def cruise_model(compilation: Compilation) -> pm.Model:
    """The survey of the conventional plot values, moved by the equation's and the heights' errors.

    The plots are observed at fixed values so that their scatter cannot feed back into the equation.
    With no volume or biomass, it is the survey of basal area.
    """
    model, tally, tract = compilation.model, compilation.tally, compilation.tally.tract
    sums = compilation.main_on_plots
    strata = [replace(stratum, y=sums[stratum.rows]) for stratum in tract.strata]
    survey = NormalModel.of(
        strata, model.design, "mean", ResponsePriors({}, "plots."), False, False
    )
    response = variable_name(tally.response or "basal_area")
    name = f"plot_{response}"
    with mean_model(survey, name) as result:
        per_area = result["plots.mean"]
        if model.equation is not None:
            per_area = per_area + _trees_error(compilation)
        if np.isfinite(area := tract.areas.sum()):
            pm.Deterministic(f"{response}_total", area * per_area)
        pm.Deterministic(f"{response}_per_area", per_area)
    return result


def _trees_error(compilation: Compilation) -> Tensor:
    """How far the equation, the heights and the trees' own scatter move the tract's mean."""
    tally, tract, model = compilation.tally, compilation.tally.tract, pm.modelcontext(None)
    chosen = np.flatnonzero(tally.has_response)
    model.add_coord("tree", chosen)
    trees: dict[str, Tensor] = {
        name: pm.Data(variable_name(f"tree_{name}"), np.nan_to_num(values[chosen]), dims="tree")
        for name, values in {**tally.predictors, **tally.covariates}.items()
    }
    if compilation.height_model is not None:
        drawn = _add_heights(compilation.height_model, np.flatnonzero(tally.lacks_height))
        trees["height"] = trees["height"][np.flatnonzero(tally.lacks_height[chosen])].set(drawn)
    normal = as_normal(compilation)
    model.add_coord("equation_parameter", np.arange(len(normal.root)))
    values = normal.centre + pt.dot(pm.Normal("equation_z", dims="equation_parameter"), normal.root)
    if isinstance(normal, NormalTaper):
        mean = values[0] * normal.mean * trees["height"] / normal.height
        variance = pt.as_tensor(normal.variance)
    else:
        mean, variance = _moments(normal, values, trees)
    stems = (tally.expansion * tract.weights_in_tract[tally.plot])[chosen]
    stems = pm.Data("tree_stems_per_area", stems, dims="tree")
    error = (stems * (mean - compilation.values[0, chosen])).sum()
    if normal.has_scatter and np.isfinite(area := tract.areas.sum()):
        error += pt.sqrt((stems * variance).sum() / area) * pm.Normal("residual_z")
    return error


def _add_heights(heights: HeightModel, missing: Array) -> Tensor:
    model, regression = pm.modelcontext(None), heights.regression
    variables = add_regression(regression, "log_height", row_dim="height_tree")
    model.add_coord("other_tree", missing)
    log_height = pt.dot(heights.design[missing], pt.stack([variables[t] for t in regression.terms]))
    log_height += variables["sigma"] * pm.Normal("height_z", dims="other_tree")
    if regression.groups is not None:
        seen = np.unique(heights.plot[heights.measured])
        unseen = np.setdiff1d(heights.plot, seen)
        if len(unseen):
            model.add_coord("other_plot", unseen)
        for term, sd in enumerate(regression.names.group_sds):
            standard = pt.zeros(heights.plot_count)[seen].set(variables[f"{sd}_z"])
            if len(unseen):
                name = f"other_{sd.removesuffix('_sd')}_z"
                standard = standard[unseen].set(pm.Normal(name, dims="other_plot"))
            effects = variables[sd] * standard[heights.plot[missing]]
            log_height += effects * heights.design[missing, term]
    return pt.exp(log_height)


def _moments(
    normal: NormalEquation, values: Tensor, trees: dict[str, Tensor]
) -> tuple[Tensor, Tensor]:
    """The trees' means and variances, given the equation's parameters."""
    curves, form, errors = normal.curves, normal.curves.form, normal.curves.errors
    coefficients = values[:-2].reshape(curves.coefficients.shape[:2])
    own = {name: column * curves.input_factors.get(name, 1) for name, column in trees.items()}
    location = forms.offset_values(form, own)
    for k, term in enumerate(forms.term_values(form, own)):
        location = location + coefficients[k, normal.groups] * term
    size = forms.tree_size(form, own) / curves.reference_size
    variance = pt.exp(2 * values[-2] + values[-1] * pt.log(size))
    if not normal.has_scatter:
        variance = pt.zeros_like(variance)
    if form.transform == "log" and errors.df is not None:
        mean = pt.exp(location) * mean_exp(errors, variance)
        variance = pt.exp(2 * location) * mean_exp(errors, 4 * variance) - mean**2
    else:
        mean, variance = forms.response_moments(form, location, variance, errors)
    return curves.output_factor * mean, curves.output_factor**2 * variance
