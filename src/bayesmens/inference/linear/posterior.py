"""From named regressions to labelled draws, with their tails, prior influence and likelihood."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.inference.classical import Estimate
from bayesmens.inference.influence import Evidence, prior_influence
from bayesmens.inference.linear.effects import (
    batches,
    integrate_effects,
    products_at,
    residual_weights,
)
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
    def from_columns(cls, regression: Regression, values: Array) -> Self:
        """From the values of a `vector`."""
        size = len(regression.terms)
        group_sds = values[..., size + 1 :] if regression.groups else None
        return cls(regression, RegressionDraws(values[..., :size], values[..., size], group_sds))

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
        for k, row in enumerate(regression.parameters.locations):
            if (prior := regression.priors[k]) is not None:
                alone = Estimate(estimates[k], errors[k], regression.least_squares.df)
                yield Evidence(row, prior, alone, self.draws.coefficients[..., k])

    def log_likelihood(self) -> Array:
        """With axes (chain, draw, row); or (chain, draw, group), the effects integrated out."""
        regression, draws = self.regression, self.draws
        if regression.groups is not None:
            return self._log_likelihood_of_groups().reshape(*draws.sigma.shape, -1)
        variance = draws.sigma[..., None] ** 2
        if regression.weights is not None:
            variance = variance / regression.weights
        if regression.power is not None and draws.power is not None:
            variance = variance * np.exp(draws.power[..., None] * regression.power.log_size)
        residuals = regression.response - draws.coefficients @ regression.design.T
        return normal_log_density(residuals, variance)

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
        response, groups = part.regression.response, part.regression.groups
        observed[name] = (f"{name}_row", response)
        count = groups.count if groups else len(response)
        if can_hold(count):
            dim = f"{name}_{group_word if groups else 'row'}"
            densities[name] = quantity(part.log_likelihood(), {dim: range(count)})
    return {"observed_data": xr.Dataset(observed), "log_likelihood": xr.Dataset(densities)}


def normal_log_density(residuals: Array, variance: Array) -> Array:
    """The log density of each residual."""
    return -0.5 * (residuals**2 / variance + np.log(2 * np.pi * variance))
