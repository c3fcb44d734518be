"""Small areas in PyMC, for `to_pymc`."""

import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.linear.generative import add_regression
from bayesmens.surveys.small_areas.data import Areas, as_regression
from bayesmens.surveys.small_areas.description import DOMAIN_SD, SmallAreasDescription
from bayesmens.surveys.small_areas.means import domain_means


def areas_model(model: SmallAreasDescription, areas: Areas) -> pm.Model:
    """The plots' regression, and the ``domain_mean`` that follows from it."""
    coords = {"domain": areas.labels, "term": model.terms}
    with pm.Model(coords=coords, model=None) as generative:
        own = add_regression(as_regression(model, areas), model.response, row_dim="plot")
        means = domain_means(
            areas,
            pm.Data("known_means", areas.known_means, dims=("domain", "term")),
            pt.stack([own[term] for term in model.terms]),
            own[DOMAIN_SD] * own[f"{DOMAIN_SD}_z"],
            (own["sigma"], own[DOMAIN_SD]),
            pm.Normal("unseen_z", dims="domain"),
        )
        pm.Deterministic("domain_mean", means, dims="domain")
    return generative
