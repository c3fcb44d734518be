"""From named regressions to labelled draws, with their tails, prior influence and likelihood."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.free_variables import log_coefficient_priors, log_sd_prior, sd_variables
from bayesmens.inference.influence import Evidence, JointEvidence, prior_influence
from bayesmens.inference.linear.data_alone import evidence
from bayesmens.inference.linear.effects import draw_effects
from bayesmens.inference.linear.likelihood import (
    group_log_likelihood,
    row_log_likelihood,
    row_means,
    row_variances,
)
from bayesmens.inference.linear.regression import Regression, RegressionDraws
from bayesmens.inference.linear.sampling import sample_regressions
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.priors import SdPrior, joint_row, log_prior_density
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.inference.tails import Shape, is_heavy
from bayesmens.tables.table import Array

type Take = Callable[..., Array]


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

    @classmethod
    def from_variables(cls, regression: Regression, posterior: xr.Dataset) -> Self:
        """From `variables`, with the `effect_variables` if they were kept."""
        kept = all(name in posterior for name, _, _ in _effect_names(regression))
        return cls.taken(regression, lambda name, *_, **__: posterior[name].to_numpy(), kept)

    @classmethod
    def taken(cls, regression: Regression, take: Take, has_effects: bool = True) -> Self:
        """From whatever gives a variable's draws by its name and, for effects, their labels."""
        locations, scales = regression.parameters
        coefficients = map(take, locations)
        sds = [take(row, positive=True) for row in scales]
        effects = []
        if has_effects:
            standard = [take(name, labels) for name, _, labels in _effect_names(regression)]
            each = [z * sd[..., None] for z, sd in zip(standard, sds[1:], strict=True)]
            effects = [np.stack(each[own], axis=-1) for own in regression.sd_slices]
        power = take(regression.names.row("variance_power")) if regression.power else None
        columns = np.stack([*coefficients, *sds], axis=-1)
        return cls.from_columns(regression, columns, effects=effects, power=power)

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

    def effect_variables(self) -> dict[str, xr.DataArray]:
        """A hidden variable for each effect, by group and in units of its SD, as in `to_pymc`."""
        sds = self.columns()[..., len(self.regression.terms) + 1 :]
        each = [one for own in self.draws.factor_effects for one in np.moveaxis(own, -1, 0)]
        return {
            name: quantity(each[k] / sds[..., k, None], {dim: labels}, hidden=True)
            for k, (name, dim, labels) in enumerate(_effect_names(self.regression))
        }

    def free_variables(self) -> dict[str, xr.DataArray]:
        """Every free variable that `generative.add_parameters` makes, and the SDs."""
        variables = self.variables() | self.effect_variables()
        for row, prior in self._scale_priors().items():
            variables = sd_variables(row, prior, variables[row].to_numpy()) | variables
        return variables

    def log_prior(self) -> dict[str, xr.DataArray]:
        """That of each parameter whose prior is not flat. The effects are left out."""
        regression, rows = self.regression, list(self.regression.parameters.locations)
        draws = {row: values.to_numpy() for row, values in self.variables().items()}
        priors = dict(zip(rows, regression.priors, strict=True))
        if regression.power is not None:
            priors[regression.names.row("variance_power")] = regression.power.prior
        found = {}
        for positions, prior in regression.joint_priors:
            density = log_prior_density(prior, self.draws.coefficients[..., positions])
            found[joint_row([rows[k] for k in positions])] = quantity(density)
            priors |= {rows[k]: None for k in positions}
        scales = {row: log_sd_prior(p, draws[row]) for row, p in self._scale_priors().items()}
        return found | log_coefficient_priors(priors, draws) | scales

    def vector(self, dim: str) -> xr.DataArray:
        """The `columns` as one variable, labelled along ``dim`` by their plain names."""
        regression = self.regression
        labels = [*regression.terms, regression.names.sigma]
        if regression.groups is not None:
            labels += regression.names.group_sds
        return quantity(self.columns(), {dim: labels}, heavy=self.heavy_columns())

    def evidence(self) -> Iterator[Evidence | JointEvidence]:
        """What `prior_influence` needs of the priors."""
        return evidence(self.regression, self.draws)

    @property
    def has_log_likelihood(self) -> bool:
        """Whether the draws hold all that `log_likelihood` needs."""
        has_effects = len(self.draws.factor_effects) == len(self.regression.factors)
        return has_effects or self.regression.is_pointwise_by_group

    def log_likelihood(self) -> Array:
        """With axes (chain, draw, row), given any effects.

        For one factor and normal errors the last axis is the group, its effects integrated out.
        """
        if self.regression.is_pointwise_by_group:
            return group_log_likelihood(self.regression, self.draws)
        return row_log_likelihood(self.regression, self.draws)

    def row_means(self) -> Array:
        """With axes (chain, draw, row), and with the effects of each row's groups."""
        return row_means(self.regression, self.draws)

    def row_variances(self) -> Array:
        """Of the errors about `row_means`; for Student-t errors, their squared scales."""
        return row_variances(self.regression, self.draws)

    def replicates(self, rng: np.random.Generator) -> Array:
        """The response simulated for each draw, in the same groups: (chain, draw, row)."""
        means, df = self.row_means(), self.regression.error_df
        errors = rng.standard_normal(means.shape) if df is None else rng.standard_t(df, means.shape)
        return means + np.sqrt(self.row_variances()) * errors

    def with_effects(self, rng: np.random.Generator) -> Self:
        """With the groups' effects, which are drawn given the rest if they were not kept."""
        if len(self.draws.factor_effects) == len(self.regression.factors):
            return self
        if not self.regression.is_pointwise_by_group:
            raise DataError("This fit does not hold the effects of its groups. Fit it again.")
        effects = draw_effects(self.regression, self.draws, rng)
        return replace(self, draws=replace(self.draws, effects=effects))

    def _scale_priors(self) -> dict[str, SdPrior | None]:
        regression = self.regression
        priors = [regression.sigma_prior, *regression.group_priors]
        return dict(zip(regression.parameters.scales, priors, strict=True))


@dataclass(frozen=True, eq=False)
class SystemPosterior:
    """The posteriors of independent regressions by name, and the sampler's statistics."""

    parts: Mapping[str, RegressionPosterior]
    statistics: xr.Dataset | None

    def effect_variables(self) -> dict[str, xr.DataArray]:
        """The hidden variables that hold each regression's effects."""
        return {n: v for part in self.parts.values() for n, v in part.effect_variables().items()}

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


def outside_system(regressions: Mapping[str, Regression], draws: OutsideDraws) -> SystemPosterior:
    """As `sample_system`, from draws that have the variables of `generative.add_parameters`."""
    parts = {name: RegressionPosterior.taken(one, draws.take) for name, one in regressions.items()}
    return SystemPosterior(parts, None)


def pointwise_groups(
    parts: Mapping[str, RegressionPosterior],
    can_hold: Callable[[int], bool] = lambda rows: True,
    *,
    leave_out: str = "row",
) -> dict[str, xr.Dataset]:
    """ArviZ's ``observed_data`` and ``log_likelihood``, with a variable for each regression.

    The likelihood is of each row, given its groups' effects. If ``leave_out`` is a word for a
    group, such as "plot", it is of each whole group wherever the effects integrate out.
    """
    observed, densities = {}, {}
    for name, part in parts.items():
        regression = part.regression
        observed[name] = (f"{name}_row", regression.response)
        if leave_out != "row" and regression.groups and regression.is_pointwise_by_group:
            unit, count, density = leave_out, regression.groups.count, group_log_likelihood
        else:
            unit, count, density = "row", len(regression.response), row_log_likelihood
        if part.has_log_likelihood and can_hold(count):
            coords = {f"{name}_{unit}": range(count)}
            densities[name] = quantity(density(regression, part.draws), coords)
    return {"observed_data": xr.Dataset(observed), "log_likelihood": xr.Dataset(densities)}


def _effect_names(regression: Regression) -> Iterator[tuple[str, str, Sequence[object]]]:
    """For each effect: its variable, and the dim and labels of its groups."""
    names = regression.names
    for factor, dim, own in zip(
        regression.factors, regression.group_dims, regression.sd_slices, strict=True
    ):
        for sd_name in names.group_sds[own]:
            yield names.standard_effects(sd_name), dim, factor.labels
