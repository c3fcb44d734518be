"""A regression written out row by row, for `to_pymc`."""

from collections.abc import Sequence

import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import Tensor, location_variable, scale_variable
from bayesmens.inference.linear.regression import Regression
from bayesmens.inference.quantities import variable_name
from bayesmens.tables.table import Array

type Dims = str | Sequence[str] | None


def add_regression(
    regression: Regression,
    observed: str,
    *,
    row_dim: str,
    group_dim: Dims = None,
    design: Tensor = None,
    weights: Tensor = None,
    log_size: Tensor = None,
) -> dict[str, Tensor]:
    """Add a regression to the current PyMC model.

    Its predictors are ``pm.Data``, and its mean is ``{observed}_mean``. Each row's group is
    numbered in ``{observed}_{dim}_index``.

    Parameters
    ----------
    observed
        The name of the observed variable.
    row_dim
        The rows' dim. It is numbered, unless the model already has it.
    group_dim
        As for `add_parameters`.
    design, weights, log_size
        The regression's, as tensors made from the model's own ``pm.Data``. By default they are
        ``{observed}_design``, ``{observed}_weight`` and ``{observed}_log_size``.

    Returns
    -------
    dict
        What `add_parameters` gives, and the mean as "mu".
    """
    observed = variable_name(observed)
    row_dim = _dim(row_dim, range(len(regression.response)))
    variables = add_parameters(regression, group_dim)
    if design is None:
        dims = row_dim, _dim(f"{observed}_term", regression.terms)
        design = pm.Data(f"{observed}_design", regression.design, dims=dims)
    mean = pt.dot(design, pt.stack([variables[term] for term in regression.terms]))
    for factor, dim, own in zip(
        regression.factors, _group_dims(regression, group_dim), regression.sd_slices, strict=True
    ):
        codes = pm.Data(f"{observed}_{variable_name(dim)}_index", factor.codes, dims=row_dim)
        for name, direction in zip(
            regression.names.group_sds[own], factor.directions.T, strict=True
        ):
            mean += pt.dot(design, direction) * variables[name] * variables[f"{name}_z"][codes]
    mean = pm.Deterministic(f"{observed}_mean", mean, dims=row_dim)

    def by_row(given: Tensor, name: str, values: Array) -> Tensor:
        return pm.Data(f"{observed}_{name}", values, dims=row_dim) if given is None else given

    sd = variables["sigma"]
    if regression.weights is not None:
        sd = sd / pt.sqrt(by_row(weights, "weight", regression.weights))
    if regression.power is not None:
        log_size = by_row(log_size, "log_size", regression.power.log_size)
        sd = sd * pt.exp(0.5 * variables["variance_power"] * log_size)
    options = {"mu": mean, "sigma": sd, "observed": regression.response, "dims": row_dim}
    if regression.error_df is None:
        pm.Normal(observed, **options)
    else:
        pm.StudentT(observed, nu=regression.error_df, **options)
    return variables | {"mu": mean}


def add_parameters(regression: Regression, group_dim: Dims = None) -> dict[str, Tensor]:
    """Add a regression's parameters, with their priors, to the current PyMC model.

    Parameters
    ----------
    group_dim
        The groups' dims, in place of the factors' names. Given one for several factors, the later
        ones add their number to it. A dim that the model lacks gets the factor's labels.

    Returns
    -------
    dict
        By plain name: the terms, "sigma", any "variance_power", and each group SD, with the
        groups' effects in units of it as ``{sd}_z``.
    """
    names = regression.names
    variables = _coefficients(regression)
    variables["sigma"] = scale_variable(names.row(names.sigma), regression.sigma_prior)
    if regression.power is not None:
        row = names.row("variance_power")
        variables["variance_power"] = location_variable(row, regression.power.prior)
    for factor, dim, own in zip(
        regression.factors, _group_dims(regression, group_dim), regression.sd_slices, strict=True
    ):
        for name, prior in zip(names.group_sds[own], regression.group_priors[own], strict=True):
            variables[name] = scale_variable(names.row(name), prior)
            standard = variable_name(names.standard_effects(name))
            variables[f"{name}_z"] = pm.Normal(standard, dims=_dim(dim, factor.labels))
    return variables


def _group_dims(regression: Regression, given: Dims) -> Sequence[str]:
    count = len(regression.factors)
    if isinstance(given, str):
        return [f"{given}_{place}" if place > 1 else given for place in range(1, count + 1)]
    return regression.group_dims if given is None else given[:count]


def _dim(name: str, labels: Sequence[object]) -> str:
    model = pm.modelcontext(None)
    name = variable_name(name)
    if name not in model.coords:
        model.add_coord(name, list(labels))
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
