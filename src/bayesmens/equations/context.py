"""A tree's groups and covariates, from its own row or from its plot's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from bayesmens.errors import listing, suggestion, warn
from bayesmens.inference.covariates import Covariate
from bayesmens.inference.grouping import GroupFactor, warn_of_near_misses
from bayesmens.tables.cells import plain_name
from bayesmens.tables.table import Array, Table

_BETWEEN_FACTORS = "\N{INFORMATION SEPARATOR ONE}"
# Trees are seldom cruised where others were felled, so a place that an equation lacks is no slip.
_PLACES = ("plot", "stand", "site", "block", "compartment", "district", "region", "locality")


class HasContext(Protocol):
    """An equation's grouping factors and covariates, as they were fitted."""

    @property
    def group_factors(self) -> Sequence[GroupFactor]: ...

    @property
    def fitted_labels(self) -> Sequence[Sequence[str]]: ...

    @property
    def covariates(self) -> Sequence[Covariate]: ...


@dataclass(frozen=True, eq=False)
class TreeContext:
    """Each tree's key for `Curves.for_groups`, and the value of each covariate's terms."""

    groups: Array | None
    covariates: Mapping[str, Array]


def read_context(
    equation: HasContext,
    trees: Table,
    plots: Table | None = None,
    plot: Array | None = None,
    *,
    required: bool = True,
) -> TreeContext:
    """A column that the trees lack is read from ``plots``, in which ``plot`` is each tree's row.

    Unless groups are ``required``, a missing or blank label is "": a group that no fit has seen.
    """

    def holder(column: str) -> tuple[Table, Array | slice]:
        if plots is not None and plot is not None and plots.has(column) and not trees.has(column):
            return plots, plot
        return trees, slice(None)

    def labels_of(column: str) -> Array:
        table, rows = holder(column)
        if not required and not table.has(column):
            return np.full(len(trees), "", dtype=object)
        return table.labels(column, allow_blank=not required)[rows]

    covariates: dict[str, Array] = {}
    for covariate in equation.covariates:
        table, rows = holder(covariate.column)
        covariates |= {term: values[rows] for term, values in covariate.values(table).items()}
    labels = [
        factor.joined(list(map(labels_of, factor.columns))) for factor in equation.group_factors
    ]
    return TreeContext(group_keys(labels) if labels else None, covariates)


def warn_of_unseen_groups(
    equation: HasContext, context: TreeContext, table: Table, *, only_misspelt: bool = False
) -> None:
    """Warn of labels that look misspelt, and of unseen ones that are not places."""
    if context.groups is None:
        return
    factors = equation.group_factors
    codes, keys = pd.factorize(context.groups)
    by_key = np.array([labels_in(key, len(factors)) for key in keys], dtype=object)
    by_factor = by_key.reshape(-1, len(factors)).T
    for factor, labels, fitted in zip(factors, by_factor, equation.fitted_labels, strict=True):
        if only_misspelt or plain_name(factor.name) in _PLACES:
            warn_of_near_misses(labels, np.array(fitted))
        elif (is_unseen := ~np.isin(labels, fitted)).any():
            unseen = list(dict.fromkeys(labels[is_unseen]))
            named = listing([repr(label) if label else "a blank" for label in unseen])
            warn(
                f"The equation was not fitted to the {factor.name} of "
                f"{table.where(is_unseen[codes])} of the {table.name} table: {named}."
                f"{suggestion(unseen[0], fitted)} It has {listing(fitted)}. Those trees get the "
                f"average curve, with the error of an unknown {factor.name}."
            )


def group_keys(labels: Sequence[Array]) -> Array:
    """One key for each tree, from its label in each factor. With one factor it is the label."""
    return np.array(list(map(_BETWEEN_FACTORS.join, zip(*labels, strict=True))), dtype=object)


def labels_in(key: str, factors: int) -> list[str]:
    """A key's label in each factor. The empty key is an unseen group of every factor."""
    return key.split(_BETWEEN_FACTORS) if key else [""] * factors
