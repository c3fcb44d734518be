"""Label a family's draws as the rows of a survey."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesmens.inference.quantities import quantity
from bayesmens.surveys.sample import Sample
from bayesmens.tables.table import Array


class Outcome(NamedTuple):
    """One response's draws.

    ``means`` and ``heavy`` have an entry for each stratum; so has ``x_means``, for a ratio only.
    Parameters have the axes (chain, draw, stratum), and slopes one more. Pooled strata are one.
    """

    means: list[Any]
    x_means: list[Any]
    heavy: Sequence[bool]
    parameters: Mapping[str, Array]
    heavy_parameters: Mapping[str, Sequence[bool]]


def population_values(
    strata: Sequence[Sample], means: list[Any], x_means: list[Any]
) -> dict[str, tuple[Any, list[Any]]]:
    """The mean, total and ratio that the design has: each overall, and by stratum."""

    def overall(values: list[Any]) -> Any:
        return sum(stratum.weight * value for stratum, value in zip(strata, values, strict=True))

    results = {"mean": (overall(means), means)}
    if math.isfinite(strata[0].size):
        totals = [stratum.size * mean for stratum, mean in zip(strata, means, strict=True)]
        results["total"] = sum(totals), totals
    if x_means:
        ratios = [y / x for y, x in zip(means, x_means, strict=True)]
        results["ratio"] = overall(means) / overall(x_means), ratios
    return results


def labelled(
    outcome: Outcome, strata: Sequence[Sample], prefix: str, auxiliaries: Sequence[str], pool: bool
) -> dict[str, xr.DataArray]:
    """The posterior's variables: the overall values, those by stratum, then the parameters."""
    by_stratum = {"stratum": [stratum.label for stratum in strata]} if strata[0].label else {}
    # A census of a stratum is certain, whatever the tails of its parameters.
    heavy = np.array(outcome.heavy) & [np.ptp(mean) != 0 for mean in outcome.means]
    values = population_values(strata, outcome.means, outcome.x_means)
    variables = {prefix + name: quantity(v, heavy=heavy.any()) for name, (v, _) in values.items()}
    for name, (_, parts) in values.items():
        if by_stratum:
            variables[f"{prefix}{name}_by_stratum"] = quantity(
                np.stack(parts, axis=-1), by_stratum, row=prefix + name, heavy=heavy
            )
    for name, draws in outcome.parameters.items():
        coords: dict[str, Sequence[str]] = {} if pool else dict(by_stratum)
        if name == "slope" and len(auxiliaries) > 1:
            coords["auxiliary"] = auxiliaries
        shape = [len(labels) for labels in coords.values()]
        flags = np.broadcast_to(outcome.heavy_parameters.get(name, False), draws.shape[:1:-1]).T
        variables[prefix + name] = quantity(
            draws.reshape(*draws.shape[:2], *shape), coords, heavy=flags.reshape(shape)
        )
    return variables
