"""A fit as one netCDF file."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from bayesmens._version import __version__
from bayesmens.errors import DataError
from bayesmens.inference.codec import decode, encode
from bayesmens.inference.whole_files import write_whole

FORMAT_VERSION = 1

# Entry n takes the description and groups of format n to those of format n + 1, in place.
MIGRATIONS: dict[int, Callable[[Any, dict[str, xr.Dataset]], None]] = {}


def write_fit(fit: Any, path: str | os.PathLike[str]) -> None:
    """Write beside ``path`` and then rename, so that an interruption leaves the old file whole."""
    target = Path(path).expanduser().resolve()
    if target.is_dir() or not target.parent.is_dir():
        cause = "it is a folder" if target.is_dir() else "its folder does not exist"
        raise DataError(f"Cannot save to {path}: {cause}.")
    described, groups = encode(fit)
    description = json.dumps(described, allow_nan=False)
    # Flat names keep one group from inheriting another's dimensions.
    flat = {_flat_name(name): group for name, group in groups.items()}
    attrs = {
        "format_version": FORMAT_VERSION,
        "bayesmens_version": __version__,
        "bayesmens_fit": description,
        "checksum": _checksum(description, groups),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **flat})
    # HDF5 cannot recover from a failed write, so it never sees the disk.
    write_whole(target, tree.to_netcdf(engine="h5netcdf"))


def read_fit(path: str | os.PathLike[str]) -> Any:
    """Read a whole fit into memory, through the migrations if its format is an older one."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"There is no file {path}.")
    # Opened by Python, so that another program's lock, or a lack of rights, is not called damage.
    with file.open("rb") as stream:
        version, description, groups = _sound_contents(stream, path)
    for step in range(version, FORMAT_VERSION):
        MIGRATIONS[step](description, groups)
    return decode(description, groups)


def _sound_contents(
    stream: BinaryIO, path: str | os.PathLike[str]
) -> tuple[int, Any, dict[str, xr.Dataset]]:
    """The format, description and groups of a file that matches its checksum."""
    try:
        with xr.open_datatree(stream, engine="h5netcdf", phony_dims="sort") as tree:
            attrs = dict(tree.attrs)
            version = _format_version(attrs, path)
            groups = {
                _path_name(name): node.to_dataset().load().drop_encoding()
                for name, node in tree.children.items()
            }
        if _checksum(attrs["bayesmens_fit"], groups) != attrs["checksum"]:
            raise ValueError("its contents do not match its checksum")
        return version, json.loads(attrs["bayesmens_fit"]), groups
    except (DataError, MemoryError, ImportError):
        raise
    except Exception as error:  # HDF5 reports damage through many kinds of exception
        raise DataError(f"{path} is damaged or is not a saved fit: {error}") from error


def _format_version(attrs: Mapping[Any, Any], path: str | os.PathLike[str]) -> int:
    if "format_version" not in attrs:
        raise DataError(f"{path} is not a fit saved by bayesmens.")
    version = int(attrs["format_version"])
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path} has format {version}, from a newer bayesmens than this one, which reads up "
            f"to format {FORMAT_VERSION}. Upgrade bayesmens to open it."
        )
    return version


def _flat_name(path: str) -> str:
    return path.strip("/").replace("/", ".")


def _path_name(name: str) -> str:
    return "/" + name.replace(".", "/")


def _checksum(description: str, groups: Mapping[str, xr.Dataset]) -> str:
    """A digest of the values alone, which no library's way of storing them can change."""
    digest = hashlib.sha256(description.encode())
    for path in sorted(groups):
        for name in sorted(groups[path].variables, key=str):
            values = groups[path].variables[name].to_numpy()
            if values.dtype.kind in "biuf":
                numbers = values.astype("<f8", order="C")
                numbers[np.isnan(numbers)] = np.nan  # NaNs differ in their spare bits
                digest.update(numbers.tobytes())
            else:
                digest.update("\0".join(map(str, values.ravel())).encode())
    return digest.hexdigest()
