"""Predictions for stems: a block of trees at a time, through their profiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesmens.inference.classical import Classical
from bayesmens.inference.prediction import (
    INDEPENDENT_ROWS,
    Prediction,
    PredictOptions,
    Simulate,
    prediction_rows,
)
from bayesmens.inference.priors import draw_priors
from bayesmens.inference.run import stream
from bayesmens.tables.options import whole_number
from bayesmens.tables.table import Array, Table
from bayesmens.taper.data import Sections
from bayesmens.taper.description import TaperDescription
from bayesmens.taper.design import full_regression
from bayesmens.taper.shapes import GroupDraws, Shapes
from bayesmens.taper.stems import Stems, even_deviates
from bayesmens.taper.trees import DiameterAt, Question, Trees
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


def mean_yields(
    yields: Yields, trees: Trees, rows: slice, rng: np.random.Generator
) -> dict[str, Array]:
    """With its first two arguments, what simulates the products' means."""
    sizes = {"dbh": trees.dbh[rows, None], "height": trees.height[rows, None]}
    return dict(zip(yields.quantities, yields.rows(rows).mean(sizes), strict=True))


def as_measured(simulate: Simulate, shapes: Shapes, trees: Trees) -> Simulate:
    """Diameters with the scatter of single sections about the smooth stem."""
    return partial(_with_scatter, simulate, shapes.sigma, trees.dbh)


def stem_prediction(
    table: Table,
    question: Question,
    simulate: Simulate,
    shapes: Shapes,
    shape: tuple[int, int],
    options: PredictOptions,
    classically: Callable[[], Classical] | None = None,
) -> Prediction:
    """The prediction that ``simulate`` makes of a question."""
    return Prediction(
        rows=prediction_rows(table.index),
        options=options,
        simulate=simulate,
        shape=shape,
        quantities=question.quantities,
        additive=question.quantities if question.is_additive else (),
        estimate_classically=classically,
        bounded=True,  # by the stem, though a product that is seldom cut looks heavy
        caveat="" if shapes.groups else INDEPENDENT_ROWS,
    )


def predict_from_priors(
    model: TaperDescription, sections: Sections, shape: tuple[int, int], options: PredictOptions
) -> Prediction:
    """The sections' diameters, from parameters drawn from their priors."""
    regression, design, *_ = full_regression(model, sections)
    chains = whole_number("chains", shape[0], at_least=1)
    draws = whole_number("draws", shape[1], at_least=1)
    defaults = dict(zip(regression.names.group_sds, regression.group_priors, strict=True))
    priors, rng = defaults | dict(model.priors), stream(options.seed, "prior")

    def drawn(rows: Sequence[str]) -> Array:
        return draw_priors(priors, rows, rng, chains * draws).T

    groups = tuple(
        GroupDraws(factor.name, drawn(design.sd_rows(factor)), (), np.empty(0))
        for factor in design.factors
    )
    coefficients, sigma = drawn(design.terms), drawn(["sigma"]).ravel()
    shapes = Shapes(design, coefficients, sigma, drawn(design.sd_rows()), groups)
    trees = Trees(sections.dbh, sections.height, design.context(sections.table), sections.stem)
    question = DiameterAt(sections.level)
    simulate: Simulate = StemSimulation(shapes, 1.0, trees, question, options.target, options.seed)
    if options.target == "new":
        simulate = as_measured(simulate, shapes, trees)
    return stem_prediction(sections.table, question, simulate, shapes, (chains, draws), options)


def _with_scatter(
    simulate: Simulate, sigma: Array, dbh: Array, rows: slice, rng: np.random.Generator
) -> dict[str, Array]:
    smooth = simulate(rows, rng)["diameter"]
    scatter = dbh[rows, None] * sigma * rng.standard_normal(smooth.shape)
    return {"diameter": np.maximum(smooth + scatter, 0)}
