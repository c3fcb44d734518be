"""NUTS on a PyMC model that is compiled once for each structure.

A *graph* is a function that declares a PyMC model from data of any size. The data are inputs of
the compiled log density, so a second fit compiles nothing, and a new process finds the machine
code in PyTensor's disk cache.
"""

import ctypes
import math
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.inference.progress import working
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

type Graph = Callable[..., None]

# How the statistics of independent runs become those of one.
_STATISTICS = {
    "diverging": "max",
    "energy": "sum",
    "logp": "sum",
    "n_steps": "sum",
    "step_size": "min",
}
_COMPILED: dict[Hashable, tuple[Callable[..., Any], list[str], list[str]]] = {}


@dataclass(frozen=True)
class Target:
    """A posterior for NUTS.

    Attributes
    ----------
    graph
        Called as ``graph(data, *structure)`` inside a ``pm.Model``, where ``data`` has a
        ``pm.Data`` attribute for each array. Its free variables are unconstrained scalars or
        vectors, best scaled to about 1; its ``pm.Deterministic`` variables are what is returned.
    data
        The arrays. Their sizes and values may change between fits at no cost.
    start
        For each free variable, a value near the bulk of the posterior. It also gives the size.
    structure
        What the graph branches on in Python. Each new value compiles anew.
    """

    graph: Graph
    data: Mapping[str, ArrayLike]
    start: Mapping[str, ArrayLike]
    structure: tuple[Hashable, ...] = ()


class LogDensity:
    """A target's compiled log density, as a function of one flat vector."""

    def __init__(self, target: Target) -> None:
        data = {name: _as_input(values) for name, values in target.data.items()}
        kinds = tuple((name, values.dtype.kind, values.ndim) for name, values in data.items())
        key = (target.graph, target.structure, kinds)
        is_new = key not in _COMPILED
        if is_new:
            with working("Compiling the model: a few seconds, or up to a minute the first time"):
                _COMPILED[key] = _compile(target, data)
                self._bind(key, target, data)
                self.evaluate(self.start)  # Numba compiles at the first call
        else:
            self._bind(key, target, data)

    def _bind(self, key: Hashable, target: Target, data: Mapping[str, Array]) -> None:
        self._function, free, self._outputs = _COMPILED[key]
        starts = [np.ravel(target.start[name]) for name in free]
        self.start: Array = np.concatenate(starts, dtype=float)
        self._inputs = (np.cumsum([0, *map(len, starts)]), *data.values())

    def evaluate(self, point: Array) -> tuple[float, Array]:
        """The log density and its gradient."""
        results = self._function(point, *self._inputs)
        return float(results[0]), results[1]

    def values(self, point: Array) -> dict[str, Array]:
        """The graph's deterministic variables."""
        return dict(zip(self._outputs, self._function(point, *self._inputs)[2:], strict=True))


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
            target_accept=target_accept,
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


def _as_input(values: ArrayLike) -> Array:
    # A fresh, writable, C-ordered array: any other kind would make Numba compile again.
    kind = np.asarray(values).dtype.kind
    return np.array(values, dtype=np.int64 if kind in "iu" else float, order="C")


def _compile(
    target: Target, data: Mapping[str, Array]
) -> tuple[Callable[..., Any], list[str], list[str]]:
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pymc.pytensorf import rewrite_pregrad
    from pytensor.graph.replace import graph_replace

    with pm.Model(check_bounds=False) as model:
        shared = {name: pm.Data(f"data_{name}", values) for name, values in data.items()}
        target.graph(SimpleNamespace(**shared), *target.structure)
    point, edges = pt.dvector("point"), pt.lvector("edges")
    inputs = [variable.type(name) for name, variable in shared.items()]
    swaps = dict(zip(shared.values(), inputs, strict=True))
    for i, value in enumerate(model.value_vars):
        piece = point[edges[i] : edges[i + 1]] if value.ndim else point[edges[i]]
        swaps[value] = value.type.filter_variable(piece)
    outputs = [model.logp(), *model.replace_rvs_by_values(model.deterministics)]
    logp, *deterministics = graph_replace(outputs, swaps, strict=False)
    with model:
        logp = rewrite_pregrad(logp)
        function = pm.compile(
            [point, edges, *inputs],
            [logp, pytensor.grad(logp, point), *deterministics],
            mode="NUMBA",
            on_unused_input="ignore",
        )
    free = [variable.name for variable in model.free_RVs]
    return function.vm.jit_fn, free, [variable.name for variable in model.deterministics]
