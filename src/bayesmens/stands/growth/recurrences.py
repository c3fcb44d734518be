"""Two recurrences as PyTensor operations, which together factor a tridiagonal matrix.

They run along all the plots' intervals at once; a link of zero parts one plot from the next. A
`scan` would say the same, and take minutes to compile.
"""

import zlib
from collections.abc import Callable
from inspect import getsource
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesmens.inference.graph_priors import Tensor
from bayesmens.tables.table import Array


class _Recurrence(Op):
    """A vector x from vectors ``own`` and ``link``, one element after another."""

    __props__ = ()
    run: Callable[[Array, Array], Array]

    def make_node(self, own: Tensor, link: Tensor) -> Apply:
        return Apply(self, [pt.as_tensor(own), pt.as_tensor(link)], [pt.dvector()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        outputs[0][0] = self.run(*inputs)

    def infer_shape(self, *context: Any) -> list[Tensor]:
        *_, (own_shape, _) = context
        return [own_shape]


class Carried(_Recurrence):
    """x[i] = own[i] + link[i] · x[i − 1]."""

    @staticmethod
    def run(own: Array, link: Array) -> Array:
        x, last = np.empty(len(own)), 0.0
        for i in range(len(own)):
            last = x[i] = own[i] + link[i] * last
        return x

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        (_, link), (x,) = inputs, outputs
        adjoint = _carried_back(cotangents[0], link)
        return [adjoint, adjoint * previous(x, 0.0)]


class Pivots(_Recurrence):
    """x[i] = own[i] − link[i] / x[i − 1]: the pivots, if ``link`` is the off-diagonal squared."""

    @staticmethod
    def run(own: Array, link: Array) -> Array:
        x, last = np.full(len(own), np.nan), 1.0
        for i in range(len(own)):
            if last == 0:
                break
            last = x[i] = own[i] - link[i] / last
        return x

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        (_, link), (x,) = inputs, outputs
        before = previous(x, 1.0)
        adjoint = _carried_back(cotangents[0], link / before**2)
        return [adjoint, -adjoint / before]


def previous(x: Tensor, first: float) -> Tensor:
    """Each element's predecessor, and ``first`` for the one that has none."""
    return pt.concatenate([np.full(1, first), x[:-1]])


def _carried_back(own: Tensor, link: Tensor) -> Tensor:
    """x[i] = own[i] + link[i + 1] · x[i + 1]."""
    return Carried()(own[::-1], previous(link[::-1], 0.0))[::-1]


@register_funcify_default_op_cache_key(_Recurrence)
def _compiled(op: _Recurrence, node: Apply, **options: Any) -> tuple[Any, int]:
    # The number joins the key of PyTensor's cache, which would not notice an edit.
    return numba_njit(op.run), zlib.crc32(getsource(op.run).encode())
