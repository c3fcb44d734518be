"""A growth model in words."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmens.errors import check_choice, listing
from bayesmens.inference.display import format_number, with_unit
from bayesmens.inference.quantities import flat_draws
from bayesmens.presentation.canvas import spread_evenly, without_repeated_warnings
from bayesmens.presentation.report import Replicated, Report, described
from bayesmens.presentation.sections import Section
from bayesmens.presentation.stand_figures import in_words
from bayesmens.stands.growth.data import read_visits
from bayesmens.stands.growth.figures import plot_projection
from bayesmens.stands.growth.fit import GrowthFit
from bayesmens.stands.growth.prediction import GrowthCurve
from bayesmens.stands.growth.starts import Start

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AGES_DRAWN = 25
_MOST_PLOTS_CHECKED = 150


class GrowthReport(Report[GrowthFit]):
    """The report on a `GrowthModel`."""

    title = "Stand growth"
    row_word = "Projection"
    main_prediction = "volume"

    @property
    def main_rows(self) -> list[str]:
        return [row for row in self.summary.index if row in self.fit.classical.estimates.index]

    def unit(self, row: str) -> str:
        return self.fit.model.unit_of(row)

    def findings(self) -> list[str]:
        design = self.fit.classical.design
        youngest, oldest = map(format_number, design.ranges["age"])
        names = listing([in_words(name) for name in design.equations])
        said = [f"The growth of {names} was fitted to plots aged {youngest} to {oldest}."]
        curve = self._typical_curve
        name = "volume" if "volume" in curve.quantities else design.equations[-1]
        with without_repeated_warnings():
            last = curve.summary(self.prob).loc[curve.rows[-1], name]
        said.append(
            f"A plot measured as the typical one ({described(self._typical_visit)}) will at age "
            f"{oldest} have a {in_words(name)} of {self.stated(last, self.unit(name))}."
        )
        return said

    def included(self) -> list[str]:
        shared = [f"of each {factor.name}" for factor in self.fit.classical.design.factors]
        errors = [
            "Uncertainty in every parameter of growth and mortality.",
            f"The lasting departure in growth {listing(['of each plot', *shared])}.",
            "Chance in growth and in deaths from one age to the next, and errors of measurement.",
        ]
        if self.fit.classical.structure is not None:
            errors.append("Error in the equations that give a stand's diameters and volume.")
        return errors

    def left_out(self) -> list[str]:
        errors = [
            "Any response to a thinning beyond its change of the stems and basal area.",
            "Fire, storms, pests or a climate unlike those of the fitted plots.",
            "The form of the equations, above all beyond the fitted ages.",
        ]
        if not self.fit.classical.design.factors:
            errors.append("In a total, the growth that neighbouring plots share: fit with group=.")
        return errors

    def default_priors(self) -> str:
        return (
            "The growth equations have weak proper priors, on logarithms that are measured from "
            "the typical visit. The equations of diameters and volume have flat priors."
        )

    def sections(self) -> list[Section]:
        if not self.fit.data or not len(suspects := self.fit.suspects()):
            return []
        return [Section("suspects", "Visits that the other plots contradict", suspects)]

    def figures(self) -> dict[str, "Figure"]:
        figure = plot_projection(self._typical_curve, prob=self.prob)
        return {"The projection of a plot that was measured as the typical one.": figure}

    def replicated(self, quantity: str | None) -> Replicated:
        """Each fitted plot's later visits, projected from its first."""
        equations = self.fit.classical.design.equations
        name = quantity or equations[-1]
        check_choice("quantity", name, equations)
        start = Start.fitted(self.fit.model, *self.fit.reopened("This plot"))
        table, plots = start.table, start.plots
        labels = pd.unique(plots.labels)
        chosen = np.isin(plots.labels, labels[spread_evenly(len(labels), _MOST_PLOTS_CHECKED)])
        later = chosen & (read_visits(table, plots).count_earlier(equations) > 0)
        with without_repeated_warnings():
            first, seed = chosen & ~later, self.fit.run.seed
            prediction = self.fit.from_first_visits(start, first, later, seed)
        observed, draws = plots.stand[name][later], flat_draws(prediction.draws[name])
        known = np.isfinite(observed)
        return Replicated(with_unit(name, self.unit(name)), observed[known], draws[:, known])

    @property
    def _typical_visit(self) -> dict[str, float]:
        design = self.fit.classical.design
        return {name: float(f"{value:.3g}") for name, value in design.typical.items()}

    @cached_property
    def _typical_curve(self) -> GrowthCurve:
        design, visit = self.fit.classical.design, self._typical_visit
        others: dict[str, object] = {}
        for own in design.covariates.values():
            others |= {c.column: design.covariate_means.get(c.column) for c in own}
            others |= {c.column: c.labels[0] for c in own if c.labels}
        ages = np.linspace(visit["age"], max(visit["age"], design.ranges["age"][1]), AGES_DRAWN)
        with without_repeated_warnings():
            table = self.fit.model.as_table(others | visit)
            return self.fit.curve(table, ages, seed=self.fit.run.seed)
