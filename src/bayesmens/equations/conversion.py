"""An equation in other units."""

import math

import numpy as np

from bayesmens.equations.description import EquationDescription
from bayesmens.equations.forms import Form, Term
from bayesmens.errors import DataError
from bayesmens.tables.table import Array
from bayesmens.tables.units import UnitsLike, conversion


def size_factors(source: UnitsLike, target: UnitsLike) -> dict[str, float]:
    """The factors for dbh and height, where they are not 1."""
    factors = {name: conversion(name, source, target) for name in ("dbh", "height")}
    return {name: factor for name, factor in factors.items() if factor != 1}


def response_factor(model: EquationDescription, units: UnitsLike) -> float:
    """The factor that takes the model's response to other units."""
    possible = [model.response_measure] if model.response_measure else ["volume", "biomass"]
    factors = {conversion(measure, model.units, units) for measure in possible}
    if len(factors) > 1:
        raise DataError(
            f"To convert {model.response!r} to other units, say what it is: fit the TreeEquation "
            "with measure='volume' or measure='biomass'."
        )
    return factors.pop()


def sigma_factor(model: EquationDescription, units: UnitsLike) -> float:
    """The factor that takes sigma to other units, under a fixed variance power."""
    factors = size_factors(units, model.units)
    size = factors.get("dbh", 1) ** 2
    if "height" in model.equation_form.predictors:
        size *= factors.get("height", 1)
    return _transformed_factor(model, units) * size ** ((model.fixed_power or 0) / 2)


def coefficients_in(
    model: EquationDescription, form: Form, coefficients: Array, units: UnitsLike
) -> Array:
    """Draws with axes (coefficient, sample), as they would be had the trees been in ``units``."""
    factors = size_factors(units, model.units)

    def factor(term: Term) -> float:
        return math.prod(factors.get(name, 1) ** power for name, power in term.powers.items())

    response = response_factor(model, units)
    scale = _transformed_factor(model, units)
    constant = np.full(
        coefficients.shape[1], math.log(response) if form.transform == "log" else 0.0
    )
    result = coefficients * scale
    for slope, term in zip(result[int(form.intercept) :], form.terms, strict=True):
        if term.log:
            constant += slope * math.log(factor(term))
        else:
            slope *= factor(term)
    offset_scale = 1.0
    if form.offset is not None:
        offset_scale = scale if form.offset.log else scale * factor(form.offset)
        constant += math.log(factor(form.offset)) * form.offset.log
    if not math.isclose(offset_scale, 1) or (constant.any() and not form.intercept):
        raise DataError("This form is a different model in other units: it cannot be converted.")
    result[0] += constant
    return result


def _transformed_factor(model: EquationDescription, units: UnitsLike) -> float:
    response = response_factor(model, units)
    factors = {"identity": response, "sqrt": math.sqrt(response), "log": 1.0}
    return factors[model.equation_form.transform]
