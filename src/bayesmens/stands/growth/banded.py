"""The Student-t density of each plot's steps, as one PyTensor operation with its gradient.

Successive steps share a visit's error, and all of a plot's share its effect. So their covariance
is C = T + l l′, with T tridiagonal, and the cost is linear in the steps. With α = C⁻¹ r and
w = (df + n) / (df + r′α), the derivative of the log density is −w α in r and (w α α′ − C⁻¹) / 2 in
C. Written out of PyTensor's own operations it would take a minute to compile.
"""

import zlib
from inspect import getsource
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesmens.inference.graph_priors import Tensor
from bayesmens.tables.table import Array


def banded_student_t(
    edges: Tensor, df: Tensor, residuals: Tensor, diagonal: Tensor, shared: Tensor, loadings: Tensor
) -> Tensor:
    """The sum over the series of −ln |C| / 2 − (df + n) / 2 · ln(1 + r′ C⁻¹ r / df).

    ``shared`` is minus the entry of T between a step and the one before it in its series.
    """
    value, *_ = _Banded()(edges, df[None], residuals, diagonal, shared, loadings)
    return value[0]


class _Banded(Op):
    """Its outputs are the value, and the gradient in each input but the edges."""

    __props__ = ()

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, list(map(pt.as_tensor, inputs)), [pt.dvector() for _ in inputs])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        for output, values in zip(outputs, _evaluate(*inputs), strict=True):
            output[0] = values

    def infer_shape(self, *context: Any) -> list[Tensor]:
        _, *shapes = context[-1]
        return [shapes[0], *shapes]

    def pullback(self, inputs: Tensor, outputs: Tensor, cotangents: Tensor) -> list[Tensor]:
        weight = cotangents[0][0]
        return [inputs[0].zeros_like(dtype=float), *(weight * slope for slope in outputs[1:])]


def _evaluate(
    edges: Array, dfs: Array, residuals: Array, diagonal: Array, shared: Array, loadings: Array
) -> tuple[Array, ...]:
    size, df = len(residuals), dfs[0]
    value, by_df = np.zeros(1), np.zeros(1)
    # Until the way back, these four hold T's factors, and the vectors that those have solved.
    by_residual, by_diagonal = np.zeros(size), np.zeros(size)
    by_shared, by_loading = np.zeros(size), np.zeros(size)
    for series in range(len(edges) - 1):
        start, stop = edges[series], edges[series + 1]
        residual = loading = inverse = squares = cross = 0.0
        gain = 1.0
        for i in range(start, stop):
            link = shared[i] * inverse
            pivot = diagonal[i] - link * shared[i]
            if not (pivot > 0 and df > 0):
                value[0] = np.nan
                return value, by_df, by_residual, by_diagonal, by_shared, by_loading
            residual, loading = residuals[i] + link * residual, loadings[i] + link * loading
            inverse = 1 / pivot
            by_residual[i], by_loading[i] = residual * inverse, loading * inverse
            by_diagonal[i], by_shared[i] = inverse, link
            squares += residual**2 * inverse
            cross += residual * loading * inverse
            gain += loading**2 * inverse
            value[0] -= 0.5 * np.log(pivot)
        squares = max(squares - cross**2 / gain, 0.0)
        weight, tail = (df + stop - start) / (df + squares), np.log1p(squares / df)
        value[0] -= 0.5 * (np.log(gain) + (df + stop - start) * tail)
        by_df[0] += 0.5 * (weight * squares / df - tail)

        alpha = y = z = link = 0.0  # of the step after: α, T⁻¹ l, T⁻¹'s diagonal, and the link
        for i in range(stop - 1, start - 1, -1):
            own_alpha = by_residual[i] - by_loading[i] * cross / gain + link * alpha
            own_y = by_loading[i] + link * y
            if i + 1 < stop:
                by_shared[i + 1] = link * z - weight * own_alpha * alpha - own_y * y / gain
            alpha, y, z, link = own_alpha, own_y, by_diagonal[i] + link**2 * z, by_shared[i]
            by_residual[i] = -weight * alpha
            by_diagonal[i] = 0.5 * (weight * alpha**2 - z + y**2 / gain)
            by_loading[i] = (weight * alpha * cross - y) / gain
    return value, by_df, by_residual, by_diagonal, by_shared, by_loading


@register_funcify_default_op_cache_key(_Banded)
def _compiled(op: _Banded, node: Apply, **options: Any) -> tuple[Any, int]:
    # The number joins the key of PyTensor's cache, which would not notice an edit.
    return numba_njit(_evaluate), zlib.crc32(getsource(_evaluate).encode())
