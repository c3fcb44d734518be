"""A tree's groups and covariates, from its own row or from its plot's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayesmens.inference.covariates import Covariate
from bayesmens.inference.grouping import GroupFactor
from bayesmens.tables.table import Array, Table

_BETWEEN_FACTORS = "\N{INFORMATION SEPARATOR ONE}"


class HasContext(Protocol):
    """An equation's grouping factors and covariates, as they were fitted."""

    @property
    def group_factors(self) -> Sequence[GroupFactor]: ...

    @property
    def covariates(self) -> Sequence[Covariate]: ...


@dataclass(frozen=True, eq=False)
class TreeContext:
    """Each tree's key for `Curves.for_groups`, and the value of each covariate's terms."""

    groups: Array | None
    covariates: Mapping[str, Array]


def read_context(
    equation: HasContext, trees: Table, plots: Table | None = None, plot: Array | None = None
) -> TreeContext:
    """A column that the trees lack is read from ``plots``, in which ``plot`` is each tree's row."""

    def holder(column: str) -> tuple[Table, Array | slice]:
        if plots is not None and plot is not None and plots.has(column) and not trees.has(column):
            return plots, plot
        return trees, slice(None)

    def labels_of(factor: GroupFactor) -> Array:
        holders = {column: holder(column) for column in factor.columns}
        columns = {name: table.labels(name)[rows] for name, (table, rows) in holders.items()}
        if len(columns) == 1:
            return columns[factor.name]
        return factor.labels(Table(columns, trees.name, allow_empty=True))

    covariates: dict[str, Array] = {}
    for covariate in equation.covariates:
        table, rows = holder(covariate.column)
        covariates |= {term: values[rows] for term, values in covariate.values(table).items()}
    labels = [labels_of(factor) for factor in equation.group_factors]
    return TreeContext(group_keys(labels) if labels else None, covariates)


def group_keys(labels: Sequence[Array]) -> Array:
    """One key for each tree, from its label in each factor. With one factor it is the label."""
    return np.array(list(map(_BETWEEN_FACTORS.join, zip(*labels, strict=True))), dtype=object)


def labels_in(key: str, factors: int) -> list[str]:
    """A key's label in each factor. The empty key is an unseen group of every factor."""
    return key.split(_BETWEEN_FACTORS) if key else [""] * factors
