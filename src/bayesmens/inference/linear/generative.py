"""A regression written out row by row, for `to_pymc`."""

from collections.abc import Sequence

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
    group_dim: str | Sequence[str] = "group",
) -> dict[str, Tensor]:
    """Add a regression to the current PyMC model, and return its parameters by plain name.

    Parameters
    ----------
    observed
        The name of the observed variable.
    row_dim, group_dim
        Dims for the rows and groups. They are numbered unless the model already has them.
        Several factors take a list; given one name, the later factors add their number to it.
    """
    power, names = regression.power, regression.names
    row_dim = _numbered_dim(row_dim, len(regression.response))
    variables = _coefficients(regression)
    mean = pt.dot(regression.design, pt.stack(list(variables.values())))
    sd = variables["sigma"] = scale_variable(names.row(names.sigma), regression.sigma_prior)
    if regression.weights is not None:
        sd = sd / np.sqrt(regression.weights)
    if power is not None:
        variables["variance_power"] = location_variable(names.row("variance_power"), power.prior)
        sd = sd * pt.exp(0.5 * variables["variance_power"] * power.log_size)
    if isinstance(group_dim, str):
        later = range(2, len(regression.factors) + 1)
        group_dim = [group_dim, *(f"{group_dim}_{number}" for number in later)]
    for place, (factor, own) in enumerate(
        zip(regression.factors, regression.sd_slices, strict=True)
    ):
        dim = _numbered_dim(group_dim[place], factor.count)
        columns = (regression.design @ factor.directions).T
        for name, prior, column in zip(
            names.group_sds[own], regression.group_priors[own], columns, strict=True
        ):
            variables[name] = scale_variable(names.row(name), prior)
            standard = pm.Normal(variable_name(names.row(f"{name}_z")), dims=dim)
            mean = mean + column * variables[name] * standard[factor.codes]
    options = {"mu": mean, "sigma": sd, "observed": regression.response, "dims": row_dim}
    if regression.error_df is None:
        pm.Normal(variable_name(observed), **options)
    else:
        pm.StudentT(variable_name(observed), nu=regression.error_df, **options)
    return variables


def _numbered_dim(name: str, size: int) -> str:
    model, name = pm.modelcontext(None), variable_name(name)
    if name not in model.coords:
        model.add_coord(name, np.arange(size))
    return name


def _coefficients(regression: Regression) -> dict[str, Tensor]:
    """A free variable for each term. One of a joint prior is normal given those before it."""
    rows = list(regression.parameters.locations)
    made = {}
    for positions, prior in regression.joint_priors:
        root = prior.root
        standard: list[Tensor] = []
        for i, k in enumerate(positions):
            mean = prior.mean[i] + sum(root[i, j] * earlier for j, earlier in enumerate(standard))
            made[k] = pm.Normal(variable_name(rows[k]), mean, root[i, i])
            standard.append((made[k] - mean) / root[i, i])
    return {
        term: made[k] if k in made else location_variable(rows[k], regression.priors[k])
        for k, term in enumerate(regression.terms)
    }
