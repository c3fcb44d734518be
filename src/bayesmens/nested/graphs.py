"""The nested survey in PyMC: a fast graph with the units integrated out, and the model in full."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import (
    group_sds,
    location_logp,
    location_variable,
    scale_logp,
    scale_variable,
)
from bayesmens.inference.log_density import Target
from bayesmens.inference.priors import LocationPrior, ScalePrior
from bayesmens.inference.quantities import variable_name
from bayesmens.nested.classical import NestedAnova
from bayesmens.nested.data import Level, Nesting, unit_paths
from bayesmens.nested.description import RESIDUAL
from bayesmens.tables.table import Array


def nested_target(
    nesting: Nesting, anova: NestedAnova, mean_prior: Array, sd_priors: Array
) -> Target:
    """The posterior of the mean and the SDs, in coordinates scaled by the ANOVA."""
    squares, df = (anova.anova[name].to_numpy() for name in ("mean_square", "df"))
    multiples = np.diag(anova.coefficients)
    # The SD at which a level would begin to show above the noise of those below it.
    noise = np.maximum.accumulate(squares[::-1])[::-1][1:] / multiples[:-1]
    detectable, prior_width = np.sqrt(noise / np.sqrt(df[:-1])), sd_priors[:-1, 3]
    units = np.where(prior_width > 0, np.minimum(detectable, prior_width), detectable)
    guess = np.sqrt(np.maximum(anova.components.to_numpy()[:-1], units**2))

    centre, inverse_scale, prior_df = mean_prior
    distance = ((nesting.mean - centre) * inverse_scale) ** 2
    softening = (prior_df + 1) / (prior_df + distance) if prior_df else 1.0
    data: dict[str, Any] = {
        "origin": nesting.mean,
        "means": nesting.means - nesting.mean,
        "counts": nesting.counts.astype(float),
        "residual_ss": nesting.residual_ss,
        "residual_df": float(df[-1]),
        "sigma_guess": np.sqrt(squares[-1]),
        "sd_units": units,
        "sd_priors": sd_priors[:-1],
        "sigma_prior": sd_priors[-1:],
        "mean_prior": mean_prior[None],
        "prior_precision": inverse_scale**2 * softening,
        "sizes": nesting.sizes,
    }
    data |= {f"parents_{k}": parents for k, parents in enumerate(nesting.parents) if k}
    start = {"standard": 0.0, "raw_sigma": 0.0, "raw_sds": np.arcsinh(guess / (2 * units))}
    return Target(nested_graph, data, start, (len(nesting.parents),))


def nested_graph(data: SimpleNamespace, depth: int) -> None:
    """Each level's units are pooled into their parents, which leaves one estimate of the mean."""
    log_sigma = pt.log(data.sigma_guess) + pm.Flat("raw_sigma") / pt.sqrt(2 * data.residual_df)
    sigma = pm.Deterministic("sigma", pt.exp(log_sigma))
    sds, prior = group_sds(pm.Flat("raw_sds", shape=(depth,)), data.sd_units, data.sd_priors)
    pm.Deterministic("sds", sds)

    deviance = 2 * data.residual_df * log_sigma + data.residual_ss / sigma**2
    estimate, noise = data.means, sigma**2 / data.counts
    for k in range(depth - 1, 0, -1):
        parents = getattr(data, f"parents_{k}")
        empty = pt.zeros((data.sizes[k - 1],))
        weights = 1 / (noise + sds[k] ** 2)
        noise = 1 / empty[parents].inc(weights)
        pooled = noise * empty[parents].inc(weights * estimate)
        deviance += (weights * (estimate - pooled[parents]) ** 2 - pt.log(weights)).sum()
        deviance -= pt.log(noise).sum()
        estimate = pooled

    # The mean is standardised by its conditional posterior, so it forms no funnel with the SDs.
    weights = 1 / (noise + sds[0] ** 2)
    precision = weights.sum() + data.prior_precision
    pull = (weights * estimate).sum() + data.prior_precision * (data.mean_prior[0, 0] - data.origin)
    shift = pull / precision + pm.Flat("standard") / pt.sqrt(precision)
    mean = pm.Deterministic("mean", data.origin + shift)
    deviance += (weights * (estimate - shift) ** 2 - pt.log(weights)).sum()

    prior += location_logp(mean[None], data.mean_prior) + scale_logp(sigma[None], data.sigma_prior)
    pm.Potential("likelihood", -0.5 * deviance)
    pm.Potential("prior", prior)
    pm.Potential("jacobian", log_sigma - 0.5 * pt.log(precision))


def generative_model(
    name: str,
    response: Array,
    levels: dict[str, Level],
    mean_prior: LocationPrior | None,
    sd_priors: Sequence[ScalePrior | None],
) -> pm.Model:
    """The model with a standard normal effect for each unit and an observed value for each row."""
    parents = [level.parents for level in levels.values()]
    labels = [level.labels for level in levels.values()]
    coords: dict[str, Any] = {"observation": range(len(response)), "component": [*levels, RESIDUAL]}
    for depth, level_name in enumerate(levels, start=1):
        coords[variable_name(f"{level_name}_unit")] = unit_paths(parents[:depth], labels[:depth])
    with pm.Model(coords=coords, model=None) as model:
        expected = location_variable("mean", mean_prior)
        sds = [
            scale_variable(f"sd[{component}]", prior)
            for component, prior in zip(coords["component"], sd_priors, strict=True)
        ]
        pm.Deterministic("variance", pt.stack(sds) ** 2, dims="component")
        for (level_name, level), sd in zip(levels.items(), sds, strict=False):
            plain = variable_name(level_name)
            standard = pm.Normal(f"z[{plain}]", dims=f"{plain}_unit")
            unit = pm.Data(f"unit[{plain}]", level.codes, dims="observation")
            expected = expected + sd * standard[unit]
        expected = pm.Deterministic("expected", expected, dims="observation")
        pm.Normal(variable_name(name), expected, sds[-1], observed=response, dims="observation")
    return model
