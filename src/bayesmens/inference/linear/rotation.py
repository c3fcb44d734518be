"""Coordinates in which a regression's coefficients are independent, given σ."""

from dataclasses import dataclass

import numpy as np

from bayesmens.inference.linear.regression import Regression
from bayesmens.inference.priors import location_table, scale_table
from bayesmens.tables.table import Array

_MODE_ITERATIONS = 30


@dataclass(frozen=True, eq=False)
class Rotation:
    """β = β̂ + basis · v, where the likelihood of v is N(0, σ²I).

    Under normal priors vᵢ has the prior N(pullᵢ / precisionᵢ, 1 / precisionᵢ), and is flat where
    the precision is zero. A Student-t prior is stood in for by the normal that matches it at the
    posterior mode. ``sigma`` is near the mode too.
    """

    basis: Array
    precision: Array
    pull: Array
    sigma: float

    def conditional(self, sigma: Array | float) -> tuple[Array, Array]:
        """The mean and SD of v given σ; the last axis is v's."""
        total = self.precision + np.asarray(sigma)[..., None] ** -2.0
        return self.pull / total, total**-0.5


def rotate(regression: Regression) -> Rotation:
    """Diagonalise the likelihood and the priors together, climbing from least squares."""
    fit = regression.least_squares
    mean, inverse_scale, df = location_table(regression.priors).T
    shape, scale, _, _ = scale_table([regression.sigma_prior])[0]
    coefficients, sigma = fit.coefficients, fit.sigma
    for _ in range(_MODE_ITERATIONS if inverse_scale.any() else 1):
        squared = ((coefficients - mean) * inverse_scale) ** 2
        softening = np.divide(df + 1, df + squared, out=np.ones_like(df), where=df > 0)
        weight = inverse_scale * np.sqrt(softening)
        left, singular, right = np.linalg.svd(weight[:, None] * fit.inverse_root)
        singular[np.count_nonzero(weight) :] = 0
        pull = singular * (left.T @ (weight * (mean - fit.coefficients)))
        rotation = Rotation(fit.inverse_root @ right.T, singular**2, pull, sigma)
        centre, spread = rotation.conditional(sigma)
        coefficients = fit.coefficients + rotation.basis @ centre
        squares = fit.residual_ss + centre @ centre + spread @ spread + 2 * scale
        sigma = float(np.sqrt(squares / (fit.count + 2 * shape)))
        if not df.any() and abs(sigma / rotation.sigma - 1) < 0.01:
            break
    return Rotation(rotation.basis, rotation.precision, rotation.pull, sigma)
