"""A compiled log density as nutpie calls it natively: from its own threads, with no Python.

All use of the private parts of Numba, PyMC, PyTensor and nutpie is here, and pyproject.toml caps
those libraries at the minor releases that were tested.

nutpie's own wrapper links the density's machine code into a C function and optimises it again,
which takes as long as compiling did. This one is a few instructions that call the code where it is.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesmens.inference.kernels import named_for_its_source
from bayesmens.tables.table import Array

_DOUBLES = types.CPointer(types.double)
# What a density returns to nutpie. The code for an error would make it panic, so an error is
# returned as a divergence, and noted in the buffer for Python to find.
_FINE, _DIVERGED = 0, 3
# The words at the start of each part's buffer. Its data's arrays follow them.
_ADDRESS, _HAS_FAILED, _FAILED_AT, _SIZE, _NEXT_PART, _FIRST_ARRAY = range(6)

# Numba and PyTensor both swap the filters of warnings while they compile, so threads take turns.
COMPILING = threading.RLock()


def machine_code(function: Any) -> Any:
    """The Numba function inside a PyTensor one, whose checks cost more than a gradient does."""
    return function.vm.jit_fn


def ready_for_gradient(logp: Any) -> Any:
    """A log density after the rewrites that make its gradient stable."""
    from pymc.pytensorf import rewrite_pregrad

    return rewrite_pregrad(logp)


@dataclass(frozen=True, eq=False)
class NativeDensity:
    """What ``nutpie.sample`` takes as a compiled model. Its one variable is the ``point``.

    It is the sum of one function over independent parts, whose points are joined end to end.
    """

    function: Any
    data: Sequence[Sequence[Array]]
    starts: Sequence[Array]
    buffers: Array  # a row for each part
    failed_at: Sequence[Array]
    ranks: str

    reparameterized_names = None

    @classmethod
    def of(
        cls, function: Any, data: Sequence[Sequence[Array]], starts: Sequence[Array]
    ) -> "NativeDensity":
        """``function(point, *data)`` is compiled, and gives the log density, then its gradient.

        ``data`` and ``starts`` have an entry for each part.
        """
        # The function takes *arguments, which are passed as if they were named one by one.
        compiled = function.overloads[(numba.typeof((starts[0], *data[0])),)]
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        failed_at = [np.zeros(len(start)) for start in starts]
        rows = []
        for arrays, failure in zip(data, failed_at, strict=True):
            words = [address, 0, failure.ctypes.data, len(failure), 0]
            for array in arrays:  # as Numba lays an array out, with no owner to count references
                words += [0, 0, array.size, array.itemsize, array.ctypes.data]
                words += [*array.shape, *array.strides]
            rows.append(words)
        buffers = np.array(rows, dtype=np.int64)
        buffers[:-1, _NEXT_PART] = [row.ctypes.data for row in buffers[1:]]
        ranks = map(_ranks, (map(numba.typeof, data[0]), compiled.signature.return_type))
        return cls(function, data, starts, buffers, failed_at, ",".join(ranks))

    @property
    def n_dim(self) -> int:
        return sum(map(len, self.starts))

    def initial_point(self, seed: int) -> Array:
        """A chain starts within 1 of the start on every axis."""
        return np.concatenate(self.starts) + np.random.default_rng(seed).uniform(-1, 1, self.n_dim)

    def last_results(self, part: int, points: Array, out: Array) -> None:
        """Fill each row of ``out`` with the function's last result, a vector, at that point."""
        with COMPILING:
            loop = _last_results(self.ranks).ctypes
        points, buffer = np.ascontiguousarray(points), self.buffers[part].ctypes.data
        pointers = (array.ctypes.data_as(loop.argtypes[2]) for array in (points, out))
        if loop(*points.shape, *pointers, buffer) != _FINE:
            raise RuntimeError("The log density failed at a point that had been sampled.")

    def raise_any_error(self) -> None:
        """Evaluate again from Python where the density failed, so that its error is itself."""
        for part in np.flatnonzero(self.buffers[:, _HAS_FAILED]).tolist():
            self.function(self.failed_at[part], *self.data[part])
            raise RuntimeError("The log density failed in the sampler, and not when tried again.")

    @property
    def coords(self) -> dict[str, Any]:
        return {}

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *options: Any) -> Any:
        from nutpie import _lib

        size, pointer = self.n_dim, self.buffers.ctypes.data
        with COMPILING:
            entry, copier = _entry(self.ranks), _copier()
        sizes: dict[str, int] = {}
        variables = _lib.PyVariable.new_variables(["point"], ["float64"], [(size,)], sizes, {})
        model = _lib.PyMcModel(
            _lib.LogpFunc(entry.address, pointer, self),
            _lib.ExpandFunc(size, size, copier.address, pointer, self),
            variables,
            size,
            sizes,
            {},
            self.initial_point,
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *options)


def _ranks(kinds: Any) -> str:
    """A character for each of Numba's types: an array's number of axes, or s for a scalar."""
    return "".join(str(kind.ndim) if isinstance(kind, types.Array) else "s" for kind in kinds)


@intrinsic(prefer_literal=True)
def _call(typing_context: Any, ranks: Any, buffer: Any, point: Any) -> Any:
    """Call the function at the buffer's address. ``ranks`` has its arrays' axes, in and out."""
    if not isinstance(ranks, types.StringLiteral):
        return None
    # An array's layout in memory depends on its number of axes alone.
    data, results = (
        [
            types.double if rank == "s" else types.Array(types.double, int(rank), "A")
            for rank in part
        ]
        for part in ranks.literal_value.split(",")
    )
    returned = types.Tuple(results)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = builder.bitcast(values[1], context.get_value_type(types.CPointer(types.int64)))
        kind = context.call_conv.get_function_type(returned, [point, *data])
        address = builder.load(cgutils.gep(builder, words, _ADDRESS))
        arrays = builder.bitcast(
            cgutils.gep(builder, words, _FIRST_ARRAY),
            context.get_value_type(types.Tuple(data)).as_pointer(),
        )
        status, result = context.call_conv.call_function(
            builder,
            builder.inttoptr(address, kind.as_pointer()),
            returned,
            [point, *data],
            [values[2], *cgutils.unpack_tuple(builder, builder.load(arrays), len(data))],
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    return returned(ranks, buffer, point), generate


@intrinsic
def _pointer_to(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@cache
def _entry(ranks: str) -> Any:
    def log_density(size: int, point: Any, gradient: Any, value: Any, buffer: Any) -> int:
        value[0], first, is_finite = 0.0, 0, True
        while True:
            words = numba.carray(buffer, _FIRST_ARRAY, np.int64)
            own = numba.carray(point, size)[first : first + words[_SIZE]]
            try:
                results = _call(ranks, buffer, own)
                value[0] += results[0][()]
                for i in range(len(own)):
                    gradient[first + i] = results[1][i]
                    is_finite &= np.isfinite(results[1][i])
            except Exception:
                if not words[_HAS_FAILED]:
                    failed_at = numba.carray(_pointer_to(words[_FAILED_AT]), len(own), np.float64)
                    for i in range(len(own)):
                        failed_at[i] = own[i]
                    words[_HAS_FAILED] = 1
                return _DIVERGED
            if not words[_NEXT_PART]:
                return _FINE if is_finite and np.isfinite(value[0]) else _DIVERGED
            first, buffer = first + len(own), _pointer_to(words[_NEXT_PART])

    return _as_c(log_density, types.uint64, _DOUBLES, _DOUBLES, _DOUBLES)


@cache
def _last_results(ranks: str) -> Any:
    def last_results(count: int, size: int, points: Any, out: Any, buffer: Any) -> int:
        try:
            for row in range(count):
                result = _call(ranks, buffer, numba.carray(points, (count, size))[row])[-1]
                for i in range(len(result)):
                    out[row * len(result) + i] = result[i]
        except Exception:
            return _DIVERGED
        return _FINE

    return _as_c(last_results, types.int64, types.int64, _DOUBLES, _DOUBLES)


@cache
def _copier() -> Any:
    def copy(size: int, kept: int, point: Any, draw: Any, buffer: Any) -> int:
        for i in range(size):
            draw[i] = point[i]
        return _FINE

    return _as_c(copy, types.uint64, types.uint64, _DOUBLES, _DOUBLES)


def _as_c(function: Callable[..., int], *arguments: Any) -> Any:
    signature = types.int64(*arguments, types.voidptr)
    try:
        return numba.cfunc(signature, cache=True)(named_for_its_source(function))
    except RuntimeError:  # there is nowhere to write a cache
        return numba.cfunc(signature)(function)
