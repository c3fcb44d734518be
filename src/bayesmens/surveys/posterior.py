"""Label a family's draws as the rows of a survey."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesmens.inference.quantities import quantity
from bayesmens.tables.table import Array


class Outcome(NamedTuple):
    """One response's draws.

    ``means`` and ``heavy`` have an entry for each stratum; so has ``x_means``, given one x.
    Parameters have the axes (chain, draw, stratum), and slopes one more. Pooled strata are one.
    """

    means: list[Any]
    x_means: list[Any]
    heavy: Sequence[bool] | Array
    parameters: Mapping[str, Array]
    heavy_parameters: Mapping[str, Sequence[bool] | Array]


class Quantity(NamedTuple):
    """A result of the population: one value, or a list with one for each of the ``labels``."""

    stem: str
    values: Any
    dim: str | None = None
    labels: Sequence[str] = ()

    @property
    def name(self) -> str:
        return self.stem if self.dim is None else f"{self.stem}_by_{self.dim}"


def labelled_quantities(
    quantities: Sequence[Quantity], outcome: Outcome, prefix: str
) -> dict[str, xr.DataArray]:
    """The posterior's variables for the population."""
    # A census of a stratum is certain, whatever the tails of its parameters.
    heavy = np.array(outcome.heavy) & [np.ptp(mean) != 0 for mean in outcome.means]
    variables = {}
    for one in quantities:
        if one.dim is None:
            variables[prefix + one.name] = quantity(one.values, heavy=heavy.any())
            continue
        is_by_part = one.dim == "stratum" and len(one.labels) == len(heavy)
        variables[prefix + one.name] = quantity(
            np.stack(one.values, axis=-1),
            {one.dim: one.labels},
            row=prefix + one.stem,
            heavy=heavy if is_by_part else heavy.any(),
        )
    return variables


def labelled_parameters(
    outcome: Outcome, labels: Sequence[str], prefix: str, auxiliaries: Sequence[str]
) -> dict[str, xr.DataArray]:
    """The posterior's variables for the parameters, by stratum if there are ``labels``."""
    variables = {}
    for name, draws in outcome.parameters.items():
        coords: dict[str, Sequence[str]] = {"stratum": labels} if any(labels) else {}
        if name == "slope" and len(auxiliaries) > 1:
            coords["auxiliary"] = auxiliaries
        shape = [len(labels) for labels in coords.values()]
        flags = np.broadcast_to(outcome.heavy_parameters.get(name, False), draws.shape[:1:-1]).T
        variables[prefix + name] = quantity(
            draws.reshape(*draws.shape[:2], *shape), coords, heavy=flags.reshape(shape)
        )
    return variables
