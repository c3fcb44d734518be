"""A tree equation by least squares, with the report that foresters expect."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmens.equations import forms
from bayesmens.equations.conversion import response_factor, size_factors
from bayesmens.equations.curves import Curves
from bayesmens.equations.data import (
    FelledTrees,
    as_regression,
    coefficient_rows,
    read_predictors,
    reference_size,
    with_covariates,
)
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.lookup import LookupTable, lookup_table, with_slenderness
from bayesmens.equations.prediction import warn_if_not_positive
from bayesmens.equations.variance_power import power_by_likelihood
from bayesmens.errors import DataError, check_choice
from bayesmens.inference.classical import Classical, Estimate, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.inference.covariates import Covariate, covariate_values
from bayesmens.inference.display import format_number
from bayesmens.inference.linear import LeastSquares, Regression
from bayesmens.inference.prediction import TARGETS, PredictionTarget, prediction_rows, row_index
from bayesmens.inference.priors import Normal
from bayesmens.tables.ranges import Ranges, ranges_of, warn_if_outside
from bayesmens.tables.table import Array, Table, TableLike
from bayesmens.tables.units import UnitsLike

ESTIMATORS = ("wls", "gs", "ze")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PointEquation(Classical):
    """An equation's point estimates, and the classical predictions that follow from them."""

    model: EquationDescription
    variance_power: float
    reference_size: float
    ranges: Ranges
    covariates: tuple[Covariate, ...] = ()

    @property
    def form(self) -> forms.Form:
        """The model's form, with a further term for each of the covariates'."""
        return with_covariates(self.model.equation_form, self.covariates)

    @property
    def coefficient_rows(self) -> tuple[str, ...]:
        """The name of each of the `form`'s coefficients."""
        return coefficient_rows(self.model.equation_form, self.covariates)

    @property
    def coefficients(self) -> Array:
        """The estimates of the `form`'s coefficients."""
        return self.estimates.loc[list(self.coefficient_rows), "estimate"].to_numpy()

    @property
    def residual(self) -> tuple[float, float]:
        """The residual variance, and its degrees of freedom."""
        raise NotImplementedError

    def location_variance(self, design: Array) -> Array:
        """The variance of the estimated line, at each row of a design matrix."""
        raise NotImplementedError

    def predict(self, new: TableLike, *, target: PredictionTarget = "new") -> Classical:
        """Predictions with a prediction interval ("new") or a confidence one ("mean", "median").

        For log and square-root forms "new" and "median" are plain back-transforms, and "mean"
        is corrected for their bias. The GS and ZE estimators give no intervals.
        """
        table = self.model.table(new)
        trees = self.read_trees(table)
        warn_if_outside(self.ranges, trees, table)
        warn_if_not_positive(self.model, self._location(trees), table)
        return self.predict_checked(table, trees, target)

    def table(
        self,
        dbh: ArrayLike,
        height: ArrayLike | None = None,
        *,
        target: PredictionTarget = "mean",
        prob: float = 0.95,
        at: Mapping[str, object] | None = None,
    ) -> LookupTable:
        """A volume or biomass table by dbh and height. ``at`` fixes any further predictor."""

        def summary(table: Table, trees: forms.Trees) -> pd.DataFrame:
            return self.predict_checked(table, trees, target).summary(prob)

        def location(table: Table, trees: forms.Trees) -> Array:
            return self._location(trees)

        return lookup_table(self, summary, location, dbh, height, at, target, prob)

    def read_trees(self, table: Table) -> dict[str, Array]:
        """The predictors and covariates of trees to predict."""
        predictors = read_predictors(self.model.equation_form, table)
        return predictors | covariate_values(self.covariates, table)

    def point_curve(self, units: UnitsLike, *, with_scatter: bool = False) -> Curves:
        """The point estimates as one curve in ``units``. With no scatter its mean is its median."""
        variance, _ = self.residual
        return Curves(
            form=self.form,
            coefficients=self.coefficients[:, None],
            sigma=np.array([math.sqrt(variance) if with_scatter else 0.0]),
            power=self.variance_power,
            reference_size=self.reference_size,
            input_factors=size_factors(units, self.model.units),
            output_factor=response_factor(self.model, units),
        )

    def draw_independently(
        self, trees: forms.Trees, units: UnitsLike, rng: np.random.Generator
    ) -> Array:
        """A new response for each tree, in ``units``, with no error shared between trees."""
        form, factors = self.form, size_factors(units, self.model.units)
        own = {name: trees[name] * factors.get(name, 1) for name in form.predictors}
        variance = self._scatter(own) + self.location_variance(forms.design_matrix(form, own))
        drawn = rng.normal(self._location(own), np.sqrt(variance))
        return response_factor(self.model, units) * forms.back_transformed(form, drawn)

    def _location(self, trees: forms.Trees) -> Array:
        design = forms.design_matrix(self.form, trees)
        return design @ self.coefficients + forms.offset_values(self.form, trees)

    def _scatter(self, trees: forms.Trees) -> Array:
        variance, _ = self.residual
        size = forms.tree_size(self.form, trees) / self.reference_size
        return variance * size**self.variance_power

    @property
    def _has_intervals(self) -> bool:
        return True

    def predict_checked(self, table: Table, trees: forms.Trees, target: str) -> Classical:
        """`predict`, for trees that have been read and warned of."""
        check_choice("target", target, TARGETS)
        form, location, scatter = self.form, self._location(trees), self._scatter(trees)
        _, df = self.residual
        variance = self.location_variance(forms.design_matrix(form, trees))
        if target == "new":
            variance += scatter
        is_mean = target == "mean"
        estimate = forms.response_mean(form, location, scatter * is_mean)
        # The delta method. A mean also depends on s², whose variance is 2σ⁴/df.
        slopes: dict[str, tuple[Any, Any]] = {
            "identity": (1.0, 0.0),
            "log": (estimate, estimate / 2),
            "sqrt": (2 * location, 1.0),
        }
        by_location, by_scatter = slopes[form.transform]
        sd = np.sqrt(by_location**2 * variance + is_mean * 2 * (by_scatter * scatter) ** 2 / df)
        columns = {
            "estimate": estimate,
            "sd": sd if self._has_intervals else np.nan,
            "df": float(df),
            "interval": "t" if form.transform == "identity" else form.transform,
        }
        index = row_index(prediction_rows(table.index), [self.model.response])
        return Classical(estimates=pd.DataFrame(columns, index=index))


@stored("equation_classical")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EquationClassical(PointEquation):
    """The least-squares fit of a `TreeEquation`.

    Attributes
    ----------
    furnival
        Furnival's index: the residual SD brought to the response's scale. The lowest is best.
    ranges
        The least and greatest value of each predictor.
    """

    estimator: str
    least_squares: LeastSquares
    total_ss: float
    furnival: float

    @property
    def residual(self) -> tuple[float, float]:
        return self.least_squares.variance, self.least_squares.df

    def location_variance(self, design: Array) -> Array:
        return self.least_squares.variance * self.least_squares.leverage(design)

    def point_curve(self, units: UnitsLike, *, with_scatter: bool = False) -> Curves:
        """The least-squares curve, whichever the estimator."""
        curve = super().point_curve(units, with_scatter=with_scatter)
        return replace(curve, coefficients=self.least_squares.coefficients[:, None])

    @property
    def _has_intervals(self) -> bool:
        return self.estimator == "wls"

    @property
    def anova(self) -> pd.DataFrame:
        """The analysis of variance, weighted, and about the mean if the form has an intercept."""
        from scipy.special import fdtrc

        fit, terms = self.least_squares, len(self.form.terms)
        table = pd.DataFrame(
            {
                "df": [terms, fit.df, terms + fit.df],
                "sum_of_squares": [self.total_ss - fit.residual_ss, fit.residual_ss, self.total_ss],
            },
            index=pd.Index(["regression", "residual", "total"], name="source"),
        )
        table["mean_square"] = (table["sum_of_squares"] / table["df"].replace(0, np.nan)).iloc[:2]
        table["f"] = table["mean_square"].iloc[:1] / fit.variance
        return table.assign(p_value=fdtrc(terms, fit.df, table["f"]))

    @property
    def adjusted_r2(self) -> float:
        """Adjusted R², on the scale of the regression."""
        fit = self.least_squares
        total_df = fit.count - self.model.equation_form.intercept
        return 1 - fit.variance * total_df / self.total_ss if self.total_ss else np.nan

    def heading(self) -> list[str]:
        return [
            *self.model.outline()[:2],
            f"{self.estimator.upper()} on {self.least_squares.count} trees: adjusted R² "
            f"{self.adjusted_r2:.4f}, Furnival index {self.furnival:.4g}",
            self.anova.to_string(float_format=format_number, na_rep=""),
        ]


def fit_classical(
    model: EquationDescription,
    trees: FelledTrees,
    estimator: str,
    regression: Regression | None = None,
) -> EquationClassical:
    """Least squares on checked trees; ``regression`` saves building theirs again."""
    estimator = estimator.lower() if isinstance(estimator, str) else estimator
    check_choice("estimator", estimator, ESTIMATORS)
    form, power, power_row = model.equation_form, model.fixed_power, {}
    if power is None:
        power_row = {"variance_power": power_by_likelihood(as_regression(model, trees))}
        power, regression = power_row["variance_power"].estimate, None
    regression = regression or as_regression(model, trees, power=power)
    fit, response = regression.least_squares, regression.response
    weights = np.ones(fit.count) if regression.weights is None else regression.weights
    centre = np.average(response, weights=weights) if form.intercept else 0
    # Furnival's index divides s by the geometric mean of d(weighted response)/dy.
    log_slope = np.mean(forms.log_jacobian(form, trees.response) + np.log(weights) / 2)
    rows = fit.estimates() | power_row
    if estimator != "wls":
        rows |= shrunk_estimates(regression, estimator)
    return EquationClassical(
        estimates=estimate_table(rows),
        model=model,
        estimator=estimator,
        least_squares=fit,
        total_ss=float(weights @ (response - centre) ** 2),
        furnival=float(fit.sigma * np.exp(-log_slope)) if np.isfinite(log_slope) else np.nan,
        variance_power=power,
        reference_size=reference_size(model, trees.predictors),
        ranges=ranges_of(with_slenderness(trees.predictors)),
    )


def shrunk_estimates(regression: Regression, estimator: str) -> dict[str, Estimate]:
    """Each coefficient that has a normal prior, averaged with it by precision.

    ZE gives the estimate its squared standard error as variance; GS, the variance of its t.
    """
    fit = regression.least_squares
    if not any(regression.priors) or not all(
        isinstance(p, Normal | None) for p in regression.priors
    ):
        raise DataError(f"The {estimator.upper()} estimator needs a Normal prior on a coefficient.")
    if estimator == "gs" and fit.df <= 2:
        raise DataError(f"Too few trees: the GS estimator needs at least {len(fit.terms) + 3}.")
    variances = fit.standard_errors**2 * (fit.df / (fit.df - 2) if estimator == "gs" else 1)
    rows = {}
    for k, prior in enumerate(regression.priors):
        if isinstance(prior, Normal):
            share = variances[k] / (variances[k] + prior.sd**2)
            estimate = share * prior.mean + (1 - share) * fit.coefficients[k]
            rows[fit.terms[k]] = Estimate(estimate, prior.sd * np.sqrt(share))
    return rows
