"""A point near a regression's posterior mode, and a normal approximation there.

Samplers start from it and take their coordinates from it, so it decides their speed, and under
Student-t errors which mode they find; it is no part of the density that they sample. With normal
errors and no priors it is close to REML, by the updates of Schall (1991).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesmens.errors import DataError
from bayesmens.inference.linear.least_squares import unit_columns
from bayesmens.inference.linear.mixed import Absorber
from bayesmens.inference.linear.regression import Regression
from bayesmens.inference.priors import (
    CoefficientPrior,
    HalfStudentT,
    InverseGamma,
    LogNormal,
    SdPrior,
    StudentT,
    prior_quantiles,
    support,
)
from bayesmens.tables.table import Array

_MOST_ITERATIONS = 40
_SETTLED = 0.01  # the largest relative change of a scale, or change of a weight or the power
_LOG_NORMAL_DF = 3  # of the t that stands in for a LogNormal
_CAPPING_ROUNDS = 8


class NormalPriors(NamedTuple):
    """Priors as observations with errors of SD 1: rows · β = targets. A flat one's row is zero."""

    rows: Array
    targets: Array


@dataclass(frozen=True, eq=False)
class Approximation:
    """The point, the rows there, and the normals that stand for the priors."""

    coefficients: Array
    sigma: float
    group_sds: Array
    power: float
    trust: Array  # each row's Student-t weight
    errors: Array  # each row's, times the root of its fixed weight
    spare: float  # the degrees of freedom that the coefficients and effects leave
    priors: NormalPriors
    information_root: Array  # its cross-product is the coefficients' precision

    def root(self, order: Array) -> Array:
        """The upper Cholesky factor of the precision of the coefficients in this order."""
        root = np.linalg.qr(self.information_root[:, order], mode="r")
        return root * np.sign(np.diag(root))[:, None]


def approximate(regression: Regression) -> Approximation:
    """Climb by reweighted least squares."""
    count, df = len(regression.response), regression.error_df
    columns = np.column_stack([regression.design, regression.response])
    sigma, power = regression.rough_sigma, _first_power(regression)
    sds = effect_units(regression, sigma)
    trust = _capped_leverages(regression, power) if df else np.ones(count)
    coefficients: Any = None
    units = effect_units(regression, 1.0)
    is_direct = not df and not any(regression.priors)  # so that one pass may be enough

    def state() -> Array:
        # An SD too small to matter would go on shrinking.
        return np.concatenate(
            [np.log([sigma, *np.hypot(sds, 0.1 * sigma * units)]), [power], trust]
        )

    for iteration in range(_MOST_ITERATIONS):
        priors = normal_priors(regression, coefficients)
        weights = regression.weights_at(power) * trust
        absorber = Absorber(regression, weights, sds / sigma)
        rows = np.vstack([absorber.residuals(columns) / sigma, np.column_stack(priors)])
        basis, root = np.linalg.qr(rows[:, :-1])
        projected = basis.T @ rows[:, -1]
        coefficients = np.linalg.solve(root, projected)
        left = rows[:, -1] - basis @ projected
        leverages = np.square(basis).sum(axis=1)

        before = state()
        of_effects = slice(count, count + len(absorber.effect_of))
        used = 1 - absorber.prior_leverages() - leverages[of_effects]
        for k, prior in enumerate(regression.group_priors):
            own = absorber.effect_of == k
            squares = np.sum((sds[k] * left[of_effects][own]) ** 2)
            # A floor, from which an SD can recover once the outliers have lost their weight.
            sds[k] = max(_pooled(squares, used[own].sum(), prior, sds[k]), sds[k] / 2)
        sds = np.maximum(sds, 0.01 * sigma * units)
        spare = count - len(regression.terms) - used.sum() + leverages[of_effects.stop :].sum()
        errors = sigma * left[:count] / np.sqrt(trust)
        sigma = _pooled(trust @ errors**2, spare, regression.sigma_prior, sigma)
        if df:
            if iteration == 0 and spare > len(regression.terms):
                sigma = min(sigma, float(np.quantile(np.abs(errors), 0.85)) or sigma)
            _refuse_collapse(regression, sigma)
            trust = (df + 1) / (df + (errors / sigma) ** 2)
        plain_errors = errors * np.sqrt(regression.weights_at() / regression.weights_at(power))
        power = _next_power(regression, power, trust * (errors / sigma) ** 2)
        if (iteration or is_direct) and np.abs(state() - before).max() < _SETTLED:
            break
    return Approximation(coefficients, sigma, sds, power, trust, plain_errors, spare, priors, root)


def effect_units(regression: Regression, sigma: float) -> Array:
    """For each effect, the size that moves a typical row by sigma."""
    if not regression.factors:
        return np.empty(0)
    directions = np.hstack([factor.directions for factor in regression.factors])
    columns = regression.weighted(regression.design @ directions)
    return sigma / np.sqrt(np.mean(columns**2, axis=0))


def normal_priors(regression: Regression, at: Array | None = None) -> NormalPriors:
    """The coefficients' priors as unbounded normals. A heavy tail is matched ``at`` a point."""
    size = len(regression.terms)
    rows, means = np.zeros((size, size)), np.zeros(size)
    for k, prior in enumerate(regression.priors):
        if prior is not None:
            means[k], rows[k, k] = _matching_normal(prior, None if at is None else at[k])
    for positions, joint in regression.joint_priors:
        rows[np.ix_(positions, positions)] = np.linalg.inv(joint.root)
    return NormalPriors(rows, rows @ means)


def inside(value: float, prior: CoefficientPrior | None, margin: float) -> float:
    """The nearest point that is within a prior's bounds by a margin, if there is room for that."""
    lower, upper = support(prior)
    margin = min(margin, (upper - lower) / 4)
    if isinstance(prior, LogNormal):
        margin = min(margin, prior.median)
    return min(max(value, lower + margin), upper - margin)


def power_precision(regression: Regression, power: float) -> float:
    """The Fisher information of a sampled power, with its prior's."""
    assert regression.power is not None
    log_size, prior = regression.power.log_size, regression.power.prior
    return float(log_size @ log_size / 2 + _matching_normal(prior, power)[1] ** 2)


def _matching_normal(prior: CoefficientPrior, at: float | None) -> tuple[float, float]:
    """The mean, and one over the SD."""
    if isinstance(prior, LogNormal):
        prior = StudentT(_LOG_NORMAL_DF, prior.median, prior.median * prior.log_sd)
    if not isinstance(prior, StudentT):
        return prior.mean, 1 / prior.sd
    squared = 1.0 if at is None else ((at - prior.mean) / prior.scale) ** 2
    return prior.mean, float(np.sqrt((prior.df + 1) / (prior.df + squared))) / prior.scale


def _pooled(squares: float, df: float, prior: SdPrior | None, current: float) -> float:
    """An SD from a sum of squares, with its prior counted as so many degrees of freedom."""
    match prior:
        case InverseGamma():
            prior_df = 2 * prior.shape
            typical = np.sqrt(prior.scale / prior.shape)
        case LogNormal():
            prior_df, typical = 0.5 / prior.log_sd**2, prior.median
        case HalfStudentT():
            prior_df, typical = 1.0, min(prior.scale, current)
        case _:
            prior_df, typical = 1e-3, current
    return float(np.sqrt((squares + prior_df * typical**2) / (max(df, 0) + prior_df)))


def _capped_leverages(regression: Regression, power: float) -> Array:
    """Weights under which no row can pull the fit to itself, as a slip in a predictor would."""
    count, size = regression.design.shape
    trust = np.ones(count)
    if count < 3 * size or not regression.has_least_squares:
        return trust
    design = unit_columns(regression.design * np.sqrt(regression.weights_at(power))[:, None])
    cap = 2 * size / count
    for _ in range(_CAPPING_ROUNDS):
        leverages = np.square(np.linalg.qr(design * np.sqrt(trust)[:, None])[0]).sum(axis=1)
        odds = np.maximum(leverages, cap) / np.maximum(1 - np.maximum(leverages, cap), 1e-6)
        trust = np.maximum(trust * cap / (1 - cap) / odds, 1e-12)
    return trust


def _first_power(regression: Regression) -> float:
    if regression.power is None:
        return 0.0
    return float(prior_quantiles(regression.power.prior, np.array(0.5)))


def _next_power(regression: Regression, power: float, squares: Array) -> float:
    """A step of Fisher scoring, from the rows' squared errors over their variances."""
    if regression.power is None:
        return 0.0
    log_size, prior = regression.power.log_size, regression.power.prior
    mean, inverse_sd = _matching_normal(prior, power)
    score = log_size @ (squares - 1) / 2 + (mean - power) * inverse_sd**2
    information = log_size**2 @ np.maximum(squares, 1) / 2 + inverse_sd**2
    return inside(power + score / information, prior, 0.1 / np.sqrt(information))


def _refuse_collapse(regression: Regression, sigma: float) -> None:
    if sigma < 1e-10 * regression.rough_sigma:
        raise DataError(
            f"Most of the {regression.what} fit exactly, so the scale of Student-t errors cannot "
            "be estimated. Were their values computed from an equation?"
        )
