"""How a sample was drawn, and which estimators that allows."""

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

ESTIMATORS = ("mean", "ratio", "regression")
REMEDIES = ("average", "centre", "ignore")

_SIZES = ("population_size", "stratum_weight", "cluster_count", "cluster_size")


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
        and the number of final units in each. With no sizes, clusters weigh equally.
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

    def __post_init__(self) -> None:
        for name in ("stratum", "probability", "cluster"):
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
        given, names = getattr(self, name), as_tuple(self.auxiliary)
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
            "cluster_count": ["cluster", "cluster_size", "population_size"],
            "cluster_size": ["cluster", "population_size"],
        }
        if "population_size" in has:
            needs["cluster"] = ["cluster_size"]
            if "probability" not in has:
                needs["cluster"].append("cluster_count")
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


def scheme(design: Design, estimator: str) -> tuple[int, str]:
    """The scheme's number in Jayaraman (1996) and its name; one with no estimator is refused."""
    check_choice("estimator", estimator, ESTIMATORS)
    uses_x = estimator != "mean"
    # The numbers are sums of powers of two, one for each feature.
    features = {
        "stratified": 32 * (design.stratum is not None),
        "two-stage": 16 * (design.cluster is not None),
        "two-phase": 8 * design.two_phase,
        "systematic": 1 * design.systematic,
        "PPS": 2 * (design.probability is not None),
    }
    words = [word for word, value in features.items() if value]
    name = f"{' '.join(words) or 'simple random'} sampling with the {estimator} estimator"
    knows_x = design.auxiliary_total is not None or design.auxiliary_mean is not None
    problem = None
    if design.systematic and design.probability is not None:
        problem = "Selection is either systematic or by probability."
    elif uses_x and (design.systematic or design.probability is not None):
        problem = "Ratio and regression need random selection; use estimator='mean'."
    elif design.two_phase and not uses_x:
        problem = "Two phases need estimator='ratio' or 'regression'."
    elif design.cluster is not None and estimator == "regression":
        problem = "Two stages allow estimator='mean' or 'ratio'."
    elif uses_x and design.auxiliary is None:
        problem = "The design must name an auxiliary."
    elif estimator == "ratio" and len(as_tuple(design.auxiliary)) > 1:
        problem = "A ratio takes one auxiliary; use estimator='regression' for several."
    elif uses_x and not design.two_phase and not knows_x:
        problem = "The design needs auxiliary_total, auxiliary_mean or two_phase=True."
    if problem:
        raise DataError(f"There is no estimator for {name}. {problem}")
    return 1 + sum(features.values()) + 4 * (uses_x and not design.two_phase), name
