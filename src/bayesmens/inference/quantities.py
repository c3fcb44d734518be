"""Named draws: how a dataset of draws becomes the rows of a summary."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import xarray as xr

from bayesmens.tables.table import Array

SAMPLE_DIMS = ("chain", "draw")


def quantity(
    draws: Array,
    coords: Mapping[str, Sequence[object]] | None = None,
    *,
    row: str | None = None,
    heavy: bool | Sequence[bool] | Array = False,
    hidden: bool = False,
) -> xr.DataArray:
    """Label an array of draws, for a posterior dataset.

    Parameters
    ----------
    draws
        With axes chain, draw, and one for each entry of ``coords``.
    coords
        The name and labels of each further axis. Rows are named ``variable[label, label]``.
    row
        The rows' stem, where it is not the variable's name: ``total_by_stratum`` gives the rows
        ``total[north]`` with ``row="total"``.
    heavy
        Whether theory says that the posterior has no SD: one flag, or one for each row.
    hidden
        Keep a latent variable out of summaries and diagnostics.
    """
    coords = {name: list(labels) for name, labels in (coords or {}).items()}
    attrs: dict[str, object] = {}
    if row is not None:
        attrs["row"] = row
    if np.any(heavy):
        attrs["heavy_tails"] = np.broadcast_to(heavy, draws.shape[2:]).ravel().astype(np.int8)
    if hidden:
        attrs["hidden"] = 1
    counts = {dim: np.arange(size) for dim, size in zip(SAMPLE_DIMS, draws.shape, strict=False)}
    return xr.DataArray(draws, dims=(*SAMPLE_DIMS, *coords), coords=counts | coords, attrs=attrs)


def has_heavy_tails(variable: xr.DataArray) -> bool:
    """Whether `quantity` marked any of a variable's rows as having no SD."""
    return "heavy_tails" in variable.attrs


def variable_name(name: str) -> str:
    """A name that ArviZ and PyMC accept. They read the slash of "kg/tree" as a path."""
    return name.replace("/", "_")


def as_datatree(
    groups: Mapping[str, xr.Dataset | None], dims: Mapping[str, str] | None = None
) -> xr.DataTree:
    """The groups that there are, with ``dims`` renamed, and every name a `variable_name`."""

    def renamed(group: xr.Dataset) -> xr.Dataset:
        group = group.rename({old: new for old, new in (dims or {}).items() if old in group.dims})
        names = map(str, {*group.variables, *group.dims})
        return group.rename({name: variable_name(name) for name in names if "/" in name})

    present = {name: group for name, group in groups.items() if group is not None}
    return xr.DataTree.from_dict({name: renamed(group) for name, group in present.items()})


def flat_draws(variable: xr.DataArray) -> Array:
    """A variable with its chains joined end to end: the first axis is the sample."""
    values = variable.transpose(*SAMPLE_DIMS, ...).to_numpy()
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def as_rows(draws: xr.Dataset) -> tuple[list[str], Array, Array]:
    """Row names, their draws with axes (row, chain, draw), and their heavy-tail flags."""
    names: list[str] = []
    blocks, flags = [], []
    for name, variable in draws.data_vars.items():
        if variable.attrs.get("hidden"):
            continue
        ordered = variable.transpose(..., *SAMPLE_DIMS)
        stem = str(variable.attrs.get("row", name))
        for labels in product(*(ordered[dim].to_numpy() for dim in ordered.dims[:-2])):
            names.append(f"{stem}[{', '.join(map(str, labels))}]" if labels else stem)
        blocks.append(ordered.to_numpy().reshape(-1, *ordered.shape[-2:]))
        flags.append(np.broadcast_to(variable.attrs.get("heavy_tails", 0), len(blocks[-1])))
    return names, np.concatenate(blocks, dtype=float), np.concatenate(flags).astype(bool)
