"""What a multistage survey is, before it meets any observations."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from bayesmens.errors import DataError
from bayesmens.inference.description import Description
from bayesmens.inference.priors import Parameters

RESIDUAL = "residual"


def level_names(levels: object) -> tuple[str, ...]:
    """The user's ``levels`` option, checked."""
    names = (levels,) if isinstance(levels, str) else levels
    names = tuple(names) if isinstance(names, Iterable) and not isinstance(names, set) else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise DataError(
            f"levels must list column names, outer first, as in ['block', 'tree'], not {levels!r}."
        )
    if len(set(names)) < len(names):
        raise DataError(f"levels names a column twice: {list(names)}.")
    if RESIDUAL in names:
        raise DataError(f"A level cannot be called {RESIDUAL!r}: that is the rows' own variance.")
    return names


def component_rows(levels: Sequence[str] | pd.Index) -> list[str]:
    """The summary rows of these levels' variances."""
    return [f"variance[{level}]" for level in levels]


@dataclass(frozen=True, repr=False)
class NestedDescription(Description):
    """The fields of a `NestedSurvey`, which documents them."""

    response: str
    levels: Sequence[str]

    table_names = ("observations",)

    def _check_options(self) -> None:
        self._set(levels=level_names(self.levels))
        if not isinstance(self.response, str) or self.response in self.levels:
            raise DataError(f"response must name a column that is no level, not {self.response!r}.")

    @property
    def column_names(self) -> list[str]:
        return [self.response, *self.levels]

    @property
    def parameters(self) -> Parameters:
        return Parameters(["mean"], component_rows(self.components))

    @property
    def components(self) -> list[str]:
        return [*self.levels, RESIDUAL]

    def _describe(self) -> list[str]:
        return [f"Nested survey: {self.response} = mean + {' + '.join(self.components)}"]
