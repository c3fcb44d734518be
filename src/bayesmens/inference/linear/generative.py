"""A regression written out row by row, for `to_pymc`."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import Tensor, location_variable, scale_variable
from bayesmens.inference.linear.regression import Regression


def add_regression(
    regression: Regression,
    observed: str,
    *,
    row_dim: str,
    template: str = "{}",
    group_dim: str = "group",
    effect_names: Sequence[str] = (),
) -> dict[str, Tensor]:
    """Add a regression to the current PyMC model, and return its parameters by plain name.

    Parameters
    ----------
    observed
        The name of the observed variable.
    row_dim, group_dim
        Dims for the rows and groups. They are numbered unless the model already has them.
    template
        Makes a variable's name from its plain one: "basal_area[{}]".
    effect_names
        The plain name of each group SD.
    """
    model = pm.modelcontext(None)
    groups, power = regression.groups, regression.power
    for dim, size in ((row_dim, len(regression.response)), (group_dim, groups and groups.count)):
        if size and dim not in model.coords:
            model.add_coord(dim, np.arange(size))
    variables = {
        term: location_variable(template.format(term), prior)
        for term, prior in zip(regression.terms, regression.priors, strict=True)
    }
    mean = pt.dot(regression.design, pt.stack(list(variables.values())))
    sd = variables["sigma"] = scale_variable(template.format("sigma"), regression.sigma_prior)
    if regression.weights is not None:
        sd = sd / np.sqrt(regression.weights)
    if power is not None:
        variables["variance_power"] = location_variable(
            template.format("variance_power"), power.prior
        )
        sd = sd * pt.exp(0.5 * variables["variance_power"] * power.log_size)
    if groups is not None:
        columns = (regression.design @ groups.directions).T
        for name, prior, column in zip(effect_names, regression.group_priors, columns, strict=True):
            variables[name] = scale_variable(template.format(name), prior)
            standard = pm.Normal(template.format(f"{name}_z"), dims=group_dim)
            mean = mean + column * variables[name] * standard[groups.codes]
    pm.Normal(observed, mean, sd, observed=regression.response, dims=row_dim)
    return variables
