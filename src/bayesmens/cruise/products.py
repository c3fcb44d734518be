"""A tree's quantities hang together: products add up to the volume, and value follows them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesmens.cruise.description import Equation
from bayesmens.cruise.shares import log_normal, quotient
from bayesmens.tables.table import Array
from bayesmens.tables.units import UnitsLike, conversion
from bayesmens.taper.assortments import Assortments


@dataclass(frozen=True, eq=False)
class Products:
    """Which of the quantities are the ``parts`` of the response, and their lowest ``prices``.

    With no products, the response is its own one part.
    """

    parts: slice
    prices: Array | None = None

    @classmethod
    def of(cls, equation: Equation | None, units: UnitsLike) -> Self:
        if not isinstance(equation, Assortments) or not equation.plan.products:
            return cls(slice(0, 1))
        plan = equation.plan
        parts = slice(1, len(plan.volumes))
        if not plan.is_priced:
            return cls(parts)
        prices = []
        for product in plan.products:
            price = product.pricing
            least = price.table.min() if len(price.table) else product.top
            prices.append(price.base.mean() + price.slope.mean() * least)
        per_unit = conversion("volume", units, equation.model.units)
        return cls(parts, per_unit * np.array([*prices, 0]))

    def following(self, parts: Array, before: Array) -> Array:
        """All the quantities, once their parts have moved from what they were ``before``.

        The value gains the price of what each product gains. What thicker logs earn above their
        product's lowest price stays in proportion to the volume.
        """
        after = np.empty_like(before)
        after[self.parts], after[0] = parts, parts.sum(axis=0)
        if self.prices is not None:
            premium = before[-1] - np.tensordot(self.prices, before[self.parts], 1)
            after[-1] = np.tensordot(self.prices, parts, 1) + premium * quotient(
                after[0], before[0]
            )
            if (self.prices >= 0).all():
                after[-1] = after[-1].clip(0)
        return after

    def with_scatter(self, mean: Array, variance: Array, rng: np.random.Generator) -> Array:
        """Sums of trees, drawn from their moments, which have the quantity as their first axis."""
        z = rng.standard_normal(mean.shape)
        if len(mean) > 1:
            z[self.parts] = _scores_of_parts(variance[0], z[0], variance[self.parts], z[self.parts])
        drawn = log_normal(mean, quotient(variance, mean**2), z)
        if len(mean) == 1:
            return drawn
        parts = drawn[self.parts]
        return self.following(parts * quotient(drawn[0], parts.sum(axis=0)), mean)


def _scores_of_parts(whole: Array, score: Array, parts: Array, noise: Array) -> Array:
    """Standard normals for parts with these variances, whose sum follows that of their whole.

    A fuller stem has more sawlog and less pulp. Each part in turn is set against the rest, and
    the variances of the two and of their sum give their correlation.
    """
    scores = np.empty_like(noise)
    for place, own in enumerate(parts):
        both = 2 * np.sqrt(whole * own)
        rest = parts[place + 1 :].sum(axis=0)
        correlation = quotient(whole + own - rest, both).clip(-1, 1)
        scores[place] = correlation * score + np.sqrt(1 - correlation**2) * noise[place]
        left = np.sqrt(whole) * score - np.sqrt(own) * scores[place]
        whole = (whole + own - correlation * both).clip(0)
        score = quotient(left, np.sqrt(whole))
    return scores
