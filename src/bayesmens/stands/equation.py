"""Draws of one equation of the chain. Parameters have the sample as their last axis."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesmens.stands.terms import TERMS, Variables
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False)
class Equation:
    """Draws of one regression: ``coefficients`` has axes (term, sample)."""

    terms: tuple[str, ...]
    coefficients: Array
    sigma: Array

    def location(self, variables: Variables) -> Array:
        # In order, so that the terms which vary by tree are added last, to the smaller sum.
        total = np.zeros(())
        for k, term in enumerate(self.terms):
            total = total + self.coefficients[k] * TERMS[term](variables)
        return total

    def coefficient(self, term: str) -> Array:
        return self.coefficients[self.terms.index(term)]

    def mapped(self, function: Callable[[Array], Array]) -> Self:
        """With ``function`` applied to every array of draws."""
        return replace(self, coefficients=function(self.coefficients), sigma=function(self.sigma))


def split_terms(
    terms: tuple[str, ...], coefficients: Array, sigma: Array
) -> tuple[Equation, dict[str, Array]]:
    """A regression's own terms as an equation, and the slopes of the covariates that follow."""
    own = sum(term in TERMS for term in terms)
    slopes = {term: coefficients[k] for k, term in enumerate(terms) if k >= own}
    return Equation(terms[:own], coefficients[:own], sigma), slopes
