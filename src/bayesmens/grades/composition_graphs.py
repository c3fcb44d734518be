"""The compositional model in PyMC: a fast graph on pooled logs, and the model in full."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag

from bayesmens.grades.composition import Composition, log_outcomes
from bayesmens.grades.composition_axes import Axes
from bayesmens.inference.graph_priors import location_logp, location_variable
from bayesmens.inference.log_density import Target
from bayesmens.inference.priors import LocationPrior
from bayesmens.inference.quantities import variable_name
from bayesmens.tables.table import Array


def composition_target(composition: Composition, axes: Axes) -> Target:
    """The posterior of all the grades' parameters, as one flat vector."""
    terms = composition.design.shape[1]
    places: Array = np.arange(axes.mode.size).reshape(axes.mode.shape)
    follows_precision = axes.from_data * (np.arange(places.shape[1]) < terms)
    data = {
        "design": composition.design,
        "priors": composition.priors.reshape(-1, 3),
        "mode": axes.mode.ravel(),
        "basis": block_diag(*axes.basis),
        "follows_precision": follows_precision.ravel(),
        "own_precision": np.repeat(places[:, -1], places.shape[1]),
        "precision_places": places[:, -1],
    }
    names = ("share_places", "none_places", "all_places")
    data |= zip(names, np.split(places[:, :-1].T, 3), strict=True)
    data |= composition.outcomes._asdict()
    return Target(composition_graph, data, {"standard": np.zeros(axes.mode.size)})


def composition_graph(data: SimpleNamespace) -> None:
    """The share's axes narrow as the precision rises, which removes the funnel between them."""
    standard = pm.Flat("standard", shape=data.mode.shape)
    at_mode = data.mode[data.own_precision]
    own = at_mode + (pt.diagonal(data.basis) * standard)[data.own_precision]
    narrowing = 1 + data.follows_precision * ((1 + pt.exp(own)) / (1 + pt.exp(at_mode)) - 1)
    parameters = data.mode + (data.basis * (standard / pt.sqrt(narrowing))).sum(axis=1)
    pm.Deterministic("parameters", parameters)

    share, none, whole = (
        data.design @ parameters[places]
        for places in (data.share_places, data.none_places, data.all_places)
    )
    precision = pt.exp(parameters[data.precision_places])
    first, second = precision * pt.sigmoid(share), precision * pt.sigmoid(-share)
    normaliser = pt.gammaln(precision) - pt.gammaln(first) - pt.gammaln(second)
    parts = first * data.log_taken + second * data.log_left + data.some * normaliser
    log_total = pt.softplus(none + pt.softplus(whole - none))
    outcomes = data.none * none + data.all * whole - (data.none + data.all + data.some) * log_total
    pm.Potential("likelihood", (parts + outcomes).sum())
    pm.Potential("prior", location_logp(parameters, data.priors))
    pm.Potential("jacobian", -0.5 * pt.log(narrowing).sum())


def composition_model(
    grades: Sequence[str],
    terms: Sequence[str],
    priors: Mapping[str, LocationPrior],
    centred: Array,
    shares: Array,
) -> pm.Model:
    """The model with each log's observed ``outcome[<grade>]`` and ``part[<grade>]``.

    Outcomes are 0 for a part, 1 for none and 2 for all, over the logs that still had lumber left.
    """
    tally = log_outcomes(shares)
    coords = {"log": range(len(centred)), "centred_term": terms, "grade": grades}
    with pm.Model(coords=coords, model=None) as model:
        predictors = pm.Data("predictors", centred, dims=("log", "centred_term"))
        left, expected = 1.0, []
        variables = [location_variable(variable_name(n), prior) for n, prior in priors.items()]
        size = len(variables) // (len(grades) - 1)
        for i, grade in enumerate(map(variable_name, grades[:-1])):
            *coefficients, log_precision = variables[i * size : (i + 1) * size]
            links = pt.dot(predictors, pt.stack(coefficients).reshape((3, -1)).T)
            chances = pt.special.softmax(links * np.array([0, 1, 1]), axis=1)
            taken = chances[:, 0] * pt.sigmoid(links[:, 0]) + chances[:, 2]
            expected.append(left * taken)
            left = left * (1 - taken)
            parted = np.flatnonzero(tally.some[:, i])
            offered = np.flatnonzero(tally.some[:, i] | tally.none[:, i] | tally.all[:, i])
            model.add_coords({f"{grade}_offered": offered, f"{grade}_parted": parted})
            if len(offered):
                pm.Categorical(
                    f"outcome[{grade}]",
                    logit_p=links[offered] * np.array([0, 1, 1]),
                    observed=(tally.none + 2 * tally.all)[offered, i],
                    dims=f"{grade}_offered",
                )
            if len(parted):
                pm.Beta(
                    f"part[{grade}]",
                    mu=pt.sigmoid(links[parted, 0]),
                    nu=pt.exp(log_precision),
                    observed=np.exp(tally.log_taken[parted, i]),
                    dims=f"{grade}_parted",
                )
        pm.Deterministic(
            "expected_shares", pt.stack([*expected, left], axis=1), dims=("log", "grade")
        )
    return model
