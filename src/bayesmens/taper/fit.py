"""A fitted taper equation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.codec import stored
from bayesmens.inference.linear import RegressionPosterior
from bayesmens.inference.linear.fit import RegressionsFit
from bayesmens.inference.prediction import (
    DEFAULT_CHUNK_ROWS,
    INDEPENDENT_ROWS,
    Prediction,
    PredictionTarget,
    PredictOptions,
    prediction_rows,
)
from bayesmens.inference.quantities import as_datatree
from bayesmens.inference.tree_prediction import TreePrediction
from bayesmens.tables.table import Table, TableLike
from bayesmens.tables.tree_options import Exclusions
from bayesmens.taper.assortments import Assortments
from bayesmens.taper.classical import TaperClassical
from bayesmens.taper.data import Sections, checked_sections
from bayesmens.taper.description import Bark, TaperDescription
from bayesmens.taper.design import Stated, TaperDesign, full_regression
from bayesmens.taper.likelihood import FittedSections
from bayesmens.taper.prediction import StemSimulation, mean_yields
from bayesmens.taper.products import Plan, Product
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


@stored("taper_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TaperFit(RegressionsFit):
    """The posterior of a `TaperEquation`.

    Every verb predicts stems that the fit has not seen, from their ``dbh``, ``height``, groups and
    covariates. With one seed, a row is the same stem under every verb.
    """

    model: TaperDescription
    classical: TaperClassical
    suspect_rows: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def design(self) -> TaperDesign:
        return self.classical.design

    @property
    def bark(self) -> Bark:
        """Whether the sections, and so all results, are "over" or "under" bark."""
        return self.design.basis.bark

    def predict(
        self,
        trees: TableLike,
        products: Sequence[Product] | None = None,
        *,
        stump: float | None = None,
        target: PredictionTarget = "new",
        seed: int | None = None,
        client: Any = None,
        chunk_size: int = DEFAULT_CHUNK_ROWS,
        exclude: Exclusions | None = None,
    ) -> Prediction:
        """Cut each tree into products.

        Parameters
        ----------
        trees
            ``dbh``, ``height``, and any groups and covariates. The trees of a group that the fit
            has not seen share one draw of its shape.
        products
            Cut in this order, upwards from the stump. What one leaves passes to the next.
        stump
            Its height; by default 0.3 m, or 1 ft.
        target
            "new" for one new stem; "mean" for all stems of that size; "median" for the typical
            stem, which has no departures of its own.
        client, chunk_size
            A ``distributed.Client`` to work on, and the rows in each task. Neither changes results.
        exclude
            Trees to leave out, by a column of theirs: ``{"status": ["dead"]}``.

        Returns
        -------
        Prediction
            ``volume`` above the stump; each product and the ``remainder``, which add up to it;
            and ``value``, if a product has a price.

        Examples
        --------
        >>> import bayesmens as bm
        >>> sections = bm.datasets.load("simulated_stem_sections")
        >>> taper = bm.TaperEquation().fit(sections, sampler="gibbs", seed=1)
        >>> products = [bm.Product("sawlog", top=18, lengths=[4]), bm.Product("pulp", top=7)]
        >>> tree = taper.predict({"dbh": 30, "height": 24}, products, seed=1)
        >>> tree.summary().loc[0, "estimate"].round(1).to_dict()
        {'volume': 0.7, 'sawlog': 0.5, 'pulp': 0.2, 'remainder': 0.0}
        """
        options = PredictOptions.of(target, seed, client, chunk_size)
        table, checked = Trees.read(self.model, self.design, trees, exclude)
        plan = checked.plan(self.model, self.design, products, stump)
        question = Cut(plan, plan.worth(self.shapes.samples))
        prediction = self._answer(table, checked, question, options, Cut(plan, plan.mean_worth))
        prediction = replace(prediction, exclude=exclude, rows_are_trees=True)
        if target != "mean":
            return prediction
        yields = self._cut_by(plan).yields()
        yields = replace(yields, context=checked.context, seed=options.seed)
        return replace(prediction, simulate=partial(mean_yields, yields, checked))

    def assortments(
        self, products: Sequence[Product] | None = None, *, stump: float | None = None
    ) -> Assortments:
        """This equation and these products, to pass wherever a volume equation goes.

        Parameters
        ----------
        products, stump
            As in `predict`. With no products it gives the volume above the stump alone.

        Returns
        -------
        Assortments
            For the ``volume`` of a `YieldModel`, `GrowthModel` or `Cruise`.

        Examples
        --------
        >>> import bayesmens as bm
        >>> sections = bm.datasets.load("simulated_stem_sections").query("plot <= 4")
        >>> taper = bm.TaperEquation().fit(sections, sampler="gibbs", seed=1)
        >>> taper.assortments([bm.Product("sawlog", top=18, price=55)]).quantities
        ('volume', 'sawlog', 'remainder', 'value')
        """
        plan = Plan.of(self.model, products, stump, self.design.largest)
        return self._cut_by(plan)

    def diameter_at(
        self,
        trees: TableLike,
        height: PerRow = "section_height",
        *,
        measured: bool = False,
        target: PredictionTarget = "new",
        seed: int | None = None,
        client: Any = None,
        chunk_size: int = DEFAULT_CHUNK_ROWS,
    ) -> Prediction:
        """Each tree's ``diameter`` at a height. The other options are those of `predict`.

        Parameters
        ----------
        trees
            Rows with the same ``tree`` label, sizes and groups are one stem.
        height
            A number, one for each row, or the name of a column.
        measured
            Add the scatter of single sections about the smooth stem, as calipers would find it.
        """
        options = PredictOptions.of(target, seed, client, chunk_size)
        if measured and target != "new":
            raise DataError("A measured diameter is of one stem, so it needs target='new'.")
        table, checked = Trees.read(self.model, self.design, trees)
        question = DiameterAt.read(table, checked, height)
        stems = checked.joined(table)
        prediction = self._answer(table, stems, question, options)
        if not measured:
            return prediction
        factor = self.model.volume_factor
        smooth = StemSimulation(self.shapes, factor, stems, question, target, options.seed)
        return replace(prediction, simulate=smooth.with_scatter)

    def height_at(
        self,
        trees: TableLike,
        diameter: PerRow = "diameter",
        *,
        target: PredictionTarget = "new",
        seed: int | None = None,
        client: Any = None,
        chunk_size: int = DEFAULT_CHUNK_ROWS,
    ) -> Prediction:
        """The ``section_height`` at which each tree has a diameter; zero if it is never so thick.

        ``diameter`` is a number, one for each row, or the name of a column. The other options are
        those of `diameter_at`.
        """
        options = PredictOptions.of(target, seed, client, chunk_size)
        table, checked = Trees.read(self.model, self.design, trees)
        return self._answer(table, checked.joined(table), HeightAt.read(table, diameter), options)

    def volume_between(
        self,
        trees: TableLike,
        lower: PerRow = 0.0,
        upper: PerRow | None = None,
        *,
        target: PredictionTarget = "new",
        seed: int | None = None,
        client: Any = None,
        chunk_size: int = DEFAULT_CHUNK_ROWS,
        exclude: Exclusions | None = None,
    ) -> Prediction:
        """Each tree's ``volume`` between two heights; by default from the ground to the tip.

        Each height, and the other options, are as in `diameter_at`; ``exclude`` as in `predict`.
        """
        options = PredictOptions.of(target, seed, client, chunk_size)
        table, checked = Trees.read(self.model, self.design, trees, exclude)
        question = VolumeBetween.read(table, checked, lower, upper)
        prediction = self._answer(table, checked.joined(table), question, options)
        return replace(prediction, exclude=exclude)

    def suspects(self) -> pd.DataFrame:
        """The sections that the rest of the data contradict, worst first.

        ``observed`` and ``expected`` are diameters, and ``p_value`` allows for the number tested.
        """
        self.reopened("suspects()")
        return self.suspect_rows.copy()

    def without_data(self) -> Self:
        return replace(self, data={}, suspect_rows=pd.DataFrame())

    def loo(self) -> Any:
        """ArviZ's score of the diameters, leaving out one whole stem at a time.

        The spline leaves out the sections at which it is fixed, so on a table that has them its
        score does not compare with the polynomial's. `TaperEquation.cross_validate` does.
        """
        from arviz_stats import loo

        by_stem = self._fitted_sections().stem_log_likelihood(self.shapes, self.run.shape)
        groups = {"posterior": self.posterior, "log_likelihood": by_stem}
        return loo(as_datatree(groups), pointwise=True)

    def sections(self, purpose: str) -> Sections:
        """The fitted sections, or a refusal if the fit was saved without them."""
        return checked_sections(replace(self.model, bark=self.bark), *self.reopened(purpose))

    @cached_property
    def shapes(self) -> Shapes:
        """The draws as array code."""
        return Shapes.of(self.design, self.posterior)

    def heading(self) -> list[str]:
        *model, verdict = super().heading()
        why = "" if self.model.bark else ", as the sections at breast height show"
        return [*model, f"  {self.classical.stems} stems, {self.bark} bark{why}", verdict]

    def _answer(
        self,
        table: Table,
        trees: Trees,
        question: Question,
        options: PredictOptions,
        classical_question: Question | None = None,
    ) -> TreePrediction:
        shapes, factor = self.shapes.roughened(), self.model.volume_factor
        shapes.warn_of_near_misses(trees.context)
        simulate = StemSimulation(shapes, factor, trees, question, options.target, options.seed)
        classically = partial(self.classical.answer, table, trees, classical_question or question)
        return TreePrediction(
            trees=table,
            rows_are_trees=False,
            rows=prediction_rows(table.index),
            options=options,
            simulate=simulate,
            shape=self.run.shape,
            quantities=question.quantities,
            additive=question.quantities if question.is_additive else (),
            estimate_classically=classically,
            bounded=True,  # by the stem, though a product that is seldom cut looks heavy
            caveat="" if shapes.groups else INDEPENDENT_ROWS,
        ).about(table, self.model.unit_of_result)

    def _cut_by(self, plan: Plan) -> Assortments:
        return Assortments(self.classical, self.posterior.drop_dims("tree", errors="ignore"), plan)

    def _stated(self, sections: Sections) -> Stated:
        return full_regression(self.model, sections, self.design)

    def _parts(self) -> dict[str, RegressionPosterior]:
        regression = self._stated(self.sections("The likelihood")).regression
        return {"diameter": RegressionPosterior.from_variables(regression, self.posterior)}

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if not self.data:
            return {}
        fitted = self._fitted_sections()
        groups = {"observed_data": fitted.observed()}
        if self.can_hold_pointwise(len(fitted.stated.rows)):
            groups["log_likelihood"] = fitted.log_likelihood(self._whole_parts()["diameter"])
        return groups

    def _replicates(self, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        part = self._whole_parts()["diameter"]
        return {"diameter": self._fitted_sections().replicates(part, rng)}

    def _fitted_sections(self) -> FittedSections:
        sections = self.sections("The likelihood")
        return FittedSections(self._stated(sections), sections)
