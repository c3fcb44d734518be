"""NUTS on one of the surveys' densities."""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import xarray as xr

from bayesmens.inference.native import COMPILING, NativeDensity
from bayesmens.inference.nuts import sample_points
from bayesmens.inference.progress import working
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

_COMPILING = "Loading the sampler: a moment, or some seconds to compile it the first time"


def draw_parameters(
    log_density: Any, tables: Sequence[Array], start: Array, run: Run
) -> tuple[Array, xr.Dataset]:
    """The density's last result at each draw, with axes (chain, draw, …), and the statistics."""
    with COMPILING, nullcontext() if log_density.signatures else working(_COMPILING):
        first = log_density(start, *tables)[-1]  # Numba compiles at the first call
    native = NativeDensity.of(log_density, [tables], [start])
    points, statistics = sample_points(native, run, target_accept=0.95)
    values = np.empty((*run.shape, len(first)))
    for chain, out in zip(points, values, strict=True):
        native.last_results(0, chain, out)
    return values, statistics
