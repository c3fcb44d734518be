"""Further columns of a regression: a term for a number, and one for each label but the first."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesmens.errors import DataError, check_choice, listing, suggestion
from bayesmens.inference.codec import stored
from bayesmens.tables.table import Array, Table

_MOST_LABELS = 100


def checked_covariates(given: object) -> tuple[str, ...]:
    """The option as a frozen model keeps it."""
    if given is None:
        return ()
    names = (given,) if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise DataError(f"covariates must be a list of columns, such as ['soil'], not {given!r}.")
    if len(set(names)) < len(names):
        raise DataError(f"covariates names a column twice: {list(names)}.")
    return tuple(names)


def checked_covariates_by_equation(
    given: object, equations: Collection[str]
) -> tuple[str, ...] | dict[str, tuple[str, ...]]:
    """The same for a model of several equations, which may also take a list for each."""
    if not isinstance(given, Mapping):
        return checked_covariates(given)
    for equation in given:
        check_choice("equation in covariates:", equation, equations)
    return {equation: checked_covariates(columns) for equation, columns in given.items()}


@stored("covariate")
@dataclass(frozen=True)
class Covariate:
    """A column as it was fitted. A number has no ``labels``; the first is the reference."""

    column: str
    labels: tuple[str, ...] = ()

    @classmethod
    def of(cls, table: Table, column: str) -> "Covariate":
        """Numbers if the column has them, and otherwise labels, in alphabetical order."""
        if table.is_numeric(column):
            return cls(column)
        labels = tuple(sorted(set(table.labels(column))))
        if len(labels) < 2:
            raise DataError(f"The covariate {column!r} is {labels[0]!r} on every row.")
        if len(labels) > _MOST_LABELS:
            raise DataError(
                f"The covariate {column!r} has {len(labels)} labels, and the limit is "
                f"{_MOST_LABELS}. Name it in group=, which pools them."
            )
        return cls(column, labels)

    @property
    def terms(self) -> tuple[str, ...]:
        """Such as "fertiliser", or "soil=clay" and "soil=sand"."""
        return tuple(f"{self.column}={label}" for label in self.labels[1:]) or (self.column,)

    def values(self, table: Table) -> dict[str, Array]:
        """What each of its `terms` multiplies, for the rows of a table."""
        if not self.labels:
            return {self.column: table.numbers(self.column)}
        found = table.labels(self.column)
        unseen = ~np.isin(found, self.labels)
        if unseen.any():
            raise DataError(
                f"The covariate {self.column!r} has the label {found[unseen][0]!r} in "
                f"{table.where(unseen)}, which the fit has not seen, so its effect is unknown."
                f"{suggestion(found[unseen][0], self.labels)} "
                f"The fitted labels are: {listing(self.labels, 20)}."
            )
        return {
            t: (found == label) * 1.0 for t, label in zip(self.terms, self.labels[1:], strict=True)
        }


def covariate_values(covariates: Sequence[Covariate], table: Table) -> dict[str, Array]:
    """Every covariate's terms, and their values."""
    return {term: v for covariate in covariates for term, v in covariate.values(table).items()}
