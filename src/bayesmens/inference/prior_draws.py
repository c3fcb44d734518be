"""Draws from the priors of a `to_pymc` model."""

import pymc as pm
import xarray as xr
from pymc.distributions.continuous import FlatRV, HalfFlatRV

from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run


def improper_parts(model: pm.Model) -> list[str]:
    """The parameters that have no distribution to draw from."""
    flat = [rv.name for rv in model.free_RVs if isinstance(rv.owner.op, FlatRV | HalfFlatRV)]
    return [name.removeprefix("log_") for name in flat]


def draw_from_priors(model: pm.Model, run: Run) -> xr.Dataset:
    """Every free and deterministic variable, in the shape of a posterior."""
    variables = [*model.free_RVs, *model.deterministics]
    # One draw is little work, so compiling would take longer than it saved.
    seed = run.rng("prior")
    drawn = pm.draw(variables, run.samples, random_seed=seed, mode="FAST_COMPILE")
    prior = {}
    for variable, values in zip(variables, drawn, strict=True):
        values = values.reshape(*run.shape, *values.shape[values.ndim - variable.ndim :])
        dims = model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
        coords = {
            dim or f"{variable.name}_dim_{i}": model.coords.get(dim) or range(size)
            for i, (dim, size) in enumerate(zip(dims, values.shape[2:], strict=True))
        }
        prior[variable.name] = quantity(values, coords)
    return xr.Dataset(prior)
