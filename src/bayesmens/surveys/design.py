"""How a sample was drawn."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import pandas as pd

from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.codec import stored
from bayesmens.tables.labels import as_label
from bayesmens.tables.options import number

# One number for every stratum, a column's name, or a number for each stratum's label.
type ByStratum = float | str | Mapping[Any, float]
type ByAuxiliary = ByStratum | Sequence[ByStratum] | Mapping[str, ByStratum]

REMEDIES = ("average", "centre", "ignore")

_SIZES = ("population_size", "stratum_weight", "cluster_count", "cluster_size", "post_stratum_size")


@stored("design")
@dataclass(frozen=True, kw_only=True, repr=False)
class Design:
    """How the units of a table were drawn. With no arguments, at random from a vast population.

    Sizes, means and totals belong to each stratum. Give a number, the name of a column that is
    constant within strata, or a dict by stratum.

    Parameters
    ----------
    population_size
        The number of final units. Without it there is no finite correction and no total.
    stratum
        The column of stratum labels.
    stratum_weight
        The strata's areas or shares, where there is no ``population_size`` to weigh them by.
    systematic
        The final units were taken at a fixed interval, and the rows are in field order.
    probability
        The column with a unit's (or a cluster's) chance at each draw, made with replacement.
    auxiliary
        The column of x; for regression, also a list of columns.
    auxiliary_total, auxiliary_mean
        The known total or mean of x. For several auxiliaries, a list or a dict by auxiliary.
    two_phase
        x was measured on every row and the response on a subsample; the other rows are blank.
    cluster, cluster_count, cluster_size
        The column that labels first-stage units within strata, their number in the population,
        and the number of final units in each. With no sizes, clusters weigh equally, unless the
        estimator is "ratio_to_size", which then takes each cluster to be its rows.
    post_stratum, post_stratum_size
        The column of groups that were formed after sampling, and the number of final units (or
        the share) that each has in the population: a column, or a dict by post-stratum.
    lonely
        The classical variance of a stratum or cluster with one observation: "average" borrows
        that of the others, "centre" takes its squared distance from their mean, "ignore" takes
        zero. By default it is refused. No choice moves an estimate.

    Examples
    --------
    >>> Design(stratum="stand", population_size="plots_in_stand")
    Design(population_size='plots_in_stand', stratum='stand')
    """

    population_size: ByStratum | None = None
    stratum: str | None = None
    stratum_weight: ByStratum | None = None
    systematic: bool = False
    probability: str | None = None
    auxiliary: str | Sequence[str] | None = None
    auxiliary_total: ByAuxiliary | None = None
    auxiliary_mean: ByAuxiliary | None = None
    two_phase: bool = False
    cluster: str | None = None
    cluster_count: ByStratum | None = None
    cluster_size: ByStratum | None = None
    lonely: Literal["average", "centre", "ignore"] | None = None
    post_stratum: str | None = None
    post_stratum_size: ByStratum | None = None

    def __post_init__(self) -> None:
        for name in ("stratum", "probability", "cluster", "post_stratum"):
            if not isinstance(getattr(self, name), str | None):
                raise DataError(f"{name} must name a column, not {getattr(self, name)!r}.")
        for name in ("systematic", "two_phase"):
            if getattr(self, name) not in (True, False):
                raise DataError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        if self.lonely is not None:
            check_choice("remedy in lonely:", self.lonely, REMEDIES)
        if self.auxiliary is not None:
            object.__setattr__(self, "auxiliary", column_names("auxiliary", self.auxiliary))
        for name in _SIZES:
            object.__setattr__(self, name, by_stratum(name, getattr(self, name), above=0))
        for name in ("auxiliary_total", "auxiliary_mean"):
            object.__setattr__(self, name, self._by_auxiliary(name))
        self._refuse_incomplete()

    def __repr__(self) -> str:
        given = [(f.name, getattr(self, f.name), f.default) for f in fields(self)]
        return f"Design({', '.join(f'{n}={v!r}' for n, v, default in given if v != default)})"

    def __hash__(self) -> int:
        return hash(repr(self))

    @property
    def column_names(self) -> list[str]:
        """The columns that the design names."""
        settings = [getattr(self, f.name) for f in fields(self) if f.name != "lonely"]
        return [name for setting in settings for name in as_tuple(setting) if isinstance(name, str)]

    def _by_auxiliary(self, name: str) -> Any:
        given = getattr(self, name)
        names = as_tuple(self.auxiliary)
        if given is None:
            return None
        if not names:
            raise DataError(f"{name} needs auxiliary=, the column that it belongs to.")
        if isinstance(given, Mapping | pd.Series) and set(given.keys()) == set(names):
            given = [given[column] for column in names]
        if isinstance(given, str | Mapping | pd.Series) or not isinstance(given, Iterable):
            given = [given]
        values = tuple(by_stratum(name, value) for value in given)
        if len(values) != len(names) or None in values:
            raise DataError(f"{name} needs one value for each auxiliary: {listing(names)}.")
        return values if len(values) > 1 else values[0]

    def _refuse_incomplete(self) -> None:
        has = {f.name for f in fields(self) if getattr(self, f.name) is not None}
        has -= {name for name in ("systematic", "two_phase") if not getattr(self, name)}
        needs = {
            "stratum_weight": ["stratum"],
            "probability": ["population_size"],
            "auxiliary_total": ["population_size"],
            "two_phase": ["auxiliary"],
            "cluster_count": ["cluster"],
            "cluster_size": ["cluster"],
            "post_stratum": ["post_stratum_size"],
            "post_stratum_size": ["post_stratum"],
        }
        for name, others in needs.items():
            if name in has and (missing := [other for other in others if other not in has]):
                raise DataError(f"A design with {name} also needs {listing(missing)}.")
        for first, second in (
            ("population_size", "stratum_weight"),
            ("auxiliary_total", "auxiliary_mean"),
            ("two_phase", "auxiliary_total"),
            ("two_phase", "auxiliary_mean"),
        ):
            if {first, second} <= has:
                raise DataError(f"Give {first} or {second}, not both.")


def as_tuple(value: Any) -> tuple[Any, ...]:
    """None, one value or several, as a tuple."""
    return value if isinstance(value, tuple) else () if value is None else (value,)


def column_names(option: str, given: object) -> str | tuple[str, ...]:
    """One column's name, or a tuple of several."""
    names = tuple(given) if isinstance(given, list | tuple | pd.Index) else (given,)
    if not names or not all(isinstance(n, str) for n in names) or len(set(names)) < len(names):
        raise DataError(f"{option} must name a column, or several different ones, not {given!r}.")
    return names if len(names) > 1 else names[0]


def by_stratum(option: str, given: Any, *, above: float | None = None) -> ByStratum | None:
    """A checked number, column name or dict by stratum."""
    if given is None or isinstance(given, str):
        return given
    if isinstance(given, Mapping | pd.Series):
        return {as_label(k): number(f"{option}[{k!r}]", v, above=above) for k, v in given.items()}
    return number(option, given, above=above)
