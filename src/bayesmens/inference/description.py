"""What every model says of itself before it meets a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing
from bayesmens.inference.display import Displayed
from bayesmens.inference.priors import (
    Parameters,
    Prior,
    Priors,
    check_entries,
    check_priors,
    marginal_prior,
    refuse_general,
)
from bayesmens.tables.header_units import warn_of_header_units
from bayesmens.tables.table import Table, TableLike


class _ReadOnlyDict(dict[str, Any]):
    """A dict that a frozen model can hold. Unlike a mapping proxy it can be sent to workers."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("A model is frozen: make a new one with dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


@dataclass(frozen=True, kw_only=True, repr=False)
class Description(Displayed):
    """A model's fields. It has no verbs, so that all of a family's code can depend on it.

    Parameters
    ----------
    columns
        The library's column names to the user's: ``{"dbh": "DAP"}``.
    priors
        Priors by summary row; a joint prior by a tuple of rows.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    priors: Priors = field(default_factory=dict)

    # The tables that `fit` takes, in order. They are the keys of the fit's ``data``.
    table_names: ClassVar[tuple[str, ...]]
    optional_tables: ClassVar[tuple[str, ...]] = ()
    # Columns that a fit can do without, so that a wrong name for one would pass unnoticed.
    optional_columns: ClassVar[tuple[str, ...]] = ()
    # Bounds, LogNormal and MvNormal: only if all priors are sampled through `with_priors`.
    takes_general_priors: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for option, example in (
            ("columns", "{'dbh': 'DAP'}"),
            ("priors", "{'b1': Normal(0.002, 0.0001)}"),
        ):
            given = getattr(self, option)
            given = {} if given is None else given
            if not isinstance(given, Mapping):
                raise DataError(f"{option} must be a dict such as {example}, not {given!r}.")
            self._set(**{option: _ReadOnlyDict(given)})
        for name, header in self.columns.items():
            if not isinstance(header, str):
                raise DataError(f"columns must give {name!r} a column's name, not {header!r}.")
        check_entries(self.priors)
        if not self.takes_general_priors:
            for key, prior in self.priors.items():
                refuse_general(prior, key)
        self._check_options()
        if self.parameters is not None:
            check_priors(self.priors, self.parameters, general=self.takes_general_priors)

    @property
    def column_names(self) -> Sequence[str]:
        """Every column that the model may read, in fitting or in predicting."""
        return ()

    @property
    def parameters(self) -> Parameters | None:
        """The rows that take a prior. None if the tables decide: they are then checked there."""
        return None

    def prior_on(self, row: str) -> Prior | None:
        """The user's prior that bears on a row of the summary."""
        return marginal_prior(self.priors, row)

    def table(self, source: TableLike, name: str | None = None) -> Table:
        """A table whose columns answer to the library's names; by default the model's first."""
        return Table(source, name or self.table_names[0], self.columns)

    def new_rows(self, source: TableLike, name: str | None = None) -> Table:
        """A `table` to predict for. It may have the library's names in place of the user's."""
        theirs = self.table(source, name)
        ours = Table(theirs, theirs.name)
        columns = {
            own: given
            for own, given in self.columns.items()
            if theirs.holds(own) or not ours.holds(own) or own in self.columns.values()
        }
        # An option such as group= may have the user's name for a column that now has ours.
        back = {given: own for own, given in self.columns.items() if own not in columns}
        return self.with_checked_headers(Table(theirs, theirs.name, back | columns))

    def with_checked_headers(self, table: Table) -> Table:
        """The table, after a warning of any header whose unit contradicts the model's ``units``."""
        if units := getattr(self, "units", None):
            warn_of_header_units(table, units, self.column_names)
        return table

    def as_table(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        """Columns under the library's names as a table under the user's."""
        one_row = all(np.ndim(columns[name]) == 0 for name in columns)
        return pd.DataFrame([columns] if one_row else columns).rename(columns=self.columns)

    def outline(self) -> list[str]:
        """The model in a line or two, without its priors."""
        return self._describe()

    def heading(self) -> list[str]:
        priors = [
            f"  {listing(key, len(key)) if isinstance(key, tuple) else key} ~ {prior}"
            for key, prior in self.priors.items()
        ]
        return [*self._describe(), *priors]

    def _check_options(self) -> None:
        """Refuse a bad field, and `_set` the others to their usual form."""

    def _describe(self) -> list[str]:
        return [type(self).__name__]

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, _ReadOnlyDict(value) if type(value) is dict else value)
