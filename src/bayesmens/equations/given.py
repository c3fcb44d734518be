"""An equation with no felled trees: published coefficients, with whatever errors are known."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.equations import forms
from bayesmens.equations.checks import warn_of_sizes
from bayesmens.equations.curves import Curves
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.fit import EquationFit
from bayesmens.equations.point import PointEquation
from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.classical import Estimate, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.tables.options import number
from bayesmens.tables.ranges import Ranges
from bayesmens.tables.table import Array, Table
from bayesmens.tables.units import UnitsLike

_ROUNDING = 1e-8  # of a correlation


@stored("given_classical")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GivenClassical(PointEquation):
    """The given numbers, whose intervals are normal ones. A ``sigma`` of zero is unknown."""

    covariance: Array
    sigma: float
    corrected: bool

    @property
    def coefficients(self) -> Array:
        return super().coefficients - self.correction

    @property
    def correction(self) -> Array:
        """The part of each given coefficient that turns the median tree into the mean one."""
        shift = np.zeros(len(self.covariance))
        if self.corrected and self.model.equation_form.transform == "log":
            shift[0] = self.sigma**2 / 2
        return shift

    @property
    def residual(self) -> tuple[float, float]:
        return self.sigma**2, math.inf

    def location_variance(self, design: Array) -> Array:
        return np.maximum(((design @ self.covariance) * design).sum(axis=-1), 0)

    def heading(self) -> list[str]:
        return [*self.model.outline(), "From given coefficients"]


@stored("given_equation")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GivenEquation(EquationFit):
    """An equation from `TreeEquation.from_coefficients` or `form_factor`.

    It goes wherever a fit goes, but carries only the errors that it was given: `errors_left_out`
    names the others.
    """

    classical: GivenClassical

    @property
    def has_coefficient_error(self) -> bool:
        return bool(self.classical.covariance.any())

    @property
    def has_scatter(self) -> bool:
        return self.classical.sigma > 0

    def errors_left_out(self) -> list[str]:
        left_out = []
        if not self.has_coefficient_error:
            left_out.append("Error in the equation's coefficients, which are taken as exact.")
        if not self.has_scatter:
            left_out.append("The scatter of single trees about the equation, which was not given.")
            if self._is_transformed and not self.classical.corrected:
                left_out.append(
                    "The bias of undoing the equation's transformation, which makes means too low."
                )
        return left_out

    def curves(self, units: UnitsLike | None = None) -> Curves:
        curves = super().curves(units)
        coefficients = curves.coefficients - self.classical.correction[:, None]
        return replace(curves, coefficients=coefficients)

    def has_heavy_predictions(self) -> bool:
        return False

    def without_data(self) -> Self:
        return self

    def loo(self) -> Any:
        raise DataError("An equation from given coefficients has no trees to leave out.")

    @property
    def can_replicate(self) -> bool:
        return False

    def _free_variables(self) -> Mapping[str, xr.DataArray]:
        return {}

    def suspects(self) -> pd.DataFrame:
        raise DataError("An equation from given coefficients has no trees to suspect.")

    def _warn_of_trees(self, table: Table, trees: forms.Trees) -> None:
        """It may have no ranges, which would otherwise catch a height of 999."""
        warn_of_sizes(self.model, table, trees)
        super()._warn_of_trees(table, trees)

    def problems(self) -> list[str]:
        return []  # its draws are independent, and come from no sampler

    def heading(self) -> list[str]:
        lines = self.classical.heading()
        if self._is_transformed and self.classical.corrected:
            lines.append("  They already give the mean tree, so no bias is corrected.")
        elif self._is_transformed and self.has_scatter:
            lines.append("  They give the median tree, and means are corrected for that.")
        return [*lines, *(f"  Not counted: {text}" for text in self.errors_left_out())]

    def printed_table(self) -> pd.DataFrame:
        return self.classical.summary()

    @property
    def _is_transformed(self) -> bool:
        return self.model.equation_form.transform != "identity"


def given_equation(
    model: EquationDescription,
    coefficients: Mapping[str, float],
    sigma: float | None,
    covariance: ArrayLike | None,
    corrected: bool,
    ranges: Mapping[str, Sequence[float]] | None,
    run: Run,
) -> GivenEquation:
    """Check the given numbers, and make draws that have exactly their means and covariance."""
    _refuse_what_needs_trees(model)
    names = model.equation_form.coefficients
    means = _checked_coefficients(model, coefficients)
    matrix = _checked_covariance(covariance, names, tuple(coefficients))
    scatter = 0.0 if sigma is None else number("sigma", sigma, at_least=0)
    _check_corrected(model, corrected, scatter)
    errors = np.sqrt(np.diag(matrix))
    rows = dict(zip(names, map(Estimate, means, errors), strict=True))
    draws = dict(zip(names, means[:, None] + _deviations(matrix, run), strict=True))
    variables = {name: quantity(values.reshape(run.shape)) for name, values in draws.items()}
    variables["sigma"] = quantity(np.full(run.shape, scatter), hidden=not scatter)
    if scatter:
        rows["sigma"] = Estimate(scatter, 0.0)
    classical = GivenClassical(
        estimates=estimate_table(rows),
        model=model,
        variance_power=model.fixed_power or 0.0,
        reference_size=1.0,
        ranges=_checked_ranges(model, ranges),
        covariance=matrix,
        sigma=scatter,
        corrected=bool(corrected),
    )
    return GivenEquation(model=model, run=run, posterior=xr.Dataset(variables), classical=classical)


def _refuse_what_needs_trees(model: EquationDescription) -> None:
    asked = {
        "group": model.group is not None,
        "covariates": bool(model.covariates),
        "priors": bool(model.priors),
        "exclude": bool(model.exclude),
        "family='student_t'": model.family != "normal",
        "variance_power='sampled'": model.fixed_power is None,
    }
    if unserved := [option for option, is_asked in asked.items() if is_asked]:
        raise DataError(
            f"An equation from given coefficients cannot have {listing(unserved)}: "
            "that needs felled trees to fit."
        )


def _checked_coefficients(model: EquationDescription, given: object) -> Array:
    form = model.equation_form
    equation = forms.formula(form, model.response)
    if not isinstance(given, Mapping):
        raise DataError(f"Give the coefficients of {equation} as a dict by name, not {given!r}.")
    for name in given:
        check_choice("coefficient", name, form.coefficients)
    if missing := [name for name in form.coefficients if name not in given]:
        raise DataError(f"{equation} needs a value for {listing(missing)}.")
    return np.array([number(name, given[name]) for name in form.coefficients])


def _checked_covariance(given: Any, names: tuple[str, ...], written: tuple[str, ...]) -> Array:
    size = len(names)
    if given is None:
        return np.zeros((size, size))
    wanted = f"covariance must be a {size} × {size} matrix of numbers, for {listing(names)}"
    if isinstance(given, pd.DataFrame) and set(given.columns) == set(given.index) == set(names):
        given = given.loc[list(names), list(names)]
    elif written != names:
        raise DataError(f"With a covariance, give the coefficients in its order: {listing(names)}.")
    try:
        matrix = np.atleast_2d(np.array(given, dtype=float))
    except (TypeError, ValueError):
        raise DataError(f"{wanted}.") from None
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise DataError(f"{wanted}. Standard errors alone lack the correlations, which are strong.")
    correlation, _ = _correlation(matrix)
    if not np.allclose(correlation, correlation.T, rtol=0, atol=_ROUNDING):
        raise DataError("covariance must be symmetric.")
    if np.diag(matrix).min() < 0 or np.linalg.eigvalsh(correlation).min() < -_ROUNDING:
        raise DataError(
            "covariance gives some trees a negative variance. Is an entry mistyped, or rounded "
            "to too few digits?"
        )
    return matrix


def _check_corrected(model: EquationDescription, corrected: object, sigma: float) -> None:
    if not isinstance(corrected, bool | np.bool_):
        raise DataError(f"corrected must be True or False, not {corrected!r}.")
    form = model.equation_form
    is_constant = form.transform == "log" and form.intercept and not model.fixed_power
    if corrected and sigma and form.transform != "identity" and not is_constant:
        raise DataError(
            "A correction can be undone only in the intercept of a log form with a constant "
            "variance. Give the uncorrected coefficients, or leave out sigma."
        )


def _checked_ranges(model: EquationDescription, given: object) -> Ranges:
    predictors = model.equation_form.predictors
    ranges = dict.fromkeys(predictors, (-math.inf, math.inf)) | {"dbh": (0.0, math.inf)}
    if not isinstance(given, Mapping | None):
        raise DataError(f"ranges must be a dict such as {{'dbh': (5, 60)}}, not {given!r}.")
    for name, limits in (given or {}).items():
        check_choice("predictor in ranges:", name, predictors)
        if np.shape(limits) != (2,):
            raise DataError(f"The range of {name} must be its least and greatest value.")
        low = number(f"The least {name}", limits[0])
        ranges[name] = (low, number(f"The greatest {name}", limits[1], above=low))
    return ranges


def _correlation(covariance: Array) -> tuple[Array, Array]:
    """The matrix on a scale that no unit affects, and the SDs that it was divided by."""
    sds = np.sqrt(np.abs(np.diag(covariance)))
    divisors = np.where(sds > 0, sds, 1)
    return covariance / np.outer(divisors, divisors), sds


def _deviations(covariance: Array, run: Run) -> Array:
    """Normal draws with axes (coefficient, sample), whose own mean and covariance are exact."""
    count, size = run.samples, len(covariance)
    if count <= size:
        raise DataError(f"{size} coefficients need more than {count} draws.")
    noise = run.rng("given").standard_normal((size, count))
    noise -= noise.mean(axis=1, keepdims=True)
    noise = np.linalg.solve(np.linalg.cholesky(noise @ noise.T / count), noise)
    correlation, sds = _correlation(covariance)
    variances, axes = np.linalg.eigh(correlation)
    return sds[:, None] * (axes * np.sqrt(np.maximum(variances, 0))) @ noise
