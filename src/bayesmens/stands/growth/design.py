"""Which equations a fit has, their terms, and the typical visit that these start from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmens.errors import DataError, warn
from bayesmens.inference.codec import stored
from bayesmens.inference.covariates import Covariate, covariate_values
from bayesmens.inference.grouping import GroupFactor, group_factors
from bayesmens.stands.growth.data import Visits, has_any, warn_of_blanks
from bayesmens.stands.growth.description import STATE, GrowthDescription
from bayesmens.tables.ranges import Ranges, ranges_of
from bayesmens.tables.table import Array, Table

type State = Mapping[str, Any]  # stand variables: numbers, or arrays by visit or by draw


@stored("growth_design")
@dataclass(frozen=True, eq=False)
class GrowthDesign:
    """What the tables decided.

    Attributes
    ----------
    covariates
        Those of each equation. Its keys are the equations that were fitted.
    typical
        The median age and sizes of the remeasured plots.
    covariate_means
        Of the terms that are numbers.
    height_guide
        The slope and intercept of ln dominant height on 1 / √age. A plot's ``site`` is its
        departure from that line at its first visit.
    """

    covariates: Mapping[str, tuple[Covariate, ...]]
    factors: tuple[GroupFactor, ...]
    typical: Mapping[str, float]
    covariate_means: Mapping[str, float]
    height_guide: tuple[float, ...]
    ranges: Ranges

    @property
    def equations(self) -> tuple[str, ...]:
        return tuple(self.covariates)

    def needs(self, name: str) -> tuple[str, ...]:
        """The fitted variables that an equation depends on."""
        return self.equations[: self.equations.index(name)]

    def time(self, age: Any) -> Any:
        return self.log("age", age)

    def log(self, name: str, values: Any) -> Any:
        """The logarithm of a variable over its typical value."""
        return np.log(values / self.typical[name])

    def read_covariates(self, table: Table) -> dict[str, Array]:
        """Every equation's covariate terms, for the rows of a table."""
        distinct = dict.fromkeys(one for own in self.covariates.values() for one in own)
        found = covariate_values(list(distinct), table)
        return {term: values - self.covariate_means.get(term, 0) for term, values in found.items()}

    def steady_terms(self, name: str, first: State, covariates: State) -> dict[str, Any]:
        """The terms that stay as they are from one visit to the next, given the ``first`` visit."""
        terms: dict[str, Any] = {"intercept": 1.0}
        if name == "stems":
            terms["ln_stems"] = self.log("stems", first["stems"])
            if self.height_guide:
                guide = np.polyval(self.height_guide, first["age"] ** -0.5)
                terms["site"] = np.log(first["dominant_height"]) - guide
        own = (term for covariate in self.covariates[name] for term in covariate.terms)
        return terms | {term: covariates[term] for term in own}

    def concurrent_terms(self, name: str, state: State) -> dict[str, Any]:
        """The terms of a size in the other variables at the same age."""
        return {f"ln_{other}": self.log(other, state[other]) for other in self.needs(name)}


def design_for(model: GrowthDescription, visits: Visits) -> GrowthDesign:
    """The equations that the columns allow."""
    table = visits.table
    pairs = visits.pairs(["age"])
    if not len(pairs.after):
        raise DataError(
            f"No plot is seen twice in the {table.name} table, so it shows no growth. Give a row "
            "for each visit, with the same plot and a later age; or, for plots seen once, use "
            "YieldModel."
        )
    seen = visits.take(np.union1d(pairs.before, pairs.after)).values
    names = _equations(model, visits)
    columns = {column for name in names for column in model.covariates_of(name)}
    found = {column: Covariate.of(table, column) for column in sorted(columns)}
    numbers = {
        column: table.numbers(column)[visits.rows[pairs.before]]
        for column, covariate in found.items()
        if not covariate.labels
    }
    for column, values in numbers.items():
        if np.ptp(values) == 0:
            raise DataError(f"The covariate {column!r} is {values[0]:g} on every remeasured plot.")
    guide: Any = ()
    if "dominant_height" in names:
        known = np.isfinite(seen["dominant_height"])
        guide = np.polyfit(seen["age"][known] ** -0.5, np.log(seen["dominant_height"][known]), 1)
    return GrowthDesign(
        covariates={
            name: tuple(map(found.__getitem__, model.covariates_of(name))) for name in names
        },
        # Every plot has effects of its own, whether or not group= names it.
        factors=tuple(f for f in group_factors(model.group, table) if f.name != "plot"),
        typical={name: float(np.nanmedian(seen[name])) for name in ("age", *names)},
        covariate_means={column: float(values.mean()) for column, values in numbers.items()},
        height_guide=tuple(map(float, guide)),
        ranges=ranges_of({name: seen[name] for name in ("age", *names)} | numbers),
    )


def _equations(model: GrowthDescription, visits: Visits) -> list[str]:
    names: list[str] = []
    for name in STATE:
        if len(visits.pairs([*names, name]).after):
            names.append(name)
            warn_of_blanks(visits, name, names)
        elif has_any(visits.values[name]):
            warn(f"The {name} equation is not fitted: no plot has two whole visits with {name}.")
    if not names:
        raise DataError(
            "No growth can be fitted. Give a trees table, or the plots' dominant_height, stems or "
            "basal_area at two visits or more."
        )
    if isinstance(model.covariates, Mapping):
        for name in model.covariates:
            if name not in names:
                raise DataError(
                    f"covariates names {name}, but these tables cannot fit that equation."
                )
    return names
