"""What the data say without the priors, and how the priors compare with it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmens.errors import PriorConflictWarning, warn
from bayesmens.inference.linear.regression import Regression, RegressionDraws
from bayesmens.inference.priors import LocationPrior, Prior, StudentT, location_table
from bayesmens.tables.table import Array

_COLUMNS = ("prior_mean", "prior_scale", "data_estimate", "data_sd", "z", "p_value", "prior_share")
_CONFLICT_BELOW = 0.01
_STUDENT_T_CONFLICT_BELOW = 0.001  # it gives way by itself, so only a gross conflict matters


def prior_influence(
    regression: Regression, draws: RegressionDraws, template: str = "{}"
) -> pd.DataFrame:
    """A row for each coefficient with a prior, named by ``template``.

    ``p_value`` is the prior predictive chance of an estimate as far from the prior's mean as the
    data's is. ``prior_share`` is the prior's precision over the sum of it and the data's.
    """
    rows = {}
    if any(regression.priors):
        estimates, errors = _without_priors(regression, draws)
        for k, prior in enumerate(regression.priors):
            if prior is None:
                continue
            mean, inverse_scale, df = location_table([prior])[0]
            gap, precision = estimates[k] - mean, inverse_scale**2
            if df:  # a Student-t is a normal whose precision falls as the coefficient moves away
                squared = (draws.coefficients[..., k] - mean) ** 2 * precision
                precision *= np.mean((df + 1) / (df + squared))
            rows[template.format(regression.terms[k])] = (
                mean,
                1 / inverse_scale,
                estimates[k],
                errors[k],
                gap / np.hypot(errors[k], 1 / inverse_scale),
                _chance_of_gap(abs(gap), errors[k], regression.least_squares.df, prior),
                precision / (precision + errors[k] ** -2),
            )
    index = pd.Index(list(rows), name="quantity", dtype=str)
    return pd.DataFrame(list(rows.values()), index=index, columns=_COLUMNS, dtype=float)


def warn_of_conflict(influence: pd.DataFrame, priors: Mapping[str, Prior]) -> None:
    """Warn of each prior in a `prior_influence` table that the data contradict."""
    for name, row in influence.iterrows():
        is_robust = isinstance(priors[name], StudentT)
        if row["p_value"] >= (_STUDENT_T_CONFLICT_BELOW if is_robust else _CONFLICT_BELOW):
            continue
        advice = "" if is_robust else " A StudentT prior would give way to the data."
        warn(
            f"The prior on {name} is in conflict with the data: it is centred on "
            f"{row['prior_mean']:.4g}, and the data alone give {row['data_estimate']:.4g} "
            f"(z = {row['z']:.1f}). Check its units and source.{advice}",
            PriorConflictWarning,
        )


def _without_priors(regression: Regression, draws: RegressionDraws) -> tuple[Array, Array]:
    """Generalised least squares, with any group SDs and power at their posterior medians."""
    fit = regression.least_squares
    if regression.is_plain:
        return fit.coefficients, fit.standard_errors
    sigma, rows = np.median(draws.sigma), regression.stacked_rows(fit.inverse_root)
    if regression.power is not None and draws.power is not None:
        rows *= np.exp(-0.5 * np.median(draws.power) * regression.power.log_size)[:, None]
    products, q = regression.group_products(rows), len(regression.group_priors)
    pooled = products[:, q:, q:].sum(axis=0)
    if draws.group_sds is not None:
        within = products[:, :q, :q] + np.diag((sigma / np.median(draws.group_sds, (0, 1))) ** 2)
        pooled -= (products[:, q:, :q] @ np.linalg.solve(within, products[:, :q, q:])).sum(axis=0)
    covariance = np.linalg.inv(pooled[:-1, :-1])
    estimates = fit.coefficients + fit.inverse_root @ covariance @ pooled[:-1, -1]
    return estimates, sigma * np.sqrt(np.diag(fit.inverse_root @ covariance @ fit.inverse_root.T))


def _chance_of_gap(gap: float, error: float, df: int, prior: LocationPrior) -> float:
    from scipy import special

    scale, prior_df = (prior.scale, prior.df) if isinstance(prior, StudentT) else (prior.sd, np.inf)
    # Average the wider distribution's tail over quantiles of the narrower one.
    (narrow, narrow_df), (wide, wide_df) = sorted([(error, df), (scale, prior_df)])
    offsets = narrow * special.stdtrit(narrow_df, (np.arange(400) + 0.5) / 400)
    return float(2 * special.stdtr(wide_df, (offsets - gap) / wide).mean())
