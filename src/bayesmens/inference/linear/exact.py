"""Independent draws from a regression's posterior.

All but one dimension integrates out in closed form. That one is a standard distribution when the
coefficients are flat, and is otherwise drawn by inverting its distribution function on a fine grid.
"""

from collections.abc import Callable

import numpy as np

from bayesmens.inference.linear.approximation import approximate
from bayesmens.inference.linear.regression import Regression, RegressionDraws
from bayesmens.inference.linear.rotation import rotate
from bayesmens.inference.priors import (
    HalfStudentT,
    StudentT,
    is_bounded,
    log_prior_density,
    scale_table,
)
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

# Offsets from a peak, in its widths: dense near it and reaching far into polynomial tails.
_OFFSETS = np.sinh(np.linspace(-14, 14, 2001))


def unserved_by_exact(regression: Regression) -> str | None:
    """The feature that leaves more than one dimension to integrate, if there is one."""
    if regression.groups is not None:
        return f"group effects among the {regression.what}"
    if regression.power is not None:
        return "a sampled variance power"
    if regression.error_df is not None:
        return "Student-t errors"
    if any(map(is_bounded, regression.priors)):
        return "a bounded or LogNormal prior on a coefficient"
    informative = [prior for prior in regression.priors if prior is not None]
    if not any(isinstance(prior, StudentT) for prior in informative):
        return None
    if len(informative) > 1 or isinstance(regression.sigma_prior, HalfStudentT):
        return "a Student-t prior together with another coefficient's prior or a half-t"
    if not regression.is_compact:
        return f"a Student-t prior with a LogNormal, or with so few {regression.what}"
    return None


def sample_exact(regression: Regression, run: Run) -> RegressionDraws:
    """Draw σ and then the coefficients; or, under a Student-t prior, its coefficient first."""
    rng = run.rng("exact")
    if not regression.is_compact:
        return _under_normal_priors(regression, run, rng)
    for index, prior in enumerate(regression.priors):
        if isinstance(prior, StudentT):
            return _student_t_first(regression, index, prior, run, rng)
    fit, rotation = regression.least_squares, rotate(regression)
    shape, scale, df, width = scale_table([regression.sigma_prior])[0]
    if rotation.precision.any() or df:
        informed = rotation.precision > 0
        prior_variance = 1 / rotation.precision[informed]
        prior_mean = rotation.pull[informed] * prior_variance

        def log_density(log_sigma: Array) -> Array:
            variance = np.exp(2 * log_sigma)
            total = variance[:, None] + prior_variance
            value = -0.5 * (np.log(total) + prior_mean**2 / total).sum(axis=1)
            value -= (fit.df + 2 * shape) * log_sigma + (fit.residual_ss / 2 + scale) / variance
            if df:
                value += log_sigma - (df + 1) / 2 * np.log1p(variance / (df * width**2))
            return value

        offsets = _OFFSETS / np.sqrt(2 * fit.df)
        knots = np.log([fit.sigma, rotation.sigma])[:, None] + offsets[np.abs(offsets) < 40]
        sigma = np.exp(draw_on_grid(log_density, knots, rng, run.shape))
    else:
        sigma = np.sqrt(
            (fit.residual_ss / 2 + scale) / rng.gamma(fit.df / 2 + shape, size=run.shape)
        )
    centre, spread = rotation.conditional(sigma)
    rotated = centre + spread * rng.standard_normal(spread.shape)
    return RegressionDraws(fit.coefficients + rotated @ rotation.basis.T, sigma)


def draw_on_grid(
    log_density: Callable[[Array], Array],
    knots: Array,
    rng: np.random.Generator,
    size: tuple[int, ...],
) -> Array:
    """Draws from a density of one variable, on a grid that starts at ``knots`` and is refined."""
    grid = np.unique(knots)
    for refinements_left in (2, 1, 0):
        values = log_density(grid)
        density = np.exp(values - values.max())
        cumulative = np.append(0, np.cumsum((density[1:] + density[:-1]) * np.diff(grid)))
        cumulative /= cumulative[-1]
        if refinements_left:
            grid = np.union1d(grid, np.interp(np.linspace(0, 1, 4001), cumulative, grid))
    return np.interp(rng.random(size), cumulative, grid)


def _under_normal_priors(
    regression: Regression, run: Run, rng: np.random.Generator
) -> RegressionDraws:
    """Under normal priors, joint or not, and for any number of rows.

    Along axes that make both the rows and the priors diagonal, each coordinate has at most one
    observation, ``observed`` = ``gain`` · coordinate + error, and a normal prior.
    """
    near = approximate(regression)
    count, size = regression.design.shape
    basis = np.linalg.inv(near.root(np.arange(size)))
    residuals = regression.response - regression.design @ near.coefficients
    rows = regression.weighted(np.column_stack([regression.design @ basis, residuals]))
    factor = np.linalg.qr(np.vstack([rows, np.zeros((size + 1, size + 1))]), mode="r")
    left, gain, right = np.linalg.svd(factor[:size, :size])
    observed, basis = left.T @ factor[:size, size], basis @ right.T
    squares = factor[size, size] ** 2 if count > size else 0.0
    gain[count:] = observed[count:] = 0.0
    prior_rows = near.priors.rows @ basis
    precision = np.square(prior_rows).sum(axis=0)
    pull = (near.priors.targets - near.priors.rows @ near.coefficients) @ prior_rows
    prior_mean = np.divide(pull, precision, out=np.zeros(size), where=precision > 0)

    def log_density(log_sigma: Array) -> Array:
        sigma = np.exp(log_sigma)
        total = gain**2 + precision * sigma[:, None] ** 2
        misfit = precision * (observed - gain * prior_mean) ** 2 / total
        value = -0.5 * (np.log(total) + misfit).sum(axis=1)
        value -= (count - size) * log_sigma + squares / (2 * sigma**2)
        if regression.sigma_prior is None:
            return value
        return value + log_prior_density(regression.sigma_prior, sigma) + log_sigma

    offsets = _OFFSETS / np.sqrt(2 * count)
    knots = np.log([regression.rough_sigma, near.sigma])[:, None] + offsets[np.abs(offsets) < 30]
    sigma = np.exp(draw_on_grid(log_density, knots, rng, run.shape))
    total = precision + (gain / sigma[..., None]) ** 2
    centre = (pull + gain * observed / sigma[..., None] ** 2) / total
    rotated = centre + rng.standard_normal(total.shape) / np.sqrt(total)
    return RegressionDraws(near.coefficients + rotated @ basis.T, sigma)


def _student_t_first(
    regression: Regression, index: int, prior: StudentT, run: Run, rng: np.random.Generator
) -> RegressionDraws:
    fit = regression.least_squares
    shape, scale, _, _ = scale_table([regression.sigma_prior])[0]
    estimate, covariance = fit.coefficients[index], fit.unscaled_covariance[index]
    posterior_shape = (fit.df + 1) / 2 + shape

    def rate(value: Array) -> Array:
        return (fit.residual_ss + (value - estimate) ** 2 / covariance[index]) / 2 + scale

    def log_density(value: Array) -> Array:
        from_prior = np.log1p(((value - prior.mean) / prior.scale) ** 2 / prior.df)
        return -(prior.df + 1) / 2 * from_prior - posterior_shape * np.log(rate(value))

    knots = np.append(
        estimate + fit.standard_errors[index] * _OFFSETS, prior.mean + prior.scale * _OFFSETS
    )
    value = draw_on_grid(log_density, knots, rng, run.shape)
    sigma = np.sqrt(rate(value) / rng.gamma(posterior_shape, size=run.shape))
    noise = rng.standard_normal((*run.shape, len(fit.terms))) @ fit.inverse_root.T
    free = fit.coefficients + sigma[..., None] * noise
    # Moving a flat-prior draw along its regression on the coefficient conditions it on the value.
    shift = (value - free[..., index])[..., None] * covariance / covariance[index]
    return RegressionDraws(free + shift, sigma)
