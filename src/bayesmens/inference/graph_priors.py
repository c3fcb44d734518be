"""Priors inside PyMC models: as data in a `Target`'s graph, and as named variables in `to_pymc`."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.priors import (
    CoefficientPrior,
    HalfStudentT,
    LogNormal,
    Normal,
    SdPrior,
    is_bounded,
)
from bayesmens.inference.quantities import variable_name

type Tensor = Any


def location_logp(values: Tensor, table: Tensor) -> Tensor:
    """The summed log prior of a vector of coefficients, from their `priors.location_table`."""
    squared, df = ((values - table[:, 0]) * table[:, 1]) ** 2, table[:, 2]
    student = -0.5 * (df + 1) * pt.log1p(squared / pt.maximum(df, 1e-9))
    return pt.switch(df > 0, student, -0.5 * squared).sum()


def scale_logp(sds: Tensor, table: Tensor) -> Tensor:
    """The summed log prior of a vector of SDs (not of their logs), from `priors.scale_table`."""
    shape, scale, df, width = (table[:, i] for i in range(4))
    is_half_t = df > 0
    half_t = -0.5 * (df + 1) * pt.log1p(sds**2 / pt.switch(is_half_t, df * width**2, 1.0))
    return pt.switch(is_half_t, half_t, -(2 * shape + 1) * pt.log(sds) - scale / sds**2).sum()


def group_sds(raw: Tensor, unit: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
    """Group SDs from an unconstrained vector, and its log prior with the Jacobian.

    A half-t leaves mass near zero, which on the log scale is a long tail that NUTS crosses slowly.
    So the SD is unit · |2 sinh(raw)|: linear through zero and exponential far out. ``unit`` is
    about the smallest SD that the data could detect. An inverse gamma keeps the log scale.
    """
    mirror = (table[:, 2] > 0) * pt.exp(-raw)
    sds = unit * pt.abs(pt.exp(raw) - mirror)
    return sds, scale_logp(sds, table) + pt.log(pt.exp(raw) + mirror).sum()


def location_variable(name: str, prior: CoefficientPrior | None, **options: Any) -> Tensor:
    """A coefficient of the current model."""
    name = variable_name(name)
    if prior is None:
        return pm.Flat(name, **options)
    if isinstance(prior, LogNormal):
        return pm.LogNormal(name, np.log(prior.median), prior.log_sd, **options)
    if is_bounded(prior):
        bounds = {"lower": prior.lower, "upper": prior.upper}
        if isinstance(prior, Normal):
            return pm.TruncatedNormal(name, prior.mean, prior.sd, **bounds, **options)
        whole = pm.StudentT.dist(nu=prior.df, mu=prior.mean, sigma=prior.scale)
        return pm.Truncated(name, whole, **bounds, **options)
    if isinstance(prior, Normal):
        return pm.Normal(name, prior.mean, prior.sd, **options)
    return pm.StudentT(name, nu=prior.df, mu=prior.mean, sigma=prior.scale, **options)


def scale_variable(name: str, prior: SdPrior | None, **options: Any) -> Tensor:
    """A standard deviation of the current model. With no prior its logarithm is flat."""
    name = variable_name(name)
    if isinstance(prior, LogNormal):
        return pm.LogNormal(name, np.log(prior.median), prior.log_sd, **options)
    if isinstance(prior, HalfStudentT):
        return pm.HalfStudentT(name, nu=prior.df, sigma=prior.scale, **options)
    if prior is None:
        sd = pt.exp(pm.Flat(f"log_{name}", **options))
    else:
        sd = pt.sqrt(pm.InverseGamma(f"{name}_squared", prior.shape, prior.scale, **options))
    return pm.Deterministic(name, sd, dims=options.get("dims"))
