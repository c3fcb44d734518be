"""A fit's draws under the names that `graph_priors` gives them in `to_pymc`, with no PyMC."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayesmens.inference.priors import InverseGamma, Prior, log_prior_density
from bayesmens.inference.quantities import quantity
from bayesmens.tables.table import Array


def sd_variables(
    name: str, prior: Prior | None, sds: Array, coords: Mapping[str, Sequence[object]] | None = None
) -> dict[str, xr.DataArray]:
    """An SD, and the free variable that ``scale_variable`` makes it from."""
    variables = {name: sds}
    if prior is None:
        variables[f"log_{name}"] = np.log(sds)
    elif isinstance(prior, InverseGamma):
        variables[f"{name}_squared"] = sds**2
    return {key: quantity(values, coords) for key, values in variables.items()}


def log_sd_prior(prior: Prior | None, sds: Array) -> xr.DataArray:
    """The log prior of an SD in each draw. With none it is that of p(σ) ∝ 1/σ."""
    return quantity(-np.log(sds) if prior is None else log_prior_density(prior, sds))


def log_coefficient_priors(
    priors: Mapping[str, Prior | None], draws: Mapping[str, Array]
) -> dict[str, xr.DataArray]:
    """The log prior of each coefficient that is not flat: ArviZ cannot scale a constant."""
    return {
        row: quantity(log_prior_density(prior, draws[row]))
        for row, prior in priors.items()
        if prior is not None
    }
