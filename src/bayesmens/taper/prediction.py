"""Predictions for stems: a block of trees at a time, through their profiles."""

from dataclasses import dataclass

import numpy as np

from bayesmens.inference.run import stream
from bayesmens.tables.table import Array
from bayesmens.taper.shapes import Shapes
from bayesmens.taper.stems import Stems, even_deviates
from bayesmens.taper.trees import Question, Trees
from bayesmens.taper.yields import Yields

_STEMS_FOR_MEAN = 16  # enough for what is smooth in the profile; products have `Yields`


@dataclass(frozen=True, eq=False)
class StemSimulation:
    """A question put to the stems of each posterior draw."""

    shapes: Shapes
    volume_factor: float
    trees: Trees
    question: Question
    target: str
    seed: int

    def __call__(self, rows: slice, rng: np.random.Generator | None = None) -> dict[str, Array]:
        shapes, trees = self.shapes, self.trees
        dbh, height = trees.dbh[rows], trees.height[rows]
        typical = shapes.typical(dbh, height, trees.context.rows(rows), self.seed)

        def answer(coefficients: Array) -> dict[str, Array]:
            stems = Stems.shaped(shapes.design.basis, dbh, height, coefficients, self.volume_factor)
            return self.question(stems, rows)

        if self.target == "median":
            return answer(typical)
        if self.target == "new":
            # A stem's deviates follow from its number, so its rows agree across blocks and verbs.
            streams = [stream(self.seed, "stem", stem) for stem in trees.stem[rows]]
            deviates = np.array([own.standard_normal(shapes.stem_sds.shape) for own in streams])
            return answer(typical + shapes.departures(deviates))
        deviates = even_deviates(_STEMS_FOR_MEAN, shapes.stem_sds.shape[1])
        answers = [answer(typical + shapes.departures(one)) for one in deviates]
        return {name: np.mean([one[name] for one in answers], axis=0) for name in answers[0]}

    def with_scatter(self, rows: slice, rng: np.random.Generator) -> dict[str, Array]:
        """Diameters with the scatter of single sections about the smooth stem."""
        smooth = self(rows)["diameter"]
        scatter = self.trees.dbh[rows, None] * self.shapes.sigma * rng.standard_normal(smooth.shape)
        return {"diameter": np.maximum(smooth + scatter, 0)}


def mean_yields(
    yields: Yields, trees: Trees, rows: slice, rng: np.random.Generator
) -> dict[str, Array]:
    """With its first two arguments, what simulates the products' means."""
    sizes = {"dbh": trees.dbh[rows, None], "height": trees.height[rows, None]}
    return dict(zip(yields.quantities, yields.rows(rows).mean(sizes), strict=True))
