"""A regression written out row by row, for `to_pymc`."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import Tensor, location_variable, scale_variable
from bayesmens.inference.linear.regression import Regression
from bayesmens.inference.quantities import variable_name


def add_regression(
    regression: Regression,
    observed: str,
    *,
    row_dim: str,
    group_dim: str = "group",
) -> dict[str, Tensor]:
    """Add a regression to the current PyMC model, and return its parameters by plain name.

    Parameters
    ----------
    observed
        The name of the observed variable.
    row_dim, group_dim
        Dims for the rows and groups. They are numbered unless the model already has them.
    """
    model = pm.modelcontext(None)
    groups, power, names = regression.groups, regression.power, regression.names
    row_dim, group_dim = variable_name(row_dim), variable_name(group_dim)
    for dim, size in ((row_dim, len(regression.response)), (group_dim, groups and groups.count)):
        if size and dim not in model.coords:
            model.add_coord(dim, np.arange(size))
    variables = {
        term: location_variable(names.row(term), prior)
        for term, prior in zip(regression.terms, regression.priors, strict=True)
    }
    mean = pt.dot(regression.design, pt.stack(list(variables.values())))
    sd = variables["sigma"] = scale_variable(names.row(names.sigma), regression.sigma_prior)
    if regression.weights is not None:
        sd = sd / np.sqrt(regression.weights)
    if power is not None:
        variables["variance_power"] = location_variable(names.row("variance_power"), power.prior)
        sd = sd * pt.exp(0.5 * variables["variance_power"] * power.log_size)
    if groups is not None:
        columns = (regression.design @ groups.directions).T
        for name, prior, column in zip(
            names.group_sds, regression.group_priors, columns, strict=True
        ):
            variables[name] = scale_variable(names.row(name), prior)
            standard = pm.Normal(variable_name(names.row(f"{name}_z")), dims=group_dim)
            mean = mean + column * variables[name] * standard[groups.codes]
    pm.Normal(variable_name(observed), mean, sd, observed=regression.response, dims=row_dim)
    return variables
