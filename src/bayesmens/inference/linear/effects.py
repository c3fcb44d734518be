"""The algebra of group effects: integrating them out, and drawing them given everything else.

It works on `Regression.group_products`: for each group, the cross-products of the columns
[effects, design, residual]. The NUTS and Gibbs kernels have their own, to stay independent.
"""

import numpy as np

from bayesmens.inference.linear.regression import Regression, RegressionDraws
from bayesmens.inference.samples import batches
from bayesmens.tables.table import Array


def integrate_effects(products: Array, ratios: Array) -> tuple[Array, Array]:
    """The other columns' generalised cross-products, and the log determinant that the effects add.

    ``ratios`` has each effect's SD over sigma, along its last axis. Leading axes broadcast.
    """
    effects = ratios.shape[-1]
    precision = _standard_precision(products[..., :effects, :effects], ratios)
    across = ratios[..., None] * products[..., :effects, effects:]
    absorbed = across.mT @ np.linalg.solve(precision, across)
    return products[..., effects:, effects:] - absorbed, np.linalg.slogdet(precision)[1]


def draw_effects(regression: Regression, draws: RegressionDraws, rng: np.random.Generator) -> Array:
    """The effects, with axes (chain, draw, group, effect): they are normal given the rest."""
    assert draws.group_sds is not None
    effects = len(regression.group_priors)
    sigma = draws.sigma.ravel()
    sds = draws.group_sds.reshape(-1, effects)
    to_residual = residual_weights(regression, draws)
    rows = regression.stacked_rows(np.eye(len(regression.terms)))
    products = regression.group_products(rows)[None, :, :effects]
    result = np.empty((len(sigma), products.shape[1], effects))
    for at in batches(len(sigma), products.size):
        if draws.power is not None:
            powers = draws.power.ravel()[at]
            products = np.stack([products_at(regression, rows, p)[:, :effects] for p in powers])
        ratios = (sds[at] / sigma[at, None])[:, None]
        precision = _standard_precision(products[..., :effects], ratios)
        score = ratios[..., None] * (products[..., effects:] @ to_residual[at, None, :, None])
        score /= sigma[at, None, None, None]
        noise = rng.standard_normal(score.shape)
        if effects == 1:
            standard = score / precision + noise / np.sqrt(precision)
        else:
            standard = np.linalg.solve(precision, score + np.linalg.cholesky(precision) @ noise)
        result[at] = standard[..., 0] * sds[at, None]
    return result.reshape(*draws.sigma.shape, -1, effects)


def level_effects(counts: Array, sums: Array, sigma: Array, sd: Array) -> tuple[Array, Array]:
    """The mean and variance of effects on the intercept alone, in closed form.

    From each group's number of rows, which may be zero, and the sum of their residuals.
    """
    between = sd**2
    variance = between / (1 + counts * between / sigma**2)
    return variance / sigma**2 * sums, variance


def products_at(regression: Regression, rows: Array, power: float | None) -> Array:
    """The groups' cross-products of ``rows``, weighted for a value of a sampled variance power."""
    if regression.power is not None and power is not None:
        rows = rows * np.exp(-0.5 * power * regression.power.log_size)[:, None]
    return regression.group_products(rows)


def residual_weights(regression: Regression, draws: RegressionDraws) -> Array:
    """For each sample, what takes the columns [design, least-squares residual] to its residual."""
    coefficients = draws.coefficients.reshape(draws.sigma.size, -1)
    shifts = coefficients - regression.centre
    return np.column_stack([-shifts, np.ones(len(shifts))])


def _standard_precision(products: Array, ratios: Array) -> Array:
    """In units of each effect's SD the precision is I + …, which stays sound as an SD nears 0."""
    return np.eye(ratios.shape[-1]) + ratios[..., :, None] * products * ratios[..., None, :]
