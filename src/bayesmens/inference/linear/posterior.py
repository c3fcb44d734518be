"""From named regressions to labelled draws, with their tails, prior influence and likelihood."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.inference.classical import Estimate
from bayesmens.inference.influence import Evidence, prior_influence
from bayesmens.inference.linear.approximation import approximate
from bayesmens.inference.linear.effects import (
    batches,
    integrate_effects,
    products_at,
    residual_weights,
)
from bayesmens.inference.linear.least_squares import undetermined, unit_columns
from bayesmens.inference.linear.mixed import Absorber
from bayesmens.inference.linear.regression import Regression, RegressionDraws
from bayesmens.inference.linear.sampling import sample_regressions
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.inference.tails import Shape, is_heavy
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False)
class RegressionPosterior:
    """One regression and its draws."""

    regression: Regression
    draws: RegressionDraws

    @classmethod
    def from_columns(
        cls,
        regression: Regression,
        values: Array,
        *,
        effects: Sequence[Array] = (),
        power: Array | None = None,
    ) -> Self:
        """From the values of a `vector`, and perhaps each factor's effects and a sampled power."""
        size = len(regression.terms)
        draws = RegressionDraws(
            values[..., :size],
            values[..., size],
            values[..., size + 1 :] if regression.groups else None,
            effects[0] if effects else None,
            power,
            tuple(effects[1:]),
        )
        return cls(regression, draws)

    def columns(self) -> Array:
        """The coefficients, sigma and any group SDs, along the last axis."""
        parts = [self.draws.coefficients, self.draws.sigma[..., None]]
        if self.draws.group_sds is not None:
            parts.append(self.draws.group_sds)
        return np.concatenate(parts, axis=-1)

    def heavy_columns(self, shape: Shape = "linear") -> Array:
        """Which of the `columns` have no usable SD. A coefficient with a prior always has one."""
        regression = self.regression
        df = min([regression.tail_df, *regression.group_tail_dfs])
        coefficients = [prior is None and is_heavy(df, shape) for prior in regression.priors]
        scales = is_heavy(np.append(regression.tail_df, regression.group_tail_dfs), shape)
        return np.append(coefficients, scales)

    def variables(self) -> dict[str, xr.DataArray]:
        """A variable for each parameter, under the name of its row."""
        locations, scales = self.regression.parameters
        columns = np.moveaxis(self.columns(), -1, 0)
        variables = {
            row: quantity(values, heavy=heavy)
            for row, values, heavy in zip(
                [*locations, *scales], columns, self.heavy_columns(), strict=True
            )
        }
        if self.draws.power is not None:
            variables[self.regression.names.row("variance_power")] = quantity(self.draws.power)
        return variables

    def vector(self, dim: str) -> xr.DataArray:
        """The `columns` as one variable, labelled along ``dim`` by their plain names."""
        regression = self.regression
        labels = [*regression.terms, regression.names.sigma]
        if regression.groups is not None:
            labels += regression.names.group_sds
        return quantity(self.columns(), {dim: labels}, heavy=self.heavy_columns())

    def evidence(self) -> Iterator[Evidence]:
        """What `prior_influence` needs of each coefficient that has a prior."""
        regression = self.regression
        if not any(regression.priors):
            return
        estimates, errors = self._without_priors()
        df = max(len(regression.response) - len(regression.terms), 1)
        for k, row in enumerate(regression.parameters.locations):
            if (prior := regression.priors[k]) is not None:
                alone = Estimate(estimates[k], errors[k], df)
                yield Evidence(row, prior, alone, self.draws.coefficients[..., k])

    @property
    def has_log_likelihood(self) -> bool:
        """Whether the draws hold all that `log_likelihood` needs."""
        has_effects = len(self.draws.factor_effects) == len(self.regression.factors)
        return has_effects or self.regression.is_pointwise_by_group

    def log_likelihood(self) -> Array:
        """With axes (chain, draw, row), given any effects.

        For one factor and normal errors the last axis is the group, its effects integrated out.
        """
        regression, draws = self.regression, self.draws
        if regression.is_pointwise_by_group:
            return self._log_likelihood_of_groups().reshape(*draws.sigma.shape, -1)
        residuals, variance = regression.response - self.row_means(), self.row_variances()
        if regression.error_df is None:
            return normal_log_density(residuals, variance)
        return student_t_log_density(residuals, variance, regression.error_df)

    def row_means(self) -> Array:
        """With axes (chain, draw, row), and with the effects of each row's groups."""
        regression, draws = self.regression, self.draws
        means = draws.coefficients @ regression.design.T
        for factor, effects in zip(regression.factors, draws.factor_effects, strict=True):
            for k, loadings in enumerate((regression.design @ factor.directions).T):
                means += effects[..., factor.codes, k] * loadings
        return means

    def row_variances(self) -> Array:
        """Of the errors about `row_means`; for Student-t errors, their squared scales."""
        regression, draws = self.regression, self.draws
        variance = draws.sigma[..., None] ** 2
        if regression.weights is not None:
            variance = variance / regression.weights
        if regression.power is not None and draws.power is not None:
            variance = variance * np.exp(draws.power[..., None] * regression.power.log_size)
        return variance

    def _log_likelihood_of_groups(self) -> Array:
        regression, draws = self.regression, self.draws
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
        return -0.5 * deviance

    def _without_priors(self) -> tuple[Array, Array]:
        """Generalised least squares, with any group SDs and power at their posterior medians."""
        regression, draws = self.regression, self.draws
        if not regression.is_compact:
            return _data_alone(regression, draws)
        fit = regression.least_squares
        if regression.is_plain:
            return fit.coefficients, fit.standard_errors
        sigma = np.median(draws.sigma)
        power = None if draws.power is None else float(np.median(draws.power))
        products = products_at(regression, regression.stacked_rows(fit.inverse_root), power)
        if draws.group_sds is not None:
            products, _ = integrate_effects(products, np.median(draws.group_sds, (0, 1)) / sigma)
        pooled = products.sum(axis=0)
        covariance = np.linalg.inv(pooled[:-1, :-1])
        estimates = fit.coefficients + fit.inverse_root @ covariance @ pooled[:-1, -1]
        variances = np.diag(fit.inverse_root @ covariance @ fit.inverse_root.T)
        return estimates, sigma * np.sqrt(variances)


@dataclass(frozen=True, eq=False)
class SystemPosterior:
    """The posteriors of independent regressions by name, and the sampler's statistics."""

    parts: Mapping[str, RegressionPosterior]
    statistics: xr.Dataset | None

    def variables(self) -> dict[str, xr.DataArray]:
        """A variable for each parameter of each regression."""
        return {row: v for part in self.parts.values() for row, v in part.variables().items()}

    def prior_influence(self) -> pd.DataFrame:
        """How each coefficient's prior compares with the data."""
        return prior_influence(one for part in self.parts.values() for one in part.evidence())


def sample_system(regressions: Mapping[str, Regression], run: Run) -> SystemPosterior:
    """Sample regressions whose errors are independent, so that their posteriors are too."""
    draws, statistics = sample_regressions(list(regressions.values()), run)
    parts = map(RegressionPosterior, regressions.values(), draws)
    return SystemPosterior(dict(zip(regressions, parts, strict=True)), statistics)


def pointwise_groups(
    parts: Mapping[str, RegressionPosterior],
    can_hold: Callable[[int], bool] = lambda rows: True,
    group_word: str = "group",
) -> dict[str, xr.Dataset]:
    """ArviZ's ``observed_data`` and ``log_likelihood``, with a variable for each regression."""
    observed, densities = {}, {}
    for name, part in parts.items():
        response = part.regression.response
        groups = part.regression.groups if part.regression.is_pointwise_by_group else None
        observed[name] = (f"{name}_row", response)
        count = groups.count if groups else len(response)
        if part.has_log_likelihood and can_hold(count):
            dim = f"{name}_{group_word if groups else 'row'}"
            densities[name] = quantity(part.log_likelihood(), {dim: range(count)})
    return {"observed_data": xr.Dataset(observed), "log_likelihood": xr.Dataset(densities)}


def normal_log_density(residuals: Array, variance: Array) -> Array:
    """The log density of each residual."""
    return -0.5 * (residuals**2 / variance + np.log(2 * np.pi * variance))


def student_t_log_density(residuals: Array, squared_scale: Array, df: float) -> Array:
    """The log density of each residual."""
    constant = math.lgamma((df + 1) / 2) - math.lgamma(df / 2)
    spread = df * squared_scale
    return constant - 0.5 * (np.log(np.pi * spread) + (df + 1) * np.log1p(residuals**2 / spread))


def _data_alone(regression: Regression, draws: RegressionDraws) -> tuple[Array, Array]:
    """Estimates and standard errors for any regression; NaN where the rows cannot give one."""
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
    solver = np.linalg.pinv(unit_columns(left[:, :-1]), rtol=1e-10)
    solver /= np.where(undetermined(regression.weighted(regression.design)), np.nan, lengths)[
        :, None
    ]
    return solver @ left[:, -1], inflation * sigma * np.linalg.norm(solver, axis=1)
