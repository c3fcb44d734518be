"""A PyMC model as a log density that is compiled once for each structure.

A *graph* is a function that declares a PyMC model from data of any size. The data are inputs of
the compiled log density, so a second fit compiles nothing, and a new process finds it on disk.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesmens.inference.graph_cache import cached
from bayesmens.inference.progress import working
from bayesmens.tables.table import Array

type Graph = Callable[..., None]
# A function, and the names of its free and of its deterministic variables.
type Compiled = tuple[Any, list[str], list[str]]

_COMPILED: dict[Hashable, Compiled] = {}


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
        from bayesmens.inference.native import COMPILING

        with COMPILING:
            if key in _COMPILED:
                self._bind(_COMPILED[key], target, data)
                return
            with working("Compiling the model: a few seconds, or up to a minute the first time"):
                compiled = _load_or_compile(target, data, kinds)
                self._bind(compiled, target, data)
                self.evaluate(self.start)  # Numba compiles at the first call
                _COMPILED[key] = compiled

    def _bind(self, compiled: Compiled, target: Target, data: Mapping[str, Array]) -> None:
        function, free, self._outputs = compiled
        from bayesmens.inference.native import machine_code

        self._function = machine_code(function)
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

    def native(self) -> Any:
        """The density as nutpie takes it."""
        from bayesmens.inference.native import NativeDensity

        return NativeDensity.of(self._function, [self._inputs], [self.start])


def _as_input(values: ArrayLike) -> Array:
    # A fresh, writable, C-ordered array: any other kind would make Numba compile again.
    kind = np.asarray(values).dtype.kind
    return np.array(values, dtype=np.int64 if kind in "iu" else float, order="C")


def _load_or_compile(target: Target, data: Mapping[str, Array], kinds: Hashable) -> Compiled:
    from pytensor import config

    build = partial(_compile, target, data)
    module = target.graph.__module__
    with config.change_flags(floatX="float64"):  # nutpie's points are doubles
        if not module.startswith("bayesmens."):  # the cache would not notice an edit to it
            return build()
        return cached(repr((module, target.graph.__qualname__, target.structure, kinds)), build)


def _compile(target: Target, data: Mapping[str, Array]) -> Compiled:
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph.replace import graph_replace

    from bayesmens.inference.native import ready_for_gradient

    # With no parent, it stays out of a model that the user has open.
    with pm.Model(check_bounds=False, model=None) as model:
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
        logp = ready_for_gradient(logp)
        function = pm.compile(
            [point, edges, *inputs],
            [logp, pytensor.grad(logp, point), *deterministics],
            mode="NUMBA",
            on_unused_input="ignore",
        )
    free = [variable.name for variable in model.free_RVs]
    return function, free, [variable.name for variable in model.deterministics]
