"""What a stand's covariates and groups add to each equation of the chain.

They move only intercepts, so they join the stand's own departures, and the chain need not know of
them. Rows with one label share its effect in every draw. A row with no label has an effect of its
own, which is one more deviate: the average stand averages it out, and the median one lacks it.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bayesmens.inference.error_law import ErrorLaw
from bayesmens.inference.linear import FittedEffects
from bayesmens.stands.context import StandContext
from bayesmens.stands.description import OF_STANDS
from bayesmens.stands.terms import Variables
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False)
class Shift:
    """Draws of one equation's further ``slopes`` by term, and of its effects by factor."""

    slopes: Variables
    factors: Mapping[str, FittedEffects] = field(default_factory=dict)

    def mapped(self, function: Callable[[Array], Array], *, with_sds: bool = True) -> Self:
        """With ``function`` applied to every array of draws, whose first axis is the sample."""
        factors = {
            name: replace(one, effects=function(one.effects), sds=function(one.sds) * with_sds)
            for name, one in self.factors.items()
        }
        return type(self)({term: function(v) for term, v in self.slopes.items()}, factors)


@dataclass(frozen=True, eq=False)
class StandEffects:
    """The shifts of some stands, by equation, and the law of their own errors."""

    context: StandContext = field(default_factory=StandContext)
    shifts: Mapping[str, Shift] = field(default_factory=dict)
    errors: ErrorLaw = field(default_factory=ErrorLaw)
    seed: int = 0

    @property
    def deviate_names(self) -> tuple[str, ...]:
        """One for each equation in which some stand has a group to itself."""
        unnamed = {name for name, labels in self.context.groups.items() if (labels == "").any()}
        return tuple(
            own_group(name) for name, shift in self.shifts.items() if unnamed & shift.factors.keys()
        )

    def take(self, samples: Array) -> Self:
        """Some of the draws."""
        shifts = {name: one.mapped(lambda v: v[samples]) for name, one in self.shifts.items()}
        return replace(self, shifts=shifts)

    def held_still(self, varying: Collection[str] = ()) -> Self:
        """With all but the ``varying`` equations' shifts at their means."""

        def mean(draws: Array) -> Array:
            return draws.mean(axis=0, keepdims=True)

        shifts = {
            name: one if name in varying else one.mapped(mean, with_sds=False)
            for name, one in self.shifts.items()
        }
        return replace(self, shifts=shifts)

    def as_errors(self, deviates: Variables) -> Variables:
        """The deviates of the stand equations as errors of scale 1. The others stay normal."""
        return {
            name: self.errors.from_normal(values) if name in OF_STANDS else values
            for name, values in deviates.items()
        }

    def added_to(self, departures: Variables, rows: slice, deviates: Variables) -> dict[str, Array]:
        """The departures of some stands, with their shifts."""
        return dict(departures) | {
            name: departures.get(name, 0) + self._shift(shift, rows, deviates.get(own_group(name)))
            for name, shift in self.shifts.items()
        }

    def _shift(self, shift: Shift, rows: slice, deviate: Array | None) -> Array:
        total, own_variance = np.zeros(()), np.zeros(())
        for term, slope in shift.slopes.items():
            total = total + self.context.values[term][rows, None] * slope
        for name, factor in shift.factors.items():
            labels = self.context.groups[name][rows]
            is_named = (labels != "")[:, None]
            if is_named.any():
                total = total + is_named * factor.of_rows(labels, self.seed)[..., 0]
            if deviate is not None:
                own_variance = own_variance + ~is_named * factor.sds[:, 0] ** 2
        return total if deviate is None else total + np.sqrt(own_variance) * deviate


def own_group(equation: str) -> str:
    """The deviate of a stand that shares its groups with no other."""
    return f"{equation}_group"
