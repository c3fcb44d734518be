"""Grade yields in PyMC, for `to_pymc`. Each family's graphs are in its own module."""

import pymc as pm

from bayesmens.errors import DataError
from bayesmens.grades.classical import regress
from bayesmens.grades.composition import filled_priors
from bayesmens.grades.composition_graphs import composition_model
from bayesmens.grades.data import Logs
from bayesmens.grades.description import AT_MEAN, GradeDescription
from bayesmens.grades.normal import whiten
from bayesmens.grades.normal_graphs import normal_model
from bayesmens.grades.prices import Prices


def grade_model(model: GradeDescription, logs: Logs, prices: Prices | None) -> pm.Model:
    """The model with observed variables for every log, and under ``prices`` each log's value."""
    regressions = regress(model, *logs)
    if model.family == "normal":
        whiten(regressions, model.priors)  # refuses an improper posterior
        generative = normal_model(regressions, model.priors, *logs)
    else:
        priors = filled_priors(model.priors, model.grades, model.predictors, logs.design)
        terms, centred = (AT_MEAN, *model.predictors), logs.design - logs.centre
        generative = composition_model(model.grades, terms, priors, centred, logs.shares)
    if prices is not None:
        if prices.values.shape[:2] != (1, 1):
            raise DataError("to_pymc takes one list of fixed prices.")
        with generative:
            by_grade = pm.Data("prices", prices.values[0, 0], dims="grade")
            pm.Deterministic("value", generative["expected_shares"] @ by_grade, dims="log")
    return generative
