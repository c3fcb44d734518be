"""NUTS, by nutpie, on a compiled log density."""

import ctypes
import math
import threading
from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmens.inference.log_density import LogDensity, Target
from bayesmens.inference.progress import working
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

# How the statistics of independent runs become those of one.
_STATISTICS = {
    "diverging": "max",
    "energy": "sum",
    "logp": "sum",
    "n_steps": "sum",
    "step_size": "min",
}


class _Recorder:
    """Hands each of a chain's points back to nutpie, and keeps the chain's thread known to Python.

    nutpie calls from a thread of its own. Python would build and tear down that thread's state at
    every gradient, which costs more than the gradient does. A nested hold on the state, from the
    chain's first draw to its last, prevents that; it does not keep the interpreter locked.
    """

    def __init__(self, draws: int) -> None:
        self._left, self._hold = draws, 0
        self._thread: int | None = None

    def __call__(self, point: Array) -> dict[str, Array]:
        if self._thread is None:
            self._hold, self._thread = ctypes.pythonapi.PyGILState_Ensure(), threading.get_ident()
        self._left -= 1
        if self._left == 0 and self._thread == threading.get_ident():
            ctypes.pythonapi.PyGILState_Release(self._hold)
        return {"point": point}


def sample_nuts(
    target: Target, run: Run, *, target_accept: float = 0.9
) -> tuple[dict[str, Array], xr.Dataset]:
    """Draws of the graph's deterministic variables, with axes (chain, draw, …), and statistics."""
    density = LogDensity(target)
    size = len(density.start)
    with working("Sampling by NUTS", total=run.chains * (run.tune + run.draws)) as report:
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc

        compiled = from_pyfunc(
            size,
            lambda: density.evaluate,
            lambda *seeds: _Recorder(run.tune + run.draws),
            [np.dtype(float)],
            [(size,)],
            ["point"],
            make_initial_point_fn=lambda seed: (
                density.start + np.random.default_rng(seed).uniform(-1, 1, size)
            ),
        )
        # One core: the density is called through Python, so threads would only queue for it.
        trace = nutpie.sample(
            compiled,
            draws=run.draws,
            tune=run.tune,
            chains=run.chains,
            cores=1,
            seed=int(run.rng("nuts").integers(2**63)),
            target_accept=run.target_accept or target_accept,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
            progress_callback=lambda chains: report(sum(c.finished_draws for c in chains)),
        )
        try:
            trace = trace.wait()
        except BaseException:  # an interrupted fit must not pass for a short one
            trace.cancel()
            raise
    points = np.array(trace["posterior"]["point"], order="C").reshape(math.prod(run.shape), size)
    values = [density.values(point) for point in points]
    draws = {
        name: np.array([value[name] for value in values]).reshape(*run.shape, *np.shape(first))
        for name, first in values[0].items()
    }
    statistics = {name: quantity(trace["sample_stats"][name].to_numpy()) for name in _STATISTICS}
    return draws, xr.Dataset(statistics)


def join_statistics(parts: Sequence[xr.Dataset | None]) -> xr.Dataset | None:
    """The sample statistics of a model whose independent parts were sampled one by one."""
    present = [part for part in parts if part is not None]
    names = dict.fromkeys(str(name) for part in present for name in part.data_vars)
    joined = {}
    for name in names:
        stacked = np.stack([part[name].to_numpy() for part in present if name in part])
        joined[name] = quantity(getattr(stacked, _STATISTICS.get(name, "sum"))(axis=0))
    return xr.Dataset(joined) if joined else None
