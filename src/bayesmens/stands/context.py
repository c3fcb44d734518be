"""The groups and covariates of plots, or of stands to predict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bayesmens.errors import warn
from bayesmens.inference.covariates import Covariate, covariate_values
from bayesmens.inference.grouping import GroupFactor, group_factors
from bayesmens.stands.description import YieldDescription
from bayesmens.stands.terms import Variables
from bayesmens.tables.table import Array, Table


@dataclass(frozen=True, eq=False)
class StandContext:
    """For each row, its label in each factor and the value of each covariate's terms.

    A label of "" is a group that the row shares with no other.
    """

    factors: tuple[GroupFactor, ...] = ()
    covariates: tuple[Covariate, ...] = ()
    groups: Mapping[str, Array] = field(default_factory=dict)
    values: Variables = field(default_factory=dict)

    @classmethod
    def of_plots(cls, model: YieldDescription, plots: Table) -> Self:
        """What a fit needs: every column that the model names, with no blanks."""
        factors = group_factors(model.group, plots)
        covariates = tuple(Covariate.of(plots, column) for column in model.covariate_columns)
        groups = {factor.name: factor.labels(plots) for factor in factors}
        return cls(factors, covariates, groups, covariate_values(covariates, plots))

    @classmethod
    def of_stands(
        cls, factors: Sequence[GroupFactor], covariates: Sequence[Covariate], stands: Table
    ) -> Self:
        """What a prediction needs: the covariates, and those labels that are known."""
        groups = {factor.name: _known_labels(factor, stands) for factor in factors}
        return cls(tuple(factors), tuple(covariates), groups, covariate_values(covariates, stands))

    def take(self, rows: Array) -> Self:
        """Some rows, from a mask or positions."""
        return replace(
            self,
            groups={name: labels[rows] for name, labels in self.groups.items()},
            values={term: values[rows] for term, values in self.values.items()},
        )

    def terms_of(self, columns: Sequence[str]) -> tuple[str, ...]:
        """The terms of these covariates."""
        by_column = {covariate.column: covariate for covariate in self.covariates}
        return tuple(term for column in columns for term in by_column[column].terms)


def _known_labels(factor: GroupFactor, stands: Table) -> Array:
    parts = [
        stands.labels(column, allow_blank=True)
        if stands.has(column)
        else np.full(len(stands), "", dtype=object)
        for column in factor.columns
    ]
    is_known = np.all([part != "" for part in parts], axis=0)
    if (stranded := ~is_known & (parts[-1] != "")).any():
        warn(
            f"The {factor.name} of {stands.where(stranded)} is predicted as a new one: to be found "
            f"among those fitted it needs its {' and '.join(factor.columns[:-1])} too."
        )
    return np.where(is_known, factor.joined(parts), "")
