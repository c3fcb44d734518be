"""Draws that were made elsewhere, on their way into a fit."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError, check_choice, listing, suggestion
from bayesmens.inference.diagnostics import NUTPIE_NAMES
from bayesmens.inference.quantities import SAMPLE_DIMS, quantity, variable_name
from bayesmens.tables.table import Array


class OutsideDraws:
    """A posterior whose variables are asked for by name, and checked on the way out."""

    def __init__(self, source: object) -> None:
        if isinstance(source, xr.DataTree) and "posterior" in source.children:
            groups = {name: node.to_dataset() for name, node in source.children.items()}
        elif isinstance(source, xr.Dataset):
            groups = {"posterior": source}
        else:
            raise DataError(
                "from_draws needs a DataTree with a posterior group, as pm.sample gives, or that "
                f"group's Dataset, not this {type(source).__name__}."
            )
        self._groups = groups
        self._posterior = groups["posterior"]
        self._taken: set[str] = set()
        if not set(SAMPLE_DIMS) <= set(self._posterior.dims):
            raise DataError("The draws must have the dims chain and draw.")

    @property
    def shape(self) -> tuple[int, int]:
        return self._posterior.sizes["chain"], self._posterior.sizes["draw"]

    @property
    def origin(self) -> str:
        """What made the draws, as far as they say."""
        attrs = self._posterior.attrs
        names = (attrs.get(key) for key in ("inference_library", "inference_library_version"))
        return " ".join(map(str, filter(None, names))) or "an unknown sampler"

    @property
    def statistics(self) -> xr.Dataset | None:
        """What that sampler recorded for each draw, under ArviZ's names."""
        recorded = self._groups.get("sample_stats", xr.Dataset())
        usual = {theirs: name for name, theirs in NUTPIE_NAMES.items()}
        kept = {
            usual.get(str(name), name): quantity(values.to_numpy())
            for name, values in recorded.items()
            if values.dims == SAMPLE_DIMS
            and values.shape == self.shape
            and values.dtype.kind in "biuf"
        }
        return xr.Dataset(kept) if kept else None

    def has(self, name: str) -> bool:
        """Whether there is a variable of this name."""
        return variable_name(name) in self._posterior.data_vars

    def take(self, name: str, *labels: Sequence[object], positive: bool = False) -> Array:
        """A parameter's draws, with axes (chain, draw) and one more for each list of ``labels``.

        An axis that has those labels is put in their order. One that is only numbered is trusted.
        """
        key = variable_name(name)
        if not self.has(name):
            known = list(map(str, self._posterior.data_vars))
            raise DataError(
                f"The draws lack the parameter {key!r}.{suggestion(key, known)} "
                f"They have: {listing(known, 20)}."
            )
        variable = self._posterior[key]
        if not set(SAMPLE_DIMS) <= set(variable.dims):
            raise DataError(f"The draws of {key!r} must have the dims chain and draw.")
        variable = variable.transpose(*SAMPLE_DIMS, ...)
        if variable.shape[2:] != tuple(map(len, labels)):
            raise DataError(
                f"Each draw of {key!r} has the shape {variable.shape[2:]}, and these tables need "
                f"{tuple(map(len, labels))}. Were the draws made from the same tables?"
            )
        for dim, wanted in zip(variable.dims[2:], labels, strict=True):
            variable = variable.isel({dim: _order(key, variable[dim].to_numpy(), wanted)})
        values = np.array(variable, dtype=float, order="C")
        if not np.isfinite(values).all() or (positive and (values <= 0).any()):
            raise DataError(
                f"The draws of {key!r} must be finite{' and above zero' if positive else ''}."
            )
        self._taken.add(key)
        return values

    def pass_over(self, prefix: str) -> None:
        """Let variables whose names start so be ignored, as predictions may be."""
        self._taken |= {name for name in map(str, self._posterior) if name.startswith(prefix)}

    def refuse_others(self, known: Collection[str], harmless: Collection[str]) -> None:
        """Refuse variables that were not taken and are not ``known``: they would be ignored."""
        present = list(map(str, self._posterior.data_vars))
        for name in harmless:
            check_choice("variable in harmless:", name, present)
        allowed = {*self._taken, *map(variable_name, known), *harmless}
        # PyMC's names for a variable on its unconstrained scale end in two underscores.
        if others := [n for n in present if n not in allowed and not n.endswith("__")]:
            raise DataError(
                f"The draws have {listing(others)}, which this model lacks, so its predictions "
                f"would ignore them. If they only shape the priors or describe the fitted data, "
                f"pass harmless={others}. If not, predict in PyMC and use Prediction.from_draws."
            )


def predictive_arrays(source: object) -> tuple[pd.Index, tuple[int, int], dict[str, Array]]:
    """The rows of predictive draws, their chains and draws, and each variable as (row, sample)."""
    if isinstance(source, xr.DataTree):
        source = source.to_dataset()
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "value")
    if not isinstance(source, xr.Dataset) or not len(source):
        raise DataError(
            "Give the draws as a Dataset or a DataArray, such as tree['posterior_predictive']."
        )
    others = {dim for variable in source.values() for dim in variable.dims} - set(SAMPLE_DIMS)
    if len(others) > 1 or any(set(v.dims) != {*SAMPLE_DIMS, *others} for v in source.values()):
        raise DataError(
            "Every variable must have the dims chain and draw, and the same one for the rows. "
            f"These have: {listing([f'{name} {v.dims}' for name, v in source.items()])}."
        )
    rows = pd.Index(source[next(iter(others))].to_numpy()) if others else pd.RangeIndex(1)
    values = {}
    for name, variable in source.items():
        own = np.array(variable.transpose(..., *SAMPLE_DIMS), dtype=float).reshape(len(rows), -1)
        if np.isnan(own).any():
            raise DataError(f"Some draws of {name!r} are NaN.")
        values[str(name)] = own
    return rows, (source.sizes["chain"], source.sizes["draw"]), values


def _order(name: str, found: Array, wanted: Sequence[object]) -> list[int]:
    positions: Mapping[str, int] = {str(label): i for i, label in enumerate(found)}
    if positions.keys() == set(map(str, wanted)):
        return [positions[str(label)] for label in wanted]
    if np.array_equal(found, np.arange(len(found))):
        return list(range(len(found)))
    raise DataError(
        f"The draws of {name!r} are labelled {listing(found)}, "
        f"and these tables have {listing(wanted)}."
    )
