"""A taper equation and its products, to stand where a volume equation does."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from bayesmens.inference.codec import stored
from bayesmens.inference.covariates import Covariate
from bayesmens.inference.display import Displayed
from bayesmens.inference.grouping import GroupFactor
from bayesmens.tables.ranges import Ranges
from bayesmens.tables.units import UnitsLike
from bayesmens.taper.classical import TaperClassical
from bayesmens.taper.description import TaperDescription
from bayesmens.taper.products import Plan
from bayesmens.taper.shapes import Shapes
from bayesmens.taper.yields import Yields


@stored("assortments")
@dataclass(frozen=True, eq=False, repr=False)
class Assortments(Displayed):
    """What `TaperFit.assortments` gives: the draws of a taper equation, and how stems are cut.

    Pass it as the ``volume`` of a `YieldModel`, `GrowthModel` or `Cruise`.
    """

    classical: TaperClassical
    posterior: xr.Dataset
    plan: Plan

    has_coefficient_error = True
    has_scatter = True

    @property
    def model(self) -> TaperDescription:
        return self.classical.model

    @property
    def quantities(self) -> tuple[str, ...]:
        """``volume``, each product, ``remainder`` and, if a product has a price, ``value``."""
        return self.plan.quantities

    @property
    def ranges(self) -> Ranges:
        """Of the fitted stems' sizes and numeric covariates, in the model's units."""
        return self.classical.design.ranges

    @property
    def group_factors(self) -> tuple[GroupFactor, ...]:
        return self.classical.design.factors

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        return self.classical.design.covariates

    @property
    def fitted_labels(self) -> tuple[tuple[str, ...], ...]:
        """The fitted groups of each factor."""
        return tuple(tuple(group.labels) for group in self.shapes.groups)

    @cached_property
    def shapes(self) -> Shapes:
        return Shapes.of(self.classical.design, self.posterior).roughened()

    def yields(self, units: UnitsLike | None = None) -> Yields:
        """The draws as array code, which takes and gives ``units`` if those are not the model's."""
        return replace(self._drawn, units=units or self.model.units)

    def least_squares_yields(self, units: UnitsLike | None = None) -> Yields:
        """The same for the least-squares profile at mean prices, as one draw with no scatter."""
        return replace(self._least_squares, units=units or self.model.units)

    def errors_left_out(self) -> list[str]:
        """The errors that it does not carry, a sentence for each."""
        if not self.plan.products:
            return []
        return ["Sweep, forks, rot and breakage, which take from the products."]

    def has_heavy_predictions(self) -> bool:
        """Never: a stem's volume is quadratic in its coefficients."""
        return False

    def without_data(self) -> Self:
        """Itself, for it holds no table."""
        return self

    def heading(self) -> list[str]:
        return [*self.model.outline(), *self.plan.describe(self.model)]

    # Every `Yields` is made from one of these two, and so shares its tables of sizes.
    @cached_property
    def _drawn(self) -> Yields:
        return self._yields_of(self.shapes)

    @cached_property
    def _least_squares(self) -> Yields:
        return self._yields_of(self.classical.shapes).central()

    def _yields_of(self, shapes: Shapes) -> Yields:
        model, chosen = self.model, np.arange(shapes.samples)
        return Yields(model=model, shapes=shapes, plan=self.plan, units=model.units, chosen=chosen)
