"""Grade yields in PyMC, for `to_pymc`. Each family's graphs are in its own module."""

import pymc as pm

from bayesmens.grades.classical import regress
from bayesmens.grades.composition import filled_priors
from bayesmens.grades.composition_graphs import composition_model
from bayesmens.grades.data import Logs
from bayesmens.grades.description import GradeDescription
from bayesmens.grades.normal import whiten
from bayesmens.grades.normal_graphs import normal_model


def grade_model(model: GradeDescription, logs: Logs) -> pm.Model:
    """The model with observed variables for every log."""
    regressions = regress(model, *logs)
    if model.family == "normal":
        whiten(regressions, model.priors)  # refuses an improper posterior
        return normal_model(regressions, model.priors, *logs)
    priors = filled_priors(model.priors, model.grades, model.predictors, logs.design)
    return composition_model(model.grades, priors, logs.design - logs.centre, logs.shares)
