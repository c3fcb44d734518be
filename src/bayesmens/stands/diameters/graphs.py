"""The Weibull in PyMC: the graph for NUTS, and the generative model."""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import Tensor, location_logp
from bayesmens.inference.log_density import Target
from bayesmens.inference.priors import LocationPrior, Normal
from bayesmens.stands.diameters.data import Coordinates, Intervals
from bayesmens.tables.table import Array


def weibull_target(intervals: Intervals, priors: Array, coordinates: Coordinates) -> Target:
    """The posterior, whose deterministic ``parameters`` are (a, b, c)."""
    data = {
        "lower": intervals.lower,
        "upper": intervals.upper,
        "weight": intervals.weight,
        "limit": intervals.limit,
        "top": intervals.top,
        "priors": priors,
        **coordinates._asdict(),
    }
    return Target(_graph, data, {"point": np.zeros(3)})


def generative_model(intervals: Intervals, priors: Sequence[LocationPrior | None]) -> pm.Model:
    """The model with its trees as observed weights on the intervals."""
    with pm.Model(coords={"interval": np.arange(len(intervals.weight))}) as model:
        parameters = [pm.Uniform("a", 0, intervals.top), pm.HalfFlat("b"), pm.HalfFlat("c")]
        for value, prior in zip(parameters, priors, strict=True):
            if prior is not None:
                density = (
                    pm.Normal.dist(prior.mean, prior.sd)
                    if isinstance(prior, Normal)
                    else pm.StudentT.dist(nu=prior.df, mu=prior.mean, sigma=prior.scale)
                )
                pm.Potential(f"{value.name}_prior", pm.logp(density, value))
        pm.CustomDist(
            "trees",
            _log_shares(intervals, *parameters),
            logp=lambda trees, shares: trees * shares,
            observed=intervals.weight,
            dims="interval",
        )
    return model


def _graph(data: SimpleNamespace) -> None:
    u = data.centre + (data.factor * pm.Flat("point", shape=(3,))[None, :]).sum(axis=1)
    a = data.top * pt.sigmoid(u[0])
    b, c = (data.anchor - a) * pt.exp(u[1]), (data.anchor - a) / data.anchor * pt.exp(u[2])
    parameters = pm.Deterministic("parameters", pt.stack([a, b, c]))
    pm.Potential("likelihood", (data.weight * _log_shares(data, a, b, c)).sum())
    pm.Potential("prior", location_logp(parameters, data.priors))
    pm.Potential("jacobian", pt.log(b * c) - pt.softplus(u[0]) - pt.softplus(-u[0]))


def _log_shares(intervals: Intervals | SimpleNamespace, a: Tensor, b: Tensor, c: Tensor) -> Tensor:
    def hazard(dbh: Tensor) -> Tensor:
        # The inner switch keeps the unused branch's gradient finite.
        return pt.switch(a < dbh, pt.exp(c * pt.log(pt.switch(a < dbh, dbh - a, b) / b)), 0.0)

    start = hazard(intervals.lower)
    return hazard(intervals.limit) - start + pt.log1mexp(start - hazard(intervals.upper))
