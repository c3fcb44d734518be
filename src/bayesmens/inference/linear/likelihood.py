"""A regression's likelihood at each of its draws: row by row, or group by group."""

import math

import numpy as np

from bayesmens.inference.linear.effects import integrate_effects, products_at, residual_weights
from bayesmens.inference.linear.regression import Regression, RegressionDraws
from bayesmens.inference.samples import batches
from bayesmens.tables.table import Array


def row_means(regression: Regression, draws: RegressionDraws) -> Array:
    """With axes (chain, draw, row), and with the effects of each row's groups."""
    means = draws.coefficients @ regression.design.T
    for factor, effects in zip(regression.factors, draws.factor_effects, strict=True):
        for k, loadings in enumerate((regression.design @ factor.directions).T):
            means += effects[..., factor.codes, k] * loadings
    return means


def row_variances(regression: Regression, draws: RegressionDraws) -> Array:
    """Of the errors about `row_means`; for Student-t errors, their squared scales."""
    variance = draws.sigma[..., None] ** 2
    if regression.weights is not None:
        variance = variance / regression.weights
    if regression.power is not None and draws.power is not None:
        variance = variance * np.exp(draws.power[..., None] * regression.power.log_size)
    return variance


def row_log_likelihood(regression: Regression, draws: RegressionDraws) -> Array:
    """With axes (chain, draw, row), given any effects."""
    residuals = regression.response - row_means(regression, draws)
    variance = row_variances(regression, draws)
    if regression.error_df is None:
        return normal_log_density(residuals, variance)
    return student_t_log_density(residuals, variance, regression.error_df)


def group_log_likelihood(regression: Regression, draws: RegressionDraws) -> Array:
    """With axes (chain, draw, group), for one factor and normal errors: its effects integrate."""
    groups = regression.groups
    assert groups is not None and draws.group_sds is not None
    sigma = draws.sigma.reshape(-1, 1)
    ratios = draws.group_sds.reshape(len(sigma), -1) / sigma
    to_residual = residual_weights(regression, draws)
    rows = regression.stacked_rows(np.eye(len(regression.terms)))
    products = regression.group_products(rows)
    deviance = np.bincount(groups.codes, minlength=groups.count) * np.log(2 * np.pi * sigma**2)
    if regression.weights is not None:
        deviance -= np.bincount(groups.codes, np.log(regression.weights), groups.count)
    for at in batches(len(sigma), products.size):
        if regression.power is not None and draws.power is not None:
            powers = draws.power.ravel()[at]
            products = np.stack([products_at(regression, rows, power) for power in powers])
            log_sizes = np.bincount(groups.codes, regression.power.log_size, groups.count)
            deviance[at] += powers[:, None] * log_sizes
        integrated, log_determinant = integrate_effects(products, ratios[at, None])
        squares = np.einsum("sa,sjab,sb->sj", to_residual[at], integrated, to_residual[at])
        deviance[at] += squares / sigma[at] ** 2 + log_determinant
    return -0.5 * deviance.reshape(*draws.sigma.shape, -1)


def normal_log_density(residuals: Array, variance: Array) -> Array:
    """The log density of each residual."""
    return -0.5 * (residuals**2 / variance + np.log(2 * np.pi * variance))


def student_t_log_density(residuals: Array, squared_scale: Array, df: float) -> Array:
    """The log density of each residual."""
    constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2)
    spread = df * squared_scale
    return constant - 0.5 * (np.log(np.pi * spread) + (df + 1) * np.log1p(residuals**2 / spread))
