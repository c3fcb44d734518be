"""A cruise as one PyMC model, for `to_pymc`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.heights import HeightModel
from bayesmens.cruise.likelihood import observed_plots
from bayesmens.cruise.normal_equation import (
    NormalEquation,
    NormalTaper,
    as_normal,
    unobserved_noise,
)
from bayesmens.equations import forms
from bayesmens.equations.graphs import mean_exp
from bayesmens.inference.graph_priors import Tensor
from bayesmens.inference.linear.generative import add_regression
from bayesmens.inference.priors import Normal
from bayesmens.inference.quantities import variable_name
from bayesmens.surveys.graphs import mean_model
from bayesmens.tables.table import Array

# On ln H. It is too wide to move the posterior, and lets PyMC sample the model forwards.
_ANY_SPECIES = Normal(0, 1)


def cruise_model(compilation: Compilation) -> pm.Model:
    """The survey of the conventional plot values, moved by the equation's and the heights' errors.

    The plots are observed at fixed values so that their scatter cannot feed back into the equation.
    With no volume or biomass, it is the survey of basal area.
    """
    model, tally, tract = compilation.model, compilation.tally, compilation.tally.tract
    response = variable_name(tally.response or "basal_area")
    name, survey = observed_plots(compilation)
    with mean_model(survey.core, name) as result:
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
    noise = {}
    for name, coords in unobserved_noise(compilation).items():
        model.add_coords(coords)
        noise[name] = pm.Normal(name, dims=tuple(coords) or None)
    if compilation.height_model is not None:
        drawn = _add_heights(compilation.height_model, np.flatnonzero(tally.lacks_height), noise)
        trees["height"] = trees["height"][np.flatnonzero(tally.lacks_height[chosen])].set(drawn)
    normal = as_normal(compilation)
    values = normal.centre + pt.dot(noise["equation_z"], normal.root)
    if isinstance(normal, NormalTaper):
        mean = values[0] * normal.mean * trees["height"] / normal.height
        variance = pt.as_tensor(normal.variance)
    else:
        mean, variance = _moments(normal, values, trees)
    stems = (tally.expansion * tract.weights_in_tract[tally.plot])[chosen]
    stems = pm.Data("tree_stems_per_area", stems, dims="tree")
    error = (stems * (mean - compilation.values[0, chosen])).sum()
    if "residual_z" in noise:
        error += pt.sqrt((stems * variance).sum() / tract.areas.sum()) * noise["residual_z"]
    return error


def _add_heights(heights: HeightModel, missing: Array, noise: Mapping[str, Tensor]) -> Tensor:
    pairs = zip(heights.regression.terms, heights.regression.priors, strict=True)
    priors = tuple(_ANY_SPECIES if term.startswith("species") else prior for term, prior in pairs)
    regression = replace(heights.regression, priors=priors)
    variables = add_regression(regression, "log_height", row_dim="height_tree")
    dims = "other_tree", "log_height_term"
    design = pm.Data("other_tree_design", heights.design[missing], dims=dims)
    log_height = pt.dot(design, pt.stack([variables[term] for term in regression.terms]))
    log_height += variables["sigma"] * noise["height_z"]
    seen = np.unique(heights.plot[heights.measured])
    for term, sd in enumerate(regression.names.group_sds if regression.groups else ()):
        standard = pt.zeros(heights.plot_count)[seen].set(variables[f"{sd}_z"])
        if (name := f"other_{sd.removesuffix('_sd')}_z") in noise:
            standard = standard[np.setdiff1d(heights.plot, seen)].set(noise[name])
        log_height += variables[sd] * standard[heights.plot[missing]] * design[:, term]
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
