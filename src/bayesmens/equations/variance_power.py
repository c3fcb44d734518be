"""Classical estimates of the power of size that the variance follows."""

import numpy as np

from bayesmens.equations import forms
from bayesmens.equations.data import FelledTrees, as_regression
from bayesmens.equations.description import EquationDescription
from bayesmens.errors import DataError
from bayesmens.inference.classical import Classical, Estimate, estimate_table
from bayesmens.inference.linear import Regression, least_squares
from bayesmens.tables.options import whole_number

_POWER_BOUNDS = (-3.0, 6.0)


def power_by_grouping(
    model: EquationDescription, trees: FelledTrees, groups: int | None
) -> Classical:
    """The slope of ln(mean squared error) on ln(mean size), over equal groups sorted by size."""
    count = len(trees.response)
    least = len(model.coefficient_rows(trees.covariates)) + 2
    if groups is None:
        groups = min(10, max(3, count // (2 * least)))
    groups = whole_number("groups", groups, at_least=3)
    if count < groups * least:
        raise DataError(
            f"Too few trees: {groups} groups of {least} need {groups * least}, not {count}."
        )
    size = forms.tree_size(model.equation_form, trees.predictors)
    parts = np.array_split(np.argsort(size, kind="stable"), groups)
    variances = [
        as_regression(model, trees.subset(part), power=0).least_squares.variance for part in parts
    ]
    if min(variances) == 0:
        raise DataError("One size group fits exactly, so its variance has no logarithm. Use fewer.")
    design = np.column_stack([np.ones(groups), np.log([size[part].mean() for part in parts])])
    line = least_squares(design, np.log(variances), ("level", "variance_power"), what="size groups")
    return Classical(estimates=estimate_table(line.estimates()).loc[["variance_power"]])


def power_by_likelihood(regression: Regression) -> Estimate:
    """The restricted maximum likelihood estimate of a regression's sampled power."""
    from scipy.optimize import minimize_scalar

    assert regression.power is not None
    log_size, df = regression.power.log_size, regression.least_squares.df
    if np.ptp(log_size) < 1e-9 or regression.least_squares.residual_ss == 0:
        raise DataError(
            "A variance power needs trees that differ in size and scatter about the curve."
        )

    def deviance(power: float) -> float:
        columns = np.column_stack([regression.design, regression.response])
        factor = np.linalg.qr(columns * np.exp(-power * log_size / 2)[:, None], mode="r")
        logs = np.log(np.abs(np.diag(factor)))
        return float(df * logs[-1] + logs[:-1].sum())

    power = minimize_scalar(deviance, bounds=_POWER_BOUNDS, method="bounded").x
    return Estimate(float(power), float(np.sqrt(2 / (log_size @ log_size))))
