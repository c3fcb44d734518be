"""How a cruise's results are broken down and named."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, check_choice
from bayesmens.inference.codec import stored
from bayesmens.tables.table import Array

STEMS, BASAL_AREA, RESPONSE = range(3)  # the amounts, along the first axis of arrays
UNKNOWN = "unknown"


class Row(NamedTuple):
    """A reported quantity: ``factor`` times one of the amounts, per unit area or in total.

    ``base`` names the estimated area that it is per unit of, if it is; see `Tract.bases`.
    """

    name: str
    amount: int
    factor: float
    is_total: bool
    base: str | None = None


@stored("cruise_factor")
@dataclass(frozen=True, eq=False)
class Factor:
    """Each tree's number among ``labels``."""

    codes: Array
    labels: tuple[str, ...]

    @classmethod
    def of(cls, labels: Array) -> Self:
        """In order of appearance. A blank is a group of its own, so that totals add up."""
        codes, distinct = pd.factorize(np.where(labels == "", UNKNOWN, labels))
        return cls(codes, tuple(distinct))


@stored("cruise_layout")
@dataclass(frozen=True, eq=False)
class Layout:
    """The amounts are stems, basal area, the ``response`` if there is one, and its ``products``.

    ``labels`` has those of "dbh_class" and, where there are any, "species", "stratum", "domain".
    ``weights`` and ``areas`` are by stratum; areas are infinite if they are not known.
    """

    response: str | None
    carbon_fraction: float | None
    labels: Mapping[str, tuple[str, ...]]
    weights: Array
    areas: Array
    products: tuple[str, ...] = ()
    has_forest: bool = False
    has_domains: bool = False

    @property
    def amounts(self) -> tuple[str, ...]:
        """The names of the amounts that there are."""
        return ("stems", "basal_area", *filter(None, [self.response]), *self.products)

    @property
    def main(self) -> str:
        """The amount that matters most."""
        return self.response or "basal_area"

    def rows(self, factors: Collection[str]) -> Iterator[Row]:
        """Those of a breakdown. By stratum, values per unit area are per unit of the stratum's."""
        by_domain = self.has_domains and "domain" in factors and "stratum" not in factors
        amounts = [(name, amount, 1.0) for amount, name in enumerate(self.amounts)]
        if self.carbon_fraction is not None:
            amounts.append(("carbon", RESPONSE, self.carbon_fraction))
        for name, amount, factor in amounts:
            yield Row(f"{name}_per_area", amount, factor, False, "domain" if by_domain else None)
            if self.has_forest and "stratum" not in factors:
                base = "domain forest" if by_domain else "forest"
                yield Row(f"{name}_per_forest_area", amount, factor, False, base)
            if math.isfinite(self.areas.sum()):
                yield Row(f"{name}_total", amount, factor, True)

    def coords(self, factors: Sequence[str]) -> dict[str, tuple[str, ...]]:
        """The labels of a breakdown, once it is known to exist."""
        for factor in factors:
            check_choice("breakdown", factor, self.labels)
        if len(set(factors)) < len(factors):
            raise DataError(f"Name each breakdown once, not {factors!r}.")
        return {factor: self.labels[factor] for factor in factors}

    def has(self, factors: Sequence[str]) -> bool:
        """Whether these are all among the usual breakdowns, which are worked out in fitting."""
        return all(factor in self.labels for factor in factors)

    def summary_breakdowns(self) -> list[dict[str, tuple[str, ...]]]:
        """Those in the summary, with a species kept apart from a stratum of the same name."""
        shown = {name: self.labels[name] for name in ("stratum", "species") if name in self.labels}
        if set(shown.get("stratum", ())) & set(shown.get("species", ())):
            shown["species"] = tuple(f"species {label}" for label in shown["species"])
        if self.has_domains:
            shown["domain"] = tuple(f"domain {label}" for label in self.labels["domain"])
        return [{}, *({name: labels} for name, labels in shown.items() if labels)]

    def scale(self, row: Row, factors: Sequence[str]) -> Array:
        """What takes amounts per unit area to the row; it has an axis for each factor."""
        area = self.areas if "stratum" in factors else self.areas.sum()
        shape = [len(self.areas) if factor == "stratum" else 1 for factor in factors]
        return row.factor * np.reshape(area if row.is_total else np.ones_like(area), shape)
