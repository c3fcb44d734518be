"""A tree equation by least squares, with the report that foresters expect."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmens.equations import forms
from bayesmens.equations.curves import Curves
from bayesmens.equations.data import (
    FelledTrees,
    as_regression,
    reference_size,
)
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.lookup import with_slenderness
from bayesmens.equations.point import PointEquation
from bayesmens.equations.variance_power import power_by_likelihood
from bayesmens.errors import DataError, check_choice
from bayesmens.inference.classical import Estimate, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.inference.display import format_number
from bayesmens.inference.linear import LeastSquares, Regression
from bayesmens.inference.priors import Normal, is_bounded
from bayesmens.tables.ranges import ranges_of
from bayesmens.tables.table import Array
from bayesmens.tables.units import UnitsLike

ESTIMATORS = ("wls", "gs", "ze")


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


@stored("equation_without_classical")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NoEstimates(PointEquation):
    """What least squares says of trees that only their priors make a fit of: NaN."""

    count: int

    @property
    def residual(self) -> tuple[float, float]:
        return math.nan, self.count - len(self.coefficient_rows)

    def location_variance(self, design: Array) -> Array:
        return np.full(design.shape[:-1], np.nan)

    def heading(self) -> list[str]:
        return [*self.model.outline()[:2], f"Least squares cannot fit these {self.count} trees"]


def point_estimates(
    model: EquationDescription, trees: FelledTrees, regression: Regression
) -> PointEquation:
    """What goes beside a posterior: least squares, unless only the priors make a fit possible."""
    try:
        return fit_classical(model, trees, "wls", regression)
    except DataError:
        if not model.priors:
            raise
    rows = (*regression.terms, "sigma")
    return NoEstimates(
        estimates=estimate_table(dict.fromkeys(rows, Estimate(math.nan))),
        model=model,
        variance_power=model.fixed_power or 0.0,
        reference_size=reference_size(model, trees.predictors),
        ranges=ranges_of(with_slenderness(trees.predictors)),
        covariates=trees.covariates,
        count=len(trees.response),
    )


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
        covariates=trees.covariates,
    )


def has_normal_priors(regression: Regression) -> bool:
    """Whether some coefficients have priors, all of which are independent normal ones."""
    given = [prior for prior in regression.priors if prior is not None]
    are_plain = all(isinstance(prior, Normal) and not is_bounded(prior) for prior in given)
    return bool(given) and are_plain and not regression.joint_priors


def shrunk_estimates(regression: Regression, estimator: str) -> dict[str, Estimate]:
    """Each coefficient that has a normal prior, averaged with it by precision.

    ZE gives the estimate its squared standard error as variance; GS, the variance of its t.
    """
    fit = regression.least_squares
    if not has_normal_priors(regression):
        raise DataError(
            f"The {estimator.upper()} estimator needs a Normal prior on a coefficient, and takes "
            "no other kind, nor bounds."
        )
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
