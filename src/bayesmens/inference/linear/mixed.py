"""Generalised least squares for any grouping factors, at given ratios of their SDs to sigma.

In units of its SD an effect's prior is one more row, which observes it to be zero. Least squares
on the rows and those prior rows together is then the mixed model's fit (Henderson 1975).
"""

from itertools import pairwise
from typing import Any

import numpy as np

from bayesmens.inference.linear.regression import Regression
from bayesmens.tables.table import Array

_ROWS_PER_BATCH = 2000


class Absorber:
    """Takes the group effects out of weighted columns.

    ``effect_of`` says which effect each prior row belongs to, by its place among the group SDs.
    """

    def __init__(self, regression: Regression, weights: Array, ratios: Array) -> None:
        self._roots = np.sqrt(weights)[:, None]
        self.effect_of = np.empty(0, int)
        if not regression.factors:
            return
        from scipy import sparse

        factors = [factor for factor in regression.factors for _ in factor.priors]
        directions = np.hstack([factor.directions for factor in regression.factors])
        values = self._roots * (regression.design @ directions) * ratios
        order = sorted(range(len(factors)), key=lambda k: -factors[k].count)
        counts = [factors[k].count for k in order]
        edges = np.cumsum([0, *counts])
        columns = np.column_stack([factors[k].codes for k in order]) + edges[:-1]
        self.effect_of = np.repeat(order, counts)
        self._effects = sparse.csr_array(
            (values[:, order].ravel(), columns.ravel(), len(order) * np.arange(len(values) + 1)),
            shape=(len(values), edges[-1]),
        )
        precision = self._effects.T @ self._effects + sparse.eye_array(edges[-1])
        self._inverse_root = _inverse_root(precision.tocsc(), edges)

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
        return np.concatenate([part.power(2).sum(axis=1) for part in parts])

    def prior_leverages(self) -> Array:
        """Their share in that of each prior row: 1 for an effect that the rows say nothing of."""
        return self._inverse_root.power(2).sum(axis=1) if len(self.effect_of) else np.empty(0)


def _inverse_root(precision: Any, edges: Array) -> Any:
    """A sparse W with W'·precision·W = I, by Gram–Schmidt on one effect's columns at a time.

    The largest factor comes first. Its blocks are diagonal, as are those of the factors that it is
    nested in; only a crossed factor's is dense.
    """
    from scipy import sparse

    identity = sparse.eye_array(edges[-1], format="csc")
    result = identity[:, :0]
    for first, last in pairwise(edges):
        shared = result.T @ precision[:, first:last]
        block = precision[first:last, first:last] - shared.T @ shared
        if block.nnz == last - first:
            scaling = sparse.diags_array(block.diagonal() ** -0.5)
        else:
            scaling = sparse.csc_array(
                np.triu(np.linalg.inv(np.linalg.cholesky(block.toarray()).T))
            )
        columns = (identity[:, first:last] - result @ shared) @ scaling
        result = sparse.hstack([result, columns], format="csc")
    return result
