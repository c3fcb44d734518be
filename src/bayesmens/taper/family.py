"""A taper equation: its entry in the registry, and its model file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bayesmens.errors import DataError
from bayesmens.inference.prediction import PredictionTarget
from bayesmens.presentation import results
from bayesmens.presentation.family import Family, packaged_example
from bayesmens.presentation.file_sections import Context, Source, as_frame
from bayesmens.presentation.keys import build, section
from bayesmens.presentation.sections import Section
from bayesmens.tables.options import number
from bayesmens.taper.assortments import Assortments
from bayesmens.taper.figures import plot_profiles
from bayesmens.taper.fit import TaperFit
from bayesmens.taper.model import TaperEquation
from bayesmens.taper.products import Product
from bayesmens.taper.report import TaperReport

type ProductKeys = Sequence[Mapping[str, Any]]


def read_products(given: ProductKeys | Mapping[str, Any] | None) -> list[Product]:
    """The products of a model file. A price table is a list of [least top, price] pairs."""
    products = []
    for keys in [given] if isinstance(given, Mapping) else given or ():
        options = section("products", keys)
        if isinstance(options.get("price"), list):
            options["price"] = _price_table(options["price"])
        products.append(build("products", Product, options))
    return products


def assortments(
    products: ProductKeys | None = None, stump: float | None = None
) -> Callable[[TaperFit], Assortments]:
    """The keys of another model's [volume] section, where that holds a taper equation."""
    return partial(TaperFit.assortments, products=read_products(products), stump=stump)


def predict(
    context: Context,
    table: Source,
    products: ProductKeys | None = None,
    stump: float | None = None,
    target: PredictionTarget = "new",
    total: bool = False,
    weights: str | None = None,
) -> list[Section]:
    """Each tree's products, and their total, with ``weights`` from a column."""
    by_row = context.weights(table, weights)
    options = {"stump": stump, "target": target, "seed": context.seed}
    prediction = context.fit.predict(table, read_products(products), **options)
    return [context.predictions(prediction, table), *context.totals(prediction, total, by_row)]


def profiles(context: Context, table: Source, heights: Sequence[float]) -> list[Section]:
    """The diameters of a few trees at the given heights, with their plot."""
    fit, levels = context.fit, heights if isinstance(heights, Sequence) else [heights]
    trees = as_frame(table)
    rows = trees.merge(fit.model.as_table({"section_height": levels}), how="cross")
    opened = fit.model.table(rows)
    rows = rows[opened.numbers("section_height") <= opened.numbers("height")]
    found = context.predictions(fit.diameter_at(rows, seed=context.seed), rows)
    figures = {}
    if context.with_figures:
        figures[f"These trees' profiles.{context.caveat}"] = plot_profiles(
            fit, table, prob=context.prob
        )
    return [replace(found, name="profiles", title=f"Diameters. {found.title}", figures=figures)]


def cross_validation(
    context: Context,
    by: str = "tree",
    folds: int = 5,
    products: ProductKeys | None = None,
    stump: float | None = None,
) -> list[Section]:
    """Scores on held-out stems, and on their groups' totals."""
    options = {"by": by, "folds": folds, "stump": stump, "seed": context.seed}
    scores = context.fit.model.cross_validate(
        context.tables["sections"], products=read_products(products), **options
    )
    return [results.held_out_scores(scores, by)]


def _price_table(pairs: list[Any]) -> dict[Any, Any]:
    are_pairs = all(isinstance(pair, list) and len(pair) == 2 for pair in pairs)
    if not are_pairs or len({repr(top) for top, _ in pairs}) < len(pairs):
        raise DataError(
            "A price is a number, or a [least top diameter, price] for each class, as in "
            f"[[20, 55], [30, 70]], not {pairs!r}."
        )
    return {number("A top diameter in a price table", top): price for top, price in pairs}


FAMILY = Family(
    model=TaperEquation,
    example=packaged_example(__package__),
    report=TaperReport,
    sections={"predict": predict, "profiles": profiles, "cross_validation": cross_validation},
    stands_in_for={"TreeEquation": assortments},
)
