"""The compiled Weibull solver as PyTensor operations.

A graph calls the same machine code as a prediction does. It therefore has the same roots and the
same fallback, and stays small, where a solver unrolled in PyTensor would take minutes to compile.
"""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesmens.inference.graph_priors import Tensor
from bayesmens.stands.recovery import slopes, solve
from bayesmens.tables.table import Array


@dataclass(eq=False, repr=False)
class Solve(Op):
    """`recovery.solve`, of vectors a, dq and d93."""

    limit: float

    __props__ = ("limit",)

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, list(inputs), [pt.dvector(), pt.dvector(), pt.vector(dtype="bool")])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        a, dq, d93 = map(np.array, inputs)
        outputs[0][0], outputs[1][0], outputs[2][0] = solve(a, dq, d93, self.limit)

    def infer_shape(self, node: Apply, shapes: Any) -> list[Tensor]:
        return [shapes[0]] * 3

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True, False]] * 3

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        jacobian: Tensor = Slopes(self.limit)(*inputs, *outputs)
        total: Tensor = sum(
            jacobian[k] * cotangent
            for k, cotangent in enumerate(cotangents[:2])
            if not isinstance(cotangent.type, DisconnectedType)
        )
        return [total[k] for k in range(3)]


@dataclass(eq=False, repr=False)
class Slopes(Op):
    """`recovery.slopes`, of the inputs and outputs of `Solve`."""

    limit: float

    __props__ = ("limit",)

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, list(inputs), [pt.tensor(dtype="float64", shape=(2, 3, None))])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        a, dq, d93, b, c, flag = map(np.array, inputs)
        outputs[0][0] = slopes(a, dq, d93, self.limit, b, c, flag)


@register_funcify_default_op_cache_key(Solve)
def _compiled_solve(op: Solve, node: Apply, **options: Any) -> tuple[Any, int]:
    limit = op.limit

    def run(a: Array, dq: Array, d93: Array) -> Any:
        # Copies are contiguous and writable, so the kernel is not compiled for another type.
        return solve(a.copy(), dq.copy(), d93.copy(), limit)

    return numba_njit(run), _version(solve)


@register_funcify_default_op_cache_key(Slopes)
def _compiled_slopes(op: Slopes, node: Apply, **options: Any) -> tuple[Any, int]:
    limit = op.limit

    def run(a: Array, dq: Array, d93: Array, b: Array, c: Array, flag: Array) -> Any:
        return slopes(a.copy(), dq.copy(), d93.copy(), limit, b.copy(), c.copy(), flag.copy())

    return numba_njit(run), _version(slopes)


def _version(kernel: Any) -> int:
    """A kernel's name has the digest of its source, which must key PyTensor's cache too."""
    return zlib.crc32(kernel.py_func.__qualname__.encode())
