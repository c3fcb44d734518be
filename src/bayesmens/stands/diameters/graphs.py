"""The Weibull in PyMC: the graph for NUTS, and the generative model."""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import Tensor, location_logp, location_variable
from bayesmens.inference.log_density import Target
from bayesmens.inference.priors import LocationPrior, Prior, StudentT
from bayesmens.stands.diameters.classical import D93_HAZARD
from bayesmens.stands.diameters.data import Coordinates, Intervals, MeasuredDiameters, as_recorded
from bayesmens.stands.diameters.description import PARAMETERS
from bayesmens.stands.diameters.priors import cut_priors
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


def generative_model(tally: MeasuredDiameters, priors: Mapping[str, Prior]) -> pm.Model:
    """Each tree is a draw from the truncated Weibull, rounded to the middle of its class."""
    intervals = tally.intervals()
    trees = tally.one_by_one()
    limit = tally.limit

    def at_hazard(extra: Tensor, a: Tensor, b: Tensor, c: Tensor) -> Tensor:
        return a + b * (_hazard(limit, a, b, c) + extra) ** (1 / c)

    def drawn(a: Tensor, b: Tensor, c: Tensor, *others: Tensor) -> Tensor:
        dbh = at_hazard(pm.Exponential.dist(1.0, size=others[-1]), a, b, c)
        return as_recorded(dbh, intervals, pt)

    def logp(dbh: Tensor, a: Tensor, b: Tensor, c: Tensor, width: Tensor, weight: Tensor) -> Tensor:
        own = SimpleNamespace(lower=dbh - width / 2, upper=dbh + width / 2, limit=limit)
        return weight * _log_shares(own, a, b, c)

    with pm.Model(model=None, coords={"tree": np.arange(len(trees.weight))}) as model:
        a, b, c = (
            _parameter(name, prior, intervals.top)
            for name, prior in zip(PARAMETERS, cut_priors(priors, intervals), strict=True)
        )
        pm.Deterministic("d93", at_hazard(D93_HAZARD, a, b, c))
        width = pm.Data("class_width", trees.upper - trees.lower, dims="tree")
        weight = pm.Data("weight", trees.weight, dims="tree")
        pm.CustomDist(
            "trees",
            *(a, b, c, width, weight),
            dist=drawn,
            logp=logp,
            observed=trees.middle,
            dims="tree",
        )
    return model


def _parameter(name: str, prior: LocationPrior | None, top: float) -> Tensor:
    if prior is None:
        return pm.Uniform(name, 0, top)
    if isinstance(prior, StudentT) and prior.mean == 0 and prior.upper is None:
        return pm.HalfStudentT(name, nu=prior.df, sigma=prior.scale)
    return location_variable(name, prior)


def _graph(data: SimpleNamespace) -> None:
    u = data.centre + (data.factor * pm.Flat("point", shape=(3,))[None, :]).sum(axis=1)
    a = data.top * pt.sigmoid(u[0])
    b, c = (data.anchor - a) * pt.exp(u[1]), (data.anchor - a) / data.anchor * pt.exp(u[2])
    parameters = pm.Deterministic("parameters", pt.stack([a, b, c]))
    pm.Potential("likelihood", (data.weight * _log_shares(data, a, b, c)).sum())
    pm.Potential("prior", location_logp(parameters, data.priors))
    pm.Potential("jacobian", pt.log(b * c) - pt.softplus(u[0]) - pt.softplus(-u[0]))


def _log_shares(intervals: SimpleNamespace, *weibull: Tensor) -> Tensor:
    start, end = _hazard(intervals.lower, *weibull), _hazard(intervals.upper, *weibull)
    return _hazard(intervals.limit, *weibull) - start + pt.log1mexp(start - end)


def _hazard(dbh: Tensor, a: Tensor, b: Tensor, c: Tensor) -> Tensor:
    # The inner switch keeps the unused branch's gradient finite.
    return pt.switch(a < dbh, pt.exp(c * pt.log(pt.switch(a < dbh, dbh - a, b) / b)), 0.0)
