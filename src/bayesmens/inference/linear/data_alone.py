"""What a regression's rows say of its coefficients without their priors.

That is generalised least squares, with the scales and any power at their posterior medians.
"""

import numpy as np

from bayesmens.inference.linear.approximation import approximate
from bayesmens.inference.linear.effects import integrate_effects, products_at
from bayesmens.inference.linear.least_squares import undetermined, unit_columns
from bayesmens.inference.linear.mixed import Absorber
from bayesmens.inference.linear.regression import Regression, RegressionDraws
from bayesmens.tables.table import Array


def data_alone(regression: Regression, draws: RegressionDraws) -> tuple[Array, Array]:
    """Estimates and standard errors; NaN where the rows cannot give one."""
    if regression.is_plain:
        return regression.least_squares.coefficients, regression.least_squares.standard_errors
    return (_from_products if regression.is_compact else _from_rows)(regression, draws)


def _from_products(regression: Regression, draws: RegressionDraws) -> tuple[Array, Array]:
    fit, sigma = regression.least_squares, np.median(draws.sigma)
    power = None if draws.power is None else float(np.median(draws.power))
    products = products_at(regression, regression.stacked_rows(fit.inverse_root), power)
    if draws.group_sds is not None:
        products, _ = integrate_effects(products, np.median(draws.group_sds, (0, 1)) / sigma)
    pooled = products.sum(axis=0)
    covariance = np.linalg.inv(pooled[:-1, :-1])
    estimates = fit.coefficients + fit.inverse_root @ covariance @ pooled[:-1, -1]
    variances = np.diag(fit.inverse_root @ covariance @ fit.inverse_root.T)
    return estimates, sigma * np.sqrt(variances)


def _from_rows(regression: Regression, draws: RegressionDraws) -> tuple[Array, Array]:
    sigma = float(np.median(draws.sigma))
    weights = regression.weights_at(0.0 if draws.power is None else float(np.median(draws.power)))
    inflation = 1.0
    if (df := regression.error_df) is not None and regression.has_least_squares:
        weights = weights * approximate(regression.without_priors()).trust
        inflation = np.sqrt((df + 3) / (df + 1))  # weights overstate a t's information
    sds = np.empty(0) if draws.group_sds is None else np.median(draws.group_sds, (0, 1))
    columns = np.column_stack([regression.design, regression.response])
    left = Absorber(regression, weights, sds / sigma).residuals(columns)
    lengths = np.linalg.norm(left[:, :-1], axis=0)
    lengths[undetermined(regression.weighted(regression.design))] = np.nan
    solver = np.linalg.pinv(unit_columns(left[:, :-1]), rtol=1e-10) / lengths[:, None]
    return solver @ left[:, -1], inflation * sigma * np.linalg.norm(solver, axis=1)
