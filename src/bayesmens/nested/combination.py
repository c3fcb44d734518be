"""The best linear combination of estimates of one quantity."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.errors import DataError
from bayesmens.inference.classical import Classical, Estimate, estimate_table
from bayesmens.inference.draws import Draws
from bayesmens.inference.linear.exact import draw_on_grid
from bayesmens.inference.priors import LocationPrior, Normal, Parameters, check_priors
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run, chosen_seed
from bayesmens.tables.table import Array

if TYPE_CHECKING:
    import pymc as pm

_SINGULAR_BELOW = 1e-12  # the least eigenvalue of the correlation matrix


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Combination(Classical):
    """The unbiased weighted mean of least variance. Its ``summary`` has the one row ``mean``.

    Attributes
    ----------
    weights
        They sum to one. A poor estimate that is correlated with a good one can get a negative one.
    estimate, variance
        Of the combination.
    """

    weights: Array
    estimate: float
    variance: float
    _inputs: tuple[Array, Array]

    def posterior(
        self,
        prior: LocationPrior | None = None,
        *,
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
    ) -> Draws:
        """Independent draws of the ``mean`` in the model of `to_pymc`.

        With no prior they are normal, with this estimate and variance.
        """
        _check(prior)
        run = Run("exact", draws, chains, chosen_seed(seed))
        sd = np.sqrt(self.variance)
        rng = run.rng("combination")
        if prior is None:
            values = rng.normal(self.estimate, sd, run.shape)
        elif isinstance(prior, Normal):
            pull = self.variance / (self.variance + prior.sd**2)
            centre = self.estimate + pull * (prior.mean - self.estimate)
            values = rng.normal(centre, prior.sd * np.sqrt(pull), run.shape)
        else:

            def log_density(mean: Array) -> Array:
                from_prior = np.log1p(((mean - prior.mean) / prior.scale) ** 2 / prior.df)
                return -0.5 * (((mean - self.estimate) / sd) ** 2 + (prior.df + 1) * from_prior)

            steps = np.sinh(np.linspace(-10, 10, 2001))
            knots = np.append(self.estimate + sd * steps, prior.mean + prior.scale * steps)
            values = draw_on_grid(log_density, knots, rng, run.shape)
        return Draws(xr.Dataset({"mean": quantity(values)}), "Combined estimate")

    def to_pymc(self, prior: LocationPrior | None = None) -> "pm.Model":
        """The generative model: estimates ~ N(mean · 1, covariance), with the covariance known."""
        _check(prior)
        import pymc as pm

        from bayesmens.inference.graph_priors import location_variable

        estimates, covariance = self._inputs
        with pm.Model(coords={"estimator": range(len(estimates))}, model=None) as model:
            mean = location_variable("mean", prior) * np.ones(len(estimates))
            pm.MvNormal("estimates", mean, cov=covariance, observed=estimates, dims="estimator")
        return model

    def heading(self) -> list[str]:
        return [f"Best linear combination, with weights {np.round(self.weights, 4).tolist()}"]


def combine(estimates: ArrayLike, covariance: ArrayLike) -> Combination:
    """Combine unbiased estimates of one quantity: w = V⁻¹1 / (1'V⁻¹1) (Wigton, section XI).

    Parameters
    ----------
    estimates
        In one unit.
    covariance
        Their covariance matrix V, taken as known; or their variances, if they are independent.
        A DataFrame is matched to a Series of estimates by its labels.

    Examples
    --------
    >>> round(combine([1195, 1299], [[868311, 858652], [858652, 1022379]]).estimate, 1)
    1200.8
    """
    if isinstance(estimates, pd.Series) and isinstance(covariance, pd.DataFrame):
        labels = estimates.index
        if labels.is_unique and set(labels) == set(covariance.index) == set(covariance.columns):
            covariance = covariance.loc[labels, labels]
    values, matrix = _finite("estimates", estimates), _finite("covariance", covariance)
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    if values.ndim != 1 or not values.size or matrix.shape != (values.size, values.size):
        raise DataError(
            "estimates must be a list of n numbers, and covariance an n × n matrix or n variances. "
            f"Their shapes are {values.shape} and {np.shape(covariance)}."
        )
    if (np.diag(matrix) <= 0).any():
        raise DataError("The covariance is not positive definite: a variance is zero or negative.")
    sds = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(sds, sds)
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-8):
        raise DataError("The covariance is not symmetric.")
    if np.linalg.eigvalsh(correlation)[0] < _SINGULAR_BELOW:
        raise DataError(
            "The covariance is not positive definite: it gives some combination of the estimates "
            "a variance of zero or less. Is one estimate repeated, or a correlation beyond 1?"
        )
    precisions = np.linalg.solve(correlation, 1 / sds) / sds
    variance = float(1 / precisions.sum())
    estimate = float(variance * precisions @ values)
    return Combination(
        estimates=estimate_table({"mean": Estimate(estimate, np.sqrt(variance))}),
        weights=variance * precisions,
        estimate=estimate,
        variance=variance,
        _inputs=(values, matrix),
    )


def _finite(name: str, given: ArrayLike) -> Array:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be numbers in rows of equal length, not {given!r}.") from None
    if not np.isfinite(values).all():
        raise DataError(f"{name} has a blank or infinite value.")
    return values


def _check(prior: LocationPrior | None) -> None:
    check_priors({} if prior is None else {"mean": prior}, Parameters(["mean"]))
