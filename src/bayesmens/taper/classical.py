"""A taper equation by ordinary least squares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesmens.inference.classical import Classical, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.inference.linear import LeastSquares
from bayesmens.inference.prediction import point_predictions, prediction_rows
from bayesmens.tables.table import Table, TableLike
from bayesmens.taper.description import TaperDescription
from bayesmens.taper.design import TaperDesign
from bayesmens.taper.prediction import StemSimulation
from bayesmens.taper.products import Product
from bayesmens.taper.shapes import Shapes
from bayesmens.taper.trees import (
    Cut,
    DiameterAt,
    HeightAt,
    PerRow,
    Question,
    Trees,
    VolumeBetween,
)


@stored("taper_classical")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TaperClassical(Classical):
    """The least-squares profile, with the verbs of a `TaperFit`.

    It takes the sections as independent, which those of one stem are not, so the coefficients'
    standard errors are too small. Its predictions are of the fitted stem, and have no interval.
    """

    model: TaperDescription
    design: TaperDesign
    least_squares: LeastSquares
    stems: int

    @classmethod
    def of(
        cls, model: TaperDescription, design: TaperDesign, fit: LeastSquares, stems: int
    ) -> "TaperClassical":
        estimates = estimate_table(fit.estimates())
        return cls(estimates=estimates, model=model, design=design, least_squares=fit, stems=stems)

    def predict(
        self,
        trees: TableLike,
        products: Sequence[Product] | None = None,
        *,
        stump: float | None = None,
    ) -> Classical:
        """Each tree's volume above the stump, its products, and their value at mean prices."""
        table, checked = Trees.read(self.model, self.design, trees)
        plan = checked.plan(self.model, self.design, products, stump)
        return self.answer(table, checked, Cut(plan, plan.mean_worth))

    def diameter_at(self, trees: TableLike, height: PerRow = "section_height") -> Classical:
        """Each tree's diameter at a height."""
        table, checked = Trees.read(self.model, self.design, trees)
        return self.answer(table, checked, DiameterAt.read(table, checked, height))

    def height_at(self, trees: TableLike, diameter: PerRow = "diameter") -> Classical:
        """The height at which each tree has a diameter."""
        table, checked = Trees.read(self.model, self.design, trees)
        return self.answer(table, checked, HeightAt.read(table, diameter))

    def volume_between(
        self, trees: TableLike, lower: PerRow = 0.0, upper: PerRow | None = None
    ) -> Classical:
        """Each tree's volume between two heights; by default from the ground to the tip."""
        table, checked = Trees.read(self.model, self.design, trees)
        return self.answer(table, checked, VolumeBetween.read(table, checked, lower, upper))

    @property
    def shapes(self) -> Shapes:
        """The estimates as one draw, from which no stem or group departs."""
        stem_sds = np.zeros((1, len(self.design.basis.stem_modes)))
        return Shapes(self.design, self.least_squares.coefficients[None], np.zeros(1), stem_sds)

    def answer(self, table: Table, trees: Trees, question: Question) -> Classical:
        """What the fitted profile says to a question."""
        factor = self.model.volume_factor
        simulate = StemSimulation(self.shapes, factor, trees, question, "median", 0)
        values = np.hstack([*simulate(slice(None)).values()])
        return point_predictions(values, prediction_rows(table.index), question.quantities)

    def heading(self) -> list[str]:
        stems = f"  {self.stems} stems, {self.design.basis.bark} bark"
        return [*self.model.outline(), stems, *super().heading()]
