"""A tree equation in PyMC, for `to_pymc`. NUTS runs on `linear.sparse.density`."""

import math

import pymc as pm
import pytensor.tensor as pt

from bayesmens.equations import forms
from bayesmens.equations.data import FelledTrees, as_regression, reference_size, with_covariates
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.forms import Form
from bayesmens.inference.error_law import ErrorLaw
from bayesmens.inference.graph_priors import Tensor
from bayesmens.inference.linear.generative import add_regression
from bayesmens.inference.quantities import variable_name

_TERMS = 16  # of the series for the mean of exp(scale · t)
_PREFIXES = {"identity": "", "log": "log_", "sqrt": "sqrt_"}


def equation_model(model: EquationDescription, trees: FelledTrees) -> pm.Model:
    """The model, whose observed variable is named for the scale that it is on."""
    form, dim = with_covariates(model.equation_form, trees.covariates), model.tree_dim
    regression = as_regression(model, trees)
    observed = _PREFIXES[form.transform] + model.response
    if form.offset is not None:
        observed += "_less_offset"
    taken = {*regression.terms, *regression.group_dims, "sigma", dim}
    with pm.Model(model=None, coords={dim: range(len(trees.response))}) as generative:
        data = {
            name: pm.Data(variable_name(f"{name}_data" if name in taken else name), v, dims=dim)
            for name, v in trees.predictors.items()
        }
        terms = pt.broadcast_arrays(data["dbh"], *forms.term_values(form, data))[1:]
        log_size = pt.log(forms.tree_size(form, data) / reference_size(model, trees.predictors))
        variables = add_regression(
            regression,
            observed,
            row_dim=dim,
            design=pt.stack(terms, axis=-1),
            weights=pt.exp(-(model.fixed_power or 0.0) * log_size),
            log_size=log_size,
        )
        mean = variables["mu"]
        if observed != model.response:
            power = variables.get("variance_power", model.fixed_power)
            variance = variables["sigma"] ** 2 * pt.exp(power * log_size)
            location = mean + forms.offset_values(form, data)
            mean = response_mean(form, location, variance, ErrorLaw(model.error_df))
            mean = pm.Deterministic(variable_name(f"{model.response}_mean"), mean, dims=dim)
        if model.response_measure != "height":
            pm.Deterministic(variable_name(f"{model.response}_total"), mean.sum())
    return generative


def response_mean(form: Form, location: Tensor, variance: Tensor, errors: ErrorLaw) -> Tensor:
    """`forms.response_mean`, for tensors."""
    if form.transform != "log":
        return forms.response_mean(form, location, variance, errors)
    return pt.exp(location) * mean_exp(errors, variance)


def mean_exp(errors: ErrorLaw, squared_scale: Tensor) -> Tensor:
    """`ErrorLaw.mean_exp`, for tensors."""
    if errors.df is None:
        return pt.exp(squared_scale / 2)
    total = pt.zeros_like(squared_scale)
    for k in reversed(range(_TERMS)):
        total = total * squared_scale + errors.moment(2 * k) / math.factorial(2 * k)
    return total
