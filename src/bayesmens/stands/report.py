"""A yield model in words."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmens.errors import check_choice, listing
from bayesmens.inference.display import format_number, with_unit
from bayesmens.presentation.canvas import spread_evenly, without_repeated_warnings
from bayesmens.presentation.report import Replicated, Report, described
from bayesmens.presentation.sections import Section
from bayesmens.stands.data import read_plots
from bayesmens.stands.description import OF_STANDS, SIZES
from bayesmens.stands.figures import context_columns, plot_yield_curves
from bayesmens.stands.fit import YieldFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLOTS_CHECKED = 300


class YieldReport(Report[YieldFit]):
    """The report on a `YieldModel`."""

    title = "Stand yield"
    row_word = "Stand"
    main_prediction = "volume"

    @property
    def is_bmom(self) -> bool:
        """Whether the fit is by the method of moments, which samples only when it predicts."""
        return self.fit.model.method == "bmom"

    @property
    def has_checks(self) -> bool:
        return not self.is_bmom and bool(self._sizes)

    @property
    def sampling_note(self) -> str:
        if not self.is_bmom:
            return ""
        return (
            "This method runs its sampler for each stand that it predicts, and the predictions "
            "carry that verdict. The coefficients' draws are independent."
        )

    @property
    def main_rows(self) -> list[str]:
        return [row for row in self.summary.index if not row.endswith("[intercept]")]

    @property
    def typical_stand(self) -> dict[str, Any] | None:
        """A site and planting in the middle of the fitted ones, if a curve can be drawn for it."""
        classical, ranges = self.fit.classical, self.fit.classical.ranges
        needed = {"dominant_height", "survival"} <= classical.equations.keys()
        if self.is_bmom or not needed or not self.fit.chain().has_volume:
            return None
        middle = {name: np.sqrt(np.prod(ranges[name])) for name in ("site_index", "planted")}
        stand: dict[str, Any] = {name: float(f"{value:.2g}") for name, value in middle.items()}
        for covariate in classical.covariates:
            usual = covariate.labels or [float(np.mean(ranges[covariate.column]))]
            stand.setdefault(covariate.column, usual[0])
        return stand

    def unit(self, row: str) -> str:
        return self.fit.model.unit_of(row)

    def findings(self) -> list[str]:
        classical = self.fit.classical
        names = [name.replace("_", " ") for name in classical.fitted]
        counts = {name: fit.count for name, fit in classical.equations.items()}
        counts |= classical.unsolved
        count = max(counts.get(name, 0) for name in OF_STANDS)
        youngest, oldest = map(format_number, classical.ranges["age"])
        plots = f"{count:,} plots aged {youngest} to {oldest}"
        said = [f"These equations were fitted to {plots}: {listing(names)}."]
        if "survival" in classical.fitted and not self.is_bmom:
            may = "may" if classical.stems_may_exceed_planted else "never"
            said[0] += f" As in those plots, stems {may} exceed the number planted."
        if stand := self.typical_stand:
            age = round(float(np.clip(self.fit.model.base_age, *classical.ranges["age"])))
            stand = {"age": age, **stand}
            with without_repeated_warnings():
                one, mean = (
                    self.fit.predict(
                        self.fit.model.as_table(stand), target=target, seed=self.fit.run.seed
                    )
                    .summary(self.prob)
                    .loc[0, "volume"]
                    for target in ("new", "mean")
                )
            unit = self.unit("volume")
            said.append(
                f"A middling stand ({described(stand)}) yields {self.stated(one, unit)}. "
                f"The average of many such stands is {self.stated(mean, unit)}."
            )
        return said

    def included(self) -> list[str]:
        said = [
            "Uncertainty in the coefficients and variances of every equation in the chain.",
            "For a new stand, how single stands depart from those equations.",
            "The scatter of tree heights and volumes, drawn tree by tree."
            if self.is_bmom
            else "Error in the height and volume equations, which all the trees share.",
        ]
        if factors := [factor.name for factor in self.fit.classical.factors]:
            said.append(f"What the rows of one {' or one '.join(factors)} have in common.")
        return said

    def left_out(self) -> list[str]:
        said = [
            "Error in the planting or measurements given for a stand, and in a site index that has "
            "no site_index_sd.",
            "Thinning, fire, pests or a climate unlike those of the fitted plots.",
            "The form of the equations, and diameters that do not follow a Weibull.",
        ]
        if self.is_bmom:
            said.append("The error that a stand's trees share through their equations.")
        elif not self.fit.classical.factors:
            said.append(
                "Likeness among neighbouring stands, or among visits to one plot: rows are taken "
                "as independent, in totals too. group= allows for it."
            )
        volume = self.fit.model.volume
        return said + (volume.errors_left_out() if volume else [])

    def sections(self) -> list[Section]:
        if not self.fit.suspect_rows:
            return []
        text = "Look for a slip in each of these. They were fitted as they stand."
        table = self.fit.suspects()
        return [Section("suspects", "Rows that the others contradict", table, [text])]

    def default_priors(self) -> str:
        if self.is_bmom:
            return "The Bayesian method of moments has neither priors nor a likelihood."
        between = "An SD between plots or other groups is half-t with 3 degrees of freedom."
        return f"{super().default_priors()} {between}"

    def figures(self) -> dict[str, "Figure"]:
        if not (stand := self.typical_stand):
            return {}
        table = self.fit.model.as_table(stand)
        return {"A middling stand over age.": plot_yield_curves(self.fit, table, prob=self.prob)}

    def replicated(self, quantity: str | None) -> Replicated:
        name = quantity or self._sizes[0]
        check_choice("quantity", name, self._sizes)
        tables = self.fit.reopened("This plot")
        plots = read_plots(self.fit.model, *tables)
        context = context_columns(self.fit, tables[0])
        given = ["age", "dominant_height", "stems", *context]
        stands = pd.DataFrame({**plots.stand, **context})[[*given, name]].dropna()
        stands = stands.iloc[spread_evenly(len(stands), _MOST_PLOTS_CHECKED)]
        label = with_unit(name, self.unit(name))
        return self._replicate(
            self.fit.model.as_table(stands[given]), stands[name].to_numpy(), name, label
        )

    @property
    def _sizes(self) -> list[str]:
        sizes = [name for name in SIZES if name in self.fit.classical.fitted]
        return (
            [*sizes, "volume"] if "stand_volume" in self.fit.classical.fitted and sizes else sizes
        )
