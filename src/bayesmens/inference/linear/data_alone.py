"""What a regression's rows say without its priors, to weigh those priors against.

That is generalised least squares, with any group SDs at their posterior medians.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayesmens.inference.classical import Estimate
from bayesmens.inference.influence import Evidence, JointEvidence
from bayesmens.inference.linear.approximation import approximate
from bayesmens.inference.linear.effects import integrate_effects, products_at
from bayesmens.inference.linear.least_squares import undetermined, unit_columns
from bayesmens.inference.linear.mixed import Absorber
from bayesmens.inference.linear.regression import JointPrior, Regression, RegressionDraws
from bayesmens.inference.priors import LogNormal, joint_row
from bayesmens.tables.table import Array

_SINGULAR_BELOW = 1e-10


def evidence(regression: Regression, draws: RegressionDraws) -> Iterator[Evidence | JointEvidence]:
    """For each prior on coefficients, and for a LogNormal on sigma."""
    rows = list(regression.parameters.locations)
    joints = [joint for joint in regression.joint_priors if len(joint.positions) > 1]
    if any(regression.priors):
        df = max(len(regression.response) - len(rows), 1.0)
        if regression.is_compact:
            estimates, errors = _from_products(regression, draws)
        else:
            standard = _standard_rows(regression, draws)
            df = df + _prior_df(regression)
            estimates, errors = _from_rows(regression, standard)
            yield from (_jointly(joint, rows, standard, df) for joint in joints)
        joined = {k for joint in joints for k in joint.positions}
        for k, prior in enumerate(regression.priors):
            if prior is not None:
                alone = Estimate(estimates[k], errors[k], df)
                yield Evidence(rows[k], prior, alone, draws.coefficients[..., k], k in joined)
    if (
        isinstance(regression.sigma_prior, LogNormal)
        and (alone := _sigma_alone(regression)).df >= 1
    ):
        row = regression.names.row(regression.names.sigma)
        yield Evidence(row, regression.sigma_prior, alone, draws.sigma)


def _from_products(regression: Regression, draws: RegressionDraws) -> tuple[Array, Array]:
    """Estimates and standard errors."""
    fit, sigma = regression.least_squares, np.median(draws.sigma)
    if regression.is_plain:
        return fit.coefficients, fit.standard_errors
    power = None if draws.power is None else float(np.median(draws.power))
    products = products_at(regression, regression.stacked_rows(fit.inverse_root), power)
    if draws.group_sds is not None:
        products, _ = integrate_effects(products, np.median(draws.group_sds, (0, 1)) / sigma)
    pooled = products.sum(axis=0)
    covariance = np.linalg.inv(pooled[:-1, :-1])
    estimates = fit.coefficients + fit.inverse_root @ covariance @ pooled[:-1, -1]
    variances = np.diag(fit.inverse_root @ covariance @ fit.inverse_root.T)
    return estimates, sigma * np.sqrt(variances)


def _standard_rows(regression: Regression, draws: RegressionDraws) -> Array:
    """The columns [design, response], made to have independent errors of SD 1."""
    sigma = float(np.median(draws.sigma))
    weights = regression.weights_at(0.0 if draws.power is None else float(np.median(draws.power)))
    if regression.has_least_squares:  # a prior in conflict would inflate the posterior's sigma
        near = approximate(replace(regression, priors=(), joint_priors=()))
        sigma, weights = near.sigma, regression.weights_at(near.power) * near.trust
    if (df := regression.error_df) is not None:
        weights = weights * (df + 1) / (df + 3)  # the weights overstate a t's information
    sds = np.empty(0) if draws.group_sds is None else np.median(draws.group_sds, (0, 1))
    columns = np.column_stack([regression.design, regression.response])
    return Absorber(regression, weights, sds / sigma).residuals(columns) / sigma


def _from_rows(regression: Regression, standard: Array) -> tuple[Array, Array]:
    """Estimates and standard errors; NaN where the rows cannot give one."""
    lengths = np.linalg.norm(standard[:, :-1], axis=0)
    lengths[undetermined(regression.weighted(regression.design))] = np.nan
    solver = np.linalg.pinv(unit_columns(standard[:, :-1]), rtol=_SINGULAR_BELOW) / lengths[:, None]
    return solver @ standard[:, -1], np.linalg.norm(solver, axis=1)


def _jointly(joint: JointPrior, rows: list[str], standard: Array, df: float) -> JointEvidence:
    """Along axes where the prior is standard, each of the rows' directions is one observation."""
    positions, prior = joint
    own = standard[:, positions]
    columns = np.column_stack([own @ prior.root, standard[:, -1] - own @ prior.mean])
    least = _SINGULAR_BELOW * np.linalg.norm(columns[:, :-1])
    others = unit_columns(np.delete(standard[:, :-1], positions, axis=1))
    columns -= others @ (np.linalg.pinv(others, rtol=_SINGULAR_BELOW) @ columns)
    directions, gains, _ = np.linalg.svd(columns[:, :-1], full_matrices=False)
    observed, gains = (directions.T @ columns[:, -1])[gains > least], gains[gains > least]
    misfit = float(np.sum(observed**2 / (1 + gains**2)))
    share = 1 - float(np.sum(gains**2 / (1 + gains**2))) / len(positions)
    return JointEvidence(joint_row([rows[k] for k in positions]), misfit, len(gains), df, share)


def _prior_df(regression: Regression) -> float:
    """The degrees of freedom that a LogNormal on sigma is worth."""
    prior = regression.sigma_prior
    return 0.5 / prior.log_sd**2 if isinstance(prior, LogNormal) else 0.0


def _sigma_alone(regression: Regression) -> Estimate:
    """With the degrees of freedom that would be left if the groups' effects were free."""
    effects = sum(factor.count * len(factor.priors) for factor in regression.factors)
    df: float = len(regression.response) - len(regression.terms) - effects
    if regression.error_df is not None:
        df *= regression.error_df / (regression.error_df + 3)
    if df < 1 or not regression.has_least_squares:
        return Estimate(np.nan, df=0)
    sigma = approximate(regression.without_priors()).sigma
    return Estimate(sigma, sigma / np.sqrt(2 * df), df, "sd")
