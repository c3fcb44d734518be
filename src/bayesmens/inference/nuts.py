"""NUTS, by nutpie, on a compiled log density."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesmens.inference.diagnostics import NUTPIE_NAMES
from bayesmens.inference.log_density import LogDensity, Target
from bayesmens.inference.progress import working
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.inference.threads import usable_cores
from bayesmens.tables.table import Array

if TYPE_CHECKING:
    from bayesmens.inference.native import NativeDensity

_WAIT = 0.2  # seconds between looks for an error in the density
# How the statistics of independent runs become those of one.
_STATISTICS = {
    "diverging": "max",
    "energy": "sum",
    "logp": "sum",
    "n_steps": "sum",
    "step_size": "min",
    "tree_depth": "max",
    "reached_max_treedepth": "max",
}
# ArviZ's names, where nutpie has its own.


def sample_nuts(
    target: Target, run: Run, *, target_accept: float = 0.9
) -> tuple[dict[str, Array], xr.Dataset]:
    """Draws of the graph's deterministic variables, with axes (chain, draw, …), and statistics."""
    density = LogDensity(target)
    points, statistics = sample_points(density.native(), run, target_accept=target_accept)
    values = [density.values(point) for point in points.reshape(run.samples, -1)]
    draws = {
        name: np.array([value[name] for value in values]).reshape(*run.shape, *np.shape(first))
        for name, first in values[0].items()
    }
    return draws, statistics


def sample_kernel(
    log_density: Any, tables: Sequence[Array], start: Array, run: Run, *, target_accept: float
) -> tuple[Array, xr.Dataset]:
    """As `sample_nuts`, for a `kernel` whose gradient is written out.

    The draws are of its last result, a vector, and have axes (chain, draw, …).
    """
    from bayesmens.inference.native import NativeDensity

    with loading(log_density):
        first = log_density(start, *tables)[-1]
    native = NativeDensity.of(log_density, [tables], [start])
    points, statistics = sample_points(native, run, target_accept=target_accept)
    values = np.empty((*run.shape, len(first)))
    for chain, out in zip(points, values, strict=True):
        native.last_results(0, chain, out)
    return values, statistics


@contextmanager
def loading(log_density: Any) -> Iterator[None]:
    """Surround the first call of a kernel, at which Numba loads or compiles it."""
    from bayesmens.inference.native import COMPILING

    message = "Loading the sampler: a moment, or some seconds to compile it the first time"
    with COMPILING, nullcontext() if log_density.signatures else working(message):
        yield


def sample_points(
    compiled: "NativeDensity", run: Run, *, target_accept: float = 0.9
) -> tuple[Array, xr.Dataset]:
    """The points of a compiled density, with axes (chain, draw, coordinate), and statistics."""
    with working("Sampling by NUTS", total=run.chains * (run.tune + run.draws)) as report:
        import nutpie

        sampling = nutpie.sample(
            compiled,
            draws=run.draws,
            tune=run.tune,
            chains=run.chains,
            cores=min(run.chains, usable_cores()),
            seed=int(run.rng("nuts").integers(2**63)),
            target_accept=run.target_accept or target_accept,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
            progress_callback=lambda chains: report(sum(c.finished_draws for c in chains)),
        )
        trace = _finished(sampling, compiled.raise_any_error)
    statistics = {
        name: quantity(trace["sample_stats"][NUTPIE_NAMES.get(name, name)].to_numpy())
        for name in _STATISTICS
    }
    return np.array(trace["posterior"]["point"], order="C"), xr.Dataset(statistics)


def _finished(sampling: Any, raise_any_error: Callable[[], None]) -> Any:
    """The trace. An interrupt or an error stops the chains, and does not pass for a short run."""
    trace = None
    try:
        while trace is None:
            with suppress(TimeoutError):
                trace = sampling.wait(timeout=_WAIT)
            raise_any_error()
    except RuntimeError:  # no chain could start, perhaps for an error in the density
        raise_any_error()
        raise
    finally:
        if trace is None:
            with suppress(RuntimeError):
                sampling.cancel()
    return trace


def join_statistics(parts: Sequence[xr.Dataset | None]) -> xr.Dataset | None:
    """The sample statistics of a model whose independent parts were sampled one by one.

    A sum of energies would mask a bad part, so each is also kept, as ``energy_1``, ``energy_2``, ….
    """
    present = [part for part in parts if part is not None]
    names = dict.fromkeys(str(name) for part in present for name in part.data_vars)
    joined = {}
    for name in (name for name in names if not name.startswith("energy_")):
        stacked = np.stack([part[name].to_numpy() for part in present if name in part])
        joined[name] = quantity(getattr(stacked, _STATISTICS.get(name, "sum"))(axis=0))
    energies = [energy for part in present for energy in _energies(part)]
    if len(energies) > 1:
        joined |= {f"energy_{i}": energy for i, energy in enumerate(energies, 1)}
    return xr.Dataset(joined) if joined else None


def _energies(statistics: xr.Dataset) -> list[xr.DataArray]:
    apart = [values for name, values in statistics.items() if str(name).startswith("energy_")]
    if apart or "energy" not in statistics:
        return apart
    return [statistics["energy"]]
