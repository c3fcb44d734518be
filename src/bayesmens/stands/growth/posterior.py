"""The growth equations' draws: their names, and what ArviZ and PyMC need of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmens.inference.free_variables import sd_variables
from bayesmens.inference.priors import log_prior_density
from bayesmens.inference.quantities import flat_draws, quantity
from bayesmens.inference.samples import batches
from bayesmens.stands.growth.equations import Equation
from bayesmens.stands.growth.observations import Law, laws_of, observed_values
from bayesmens.tables.table import Array

GAINS = ("gain_chance", "gain")

_VALUES_AT_ONCE = 500_000


def effects_name(equation: str, factor: str) -> str:
    """The variable of a factor's effects, in units of their SD."""
    return f"{equation}[{factor}_sd_z]"


def factor_dim(factor: str) -> str:
    """The dim of a factor's groups. A factor is often called "stand", as projected rows are."""
    return f"{factor}_label"


def labelled(
    equation: Equation, draws: Mapping[str, Array], standard: Mapping[str, Array]
) -> dict[str, xr.DataArray]:
    """An equation's variables, from its ``draws`` and each factor's ``standard`` effects."""
    variables = {
        equation.row(name): quantity(np.ascontiguousarray(draws[name]))
        for name in dict.fromkeys([*equation.terms, *draws])
    }
    for factor, labels in equation.levels.items():
        effects = quantity(standard[factor], {factor_dim(factor): labels}, hidden=True)
        variables[effects_name(equation.name, factor)] = effects
    return variables


def draws_of(posterior: xr.Dataset, equation: str) -> dict[str, Array]:
    """The draws of one growth equation's parameters, by their plain names."""
    return {
        str(row).removeprefix(f"{equation}[").removesuffix("]"): flat_draws(values)
        for row, values in posterior.data_vars.items()
        if str(row).startswith(f"{equation}[") and not values.attrs.get("hidden")
    }


def group_effects(posterior: xr.Dataset, equation: str, factor: str) -> Array:
    """With axes (sample, group)."""
    sds = flat_draws(posterior[f"{equation}[{factor}_sd]"])
    return sds[:, None] * flat_draws(posterior[effects_name(equation, factor)])


@dataclass(frozen=True, eq=False)
class EquationPosterior:
    """One equation's intervals, with the draws of a fit."""

    equation: Equation
    posterior: xr.Dataset

    def observed(self) -> dict[str, xr.DataArray]:
        return {
            name: xr.DataArray(values, dims=f"{name}_row")
            for name, values in observed_values(self.equation).items()
        }

    def log_likelihood(self) -> dict[str, xr.DataArray]:
        observed = observed_values(self.equation)
        return self._by_row(lambda name, law: law.logpdf(observed[name]))

    def plot_log_likelihood(self) -> xr.DataArray:
        """That of each plot's sizes or mortality, over all its visits."""
        steps, *_ = self.log_likelihood().values()
        sums = np.add.reduceat(steps.to_numpy(), self.equation.pairs.edges[:-1], axis=-1)
        return quantity(sums, {f"{self.equation.name}_plot": range(sums.shape[-1])})

    def replicates(self, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        return self._by_row(lambda name, law: law.rvs(random_state=rng))

    def free_variables(self) -> Iterator[tuple[str, xr.DataArray]]:
        for name in np.array(list(self.equation.priors))[self.equation.is_positive]:
            row, prior = self.equation.row(name), self.equation.priors[name]
            yield from sd_variables(row, prior, self.posterior[row].to_numpy()).items()

    def log_prior(self) -> dict[str, xr.DataArray]:
        row, found = self.equation.row, {}
        jointly = {name for names in self.equation.joint_priors for name in names}
        for name, prior in self.equation.priors.items():
            if name not in jointly:
                found[row(name)] = log_prior_density(prior, self.posterior[row(name)].to_numpy())
        for names, joint in self.equation.joint_priors.items():
            values = np.stack([self.posterior[row(name)] for name in names], axis=-1)
            found[row(", ".join(names))] = log_prior_density(joint, values)
        return {name: quantity(values) for name, values in found.items()}

    def _by_row(self, evaluate: Callable[[str, Law], Array]) -> dict[str, xr.DataArray]:
        """A function of each observed variable's law, worked out for a few draws at a time."""
        equation, shape = self.equation, [self.posterior.sizes[dim] for dim in ("chain", "draw")]
        draws = draws_of(self.posterior, equation.name)
        samples = shape[0] * shape[1]
        by_factor = [group_effects(self.posterior, equation.name, f) for f in equation.levels]
        effects = np.hstack([np.empty((samples, 0)), *by_factor])
        found = {k: np.empty((samples, len(v))) for k, v in observed_values(equation).items()}
        for some in batches(samples, len(equation.pairs.after), _VALUES_AT_ONCE):
            offsets = effects[some][:, equation.members].sum(axis=-1)
            own = {name: values[some] for name, values in draws.items()}
            for name, law in laws_of(equation, own, offsets).items():
                found[name][some] = evaluate(name, law)
        return {
            name: quantity(values.reshape(*shape, -1), {f"{name}_row": range(values.shape[1])})
            for name, values in found.items()
        }
