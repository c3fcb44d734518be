"""Frozen dataclasses to and from JSON plus arrays.

Only classes marked `stored` are written or rebuilt, so a file can never name code to run. A stored
class's tag and field names are part of the file format: give a new field a default, and add a
migration in `storage` for any other change.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.tables.units import Units

_CLASSES: dict[str, type] = {"units": Units}
_TAGS: dict[type, str] = {Units: "units"}


def stored[T: type](tag: str) -> Callable[[T], T]:
    """Mark a dataclass as one that may appear in a saved fit, under a name that never changes."""

    def register(cls: T) -> T:
        _CLASSES[tag], _TAGS[cls] = cls, tag
        return cls

    return register


def stored_classes() -> dict[str, type]:
    """The classes that a file may hold, by tag."""
    return dict(_CLASSES)


def encode(root: Any) -> tuple[Any, dict[str, xr.Dataset]]:
    """A JSON-ready description of ``root``, and its arrays and tables by path."""
    groups: dict[str, xr.Dataset] = {}
    paths: dict[int, str] = {}  # an object that is held twice is written once

    def describe(value: Any, path: str) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"type": "float", "value": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list | tuple):
            return [describe(item, f"{path}/{i}") for i, item in enumerate(value)]
        if isinstance(value, xr.Dataset):
            return _encode_dataset(value, groups, path)
        if isinstance(value, Mapping):
            items = [
                [describe(key, ""), describe(item, f"{path}/{i}")]
                for i, (key, item) in enumerate(value.items())
            ]
            return {"type": "mapping", "items": items}
        if isinstance(value, np.ndarray):
            groups[path] = xr.Dataset({"values": _variable(value)})
            return {"type": "array", "group": path}
        if isinstance(value, pd.DataFrame):
            return _encode_table(value, groups, path)
        if paths.setdefault(id(value), path) != path:
            return {"type": "same", "path": paths[id(value)]}
        names = [field.name for field in dataclasses.fields(value)]
        fields = {name: describe(getattr(value, name), f"{path}/{name}") for name in names}
        return {"type": _TAGS[type(value)], "path": path, "fields": fields}

    return describe(root, ""), groups


def decode(description: Any, groups: Mapping[str, xr.Dataset]) -> Any:
    """The value that `encode` described. Lists come back as tuples."""
    built: dict[str, Any] = {}

    def build(node: Any) -> Any:
        match node:
            case list():
                return tuple(map(build, node))
            case {"type": "float", "value": text}:
                return float(text)
            case {"type": "mapping", "items": items}:
                return {build(key): build(item) for key, item in items}
            case {"type": "dataset", "group": path, "names": names}:
                return groups[path].rename(names)
            case {"type": "array", "group": path}:
                return _values(groups[path]["values"])
            case {"type": "table"}:
                return _decode_table(node, groups[node["group"]])
            case {"type": "same", "path": path}:
                return built[path]
            case {"type": tag, "path": path, "fields": fields}:
                if tag not in _CLASSES:
                    raise DataError(
                        f"The file holds a {tag!r}, which no model in the registry stores. "
                        "Import the module that defines it first, or upgrade bayesmens."
                    )
                built[path] = _CLASSES[tag](**{name: build(item) for name, item in fields.items()})
                return built[path]
        return node

    return build(description)


def storable_index(index: pd.Index) -> pd.Index:
    """The index, with text for any labels that a saved fit cannot hold."""
    if index.empty:
        return pd.Index([], dtype=int)
    levels = [_storable_level(index.get_level_values(k)) for k in range(index.nlevels)]
    return pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]


def _storable_level(labels: pd.Index) -> pd.Index:
    plain = pd.Index(labels.tolist(), name=labels.name)
    kind = np.asarray(plain).dtype.kind
    if kind == "M":
        return plain.astype("datetime64[ns]")
    return plain if kind in "biuf" else plain.map(str)


def _encode_dataset(dataset: xr.Dataset, groups: dict[str, xr.Dataset], path: str) -> Any:
    # Users' column names become variable names, and netCDF reads a slash as a path.
    names = map(str, {*dataset.variables, *dataset.dims})
    safe = {name: name.replace("/", "\N{DIVISION SLASH}") for name in names if "/" in name}
    groups[path] = dataset.rename(safe)
    return {"type": "dataset", "group": path, "names": {new: old for old, new in safe.items()}}


def _encode_table(table: pd.DataFrame, groups: dict[str, xr.Dataset], path: str) -> Any:
    plain_index = table.index.equals(pd.RangeIndex(len(table))) and table.index.name is None
    levels = [] if plain_index else range(table.index.nlevels)
    labels = storable_index(table.index) if len(table) else table.index
    arrays = {f"index_{i}": labels.get_level_values(i) for i in levels}
    arrays |= {f"column_{i}": table.iloc[:, i] for i in range(table.shape[1])}
    groups[path] = xr.Dataset({name: _variable(np.asarray(a)) for name, a in arrays.items()})
    index = [table.index.names[i] for i in levels]
    return {"type": "table", "group": path, "index": index, "columns": list(table.columns)}


def _decode_table(node: Mapping[str, Any], group: xr.Dataset) -> pd.DataFrame:
    table = pd.DataFrame({n: _values(group[f"column_{i}"]) for i, n in enumerate(node["columns"])})
    levels = [pd.Index(_values(group[f"index_{i}"]), name=n) for i, n in enumerate(node["index"])]
    return table.set_index(levels) if levels else table


def _variable(values: np.ndarray) -> xr.Variable:
    return xr.Variable([f"axis_{axis}" for axis in range(values.ndim)], values)


def _values(array: xr.DataArray) -> np.ndarray:
    values = array.to_numpy()
    return values.astype(object) if values.dtype.kind in "UT" else values
