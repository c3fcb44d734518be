"""Generalised least squares for any grouping factors, at given ratios of their SDs to sigma.

In units of its SD an effect's prior is one more row, which observes it to be zero. Least squares
on the rows and those prior rows together is then the mixed model's fit (Henderson 1975).
"""

from typing import Any

import numpy as np

from bayesmens.inference.linear.regression import Regression
from bayesmens.tables.table import Array

_ROWS_PER_BATCH = 2000
_MOST_DENSE_WORK = 1e7  # multiplications that take less time than setting up sparse matrices


class Absorber:
    """Takes the group effects out of weighted columns.

    ``effect_of`` says which effect each prior row belongs to, by its place among the group SDs.
    """

    def __init__(self, regression: Regression, weights: Array, ratios: Array) -> None:
        self._roots, count = np.sqrt(weights)[:, None], len(weights)
        self.effect_of = np.empty(0, int)
        if not regression.factors:
            return
        pairs = zip(regression.factors, regression.sd_slices, strict=True)
        values, columns, blocks = [], [], []
        for factor, own in sorted(pairs, key=lambda pair: -pair[0].count):
            width, first = len(factor.priors), len(self.effect_of)
            values.append(self._roots * (regression.design @ factor.directions) * ratios[own])
            columns.append(first + width * factor.codes[:, None] + np.arange(width))
            places = np.tile(np.arange(own.start, own.stop), factor.count)
            self.effect_of = np.append(self.effect_of, places)
            blocks.append((first, len(self.effect_of), width))
        size = len(self.effect_of)
        entries = np.hstack(values)
        places = np.hstack(columns)
        self._effects: Any
        if (count + size) * size**2 < _MOST_DENSE_WORK:
            self._effects = np.zeros((count, size))
            np.put_along_axis(self._effects, places, entries, axis=1)
            precision = self._effects.T @ self._effects + np.eye(size)
            self._inverse_root: Any = _dense_inverse_root(precision)
            return
        from scipy import sparse

        starts = entries.shape[1] * np.arange(count + 1)
        self._effects = sparse.csr_array((entries.ravel(), places.ravel(), starts), (count, size))
        precision = self._effects.T @ self._effects + sparse.eye_array(size)
        self._inverse_root = _sparse_inverse_root(precision.tocsc(), blocks)

    def residuals(self, columns: Array) -> Array:
        """What the effects leave of each weighted column: in the rows, then the prior rows."""
        weighted = columns * self._roots
        if not len(self.effect_of):
            return weighted
        fitted = self._inverse_root @ (self._inverse_root.T @ (self._effects.T @ weighted))
        return np.vstack([weighted - self._effects @ fitted, -fitted])

    def row_leverages(self) -> Array:
        """The effects' share in the leverage of each row."""
        if not len(self.effect_of):
            return np.zeros(len(self._roots))
        firsts = range(0, len(self._roots), _ROWS_PER_BATCH)
        parts = (self._effects[at : at + _ROWS_PER_BATCH] @ self._inverse_root for at in firsts)
        return np.concatenate([(part**2).sum(axis=1) for part in parts])

    def prior_leverages(self) -> Array:
        """Their share in that of each prior row: 1 for an effect that the rows say nothing of."""
        return (self._inverse_root**2).sum(axis=1) if len(self.effect_of) else np.empty(0)


def _dense_inverse_root(precision: Array) -> Array:
    """An upper triangular W with W'·precision·W = I. Leading axes broadcast."""
    return np.triu(np.linalg.inv(np.linalg.cholesky(precision).mT))


def _sparse_inverse_root(precision: Any, blocks: list[tuple[int, int, int]]) -> Any:
    """The same by Gram–Schmidt, a factor at a time: its first and last columns, and its effects.

    The largest factor comes first. Its groups are independent, as are those of the factors that it
    is nested in once it is taken out; only a crossed factor's block is dense.
    """
    from scipy import sparse

    result = None
    for first, last, width in blocks:
        block = precision[first:last, first:last]
        columns = sparse.eye_array(precision.shape[0], last - first, k=-first, format="csc")
        if result is not None:
            shared = result.T @ precision[:, first:last]
            block, columns = block - shared.T @ shared, columns - result @ shared
        by_group = sparse.bsr_array(block, blocksize=(width, width))
        if len(by_group.data) * width == last - first:
            by_group.data = _dense_inverse_root(by_group.data)
            columns = columns @ by_group.tocsc()
        else:
            columns = columns @ sparse.csc_array(_dense_inverse_root(block.toarray()))
        result = columns if result is None else sparse.hstack([result, columns], format="csc")
    return result
