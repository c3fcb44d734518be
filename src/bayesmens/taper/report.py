"""A taper equation in words."""

from typing import TYPE_CHECKING

import numpy as np

from bayesmens.errors import check_choice, listing
from bayesmens.inference.display import format_number, with_unit
from bayesmens.inference.quantities import flat_draws
from bayesmens.presentation.canvas import spread_evenly, without_repeated_warnings
from bayesmens.presentation.report import Replicated, Report
from bayesmens.presentation.sections import Section
from bayesmens.taper.figures import plot_profiles, usual_trees
from bayesmens.taper.fit import TaperFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_REPLICATED = 600


class TaperReport(Report[TaperFit]):
    """The report on a `TaperEquation`."""

    title = "Taper equation"
    row_word = "Tree"
    main_prediction = "volume"

    @property
    def main_rows(self) -> list[str]:
        design = self.fit.design
        sds = [row for factor in (None, *design.factors) for row in design.sd_rows(factor)]
        return ["sigma", *sds, *design.terms]

    def unit(self, row: str) -> str:
        return "" if row in self.summary.index else self.fit.model.unit_of_result(row)

    def findings(self) -> list[str]:
        fit, model = self.fit, self.fit.model
        ranges = " and ".join(
            f"{name} from {' to '.join(map(format_number, fit.design.ranges[name]))} "
            + model.unit(name)
            for name in ("dbh", "height")
        )
        trees = usual_trees(fit)
        tree = trees.iloc[[len(trees) // 2]]
        dbh, height = (model.table(tree).numbers(name).item() for name in ("dbh", "height"))
        with without_repeated_warnings():
            mean, new = (
                fit.volume_between(tree, target=target, seed=fit.run.seed)
                .summary(self.prob)
                .iloc[0]
                for target in ("mean", "new")
            )
            middle = fit.diameter_at(tree, height / 2, seed=fit.run.seed).summary(self.prob).iloc[0]
        volume = model.unit("volume")
        return [
            f"The profile is {fit.bark} bark, from {fit.classical.stems:,} stems with {ranges}.",
            f"Stems of {dbh:.3g} {model.unit('dbh')} and {height:.3g} {model.unit('height')} hold "
            f"on average {self.stated(mean, volume)}, from the ground to the tip.",
            f"One such stem holds {self.stated(new, volume)}, and halfway up its diameter is "
            f"{self.stated(middle, model.unit('dbh'))}.",
            f"Single sections scatter about their own stem's smooth profile with an SD of "
            f"{self.summary.loc['sigma', 'estimate']:.1%} of the dbh.",
        ]

    def included(self) -> list[str]:
        said = [
            "Uncertainty in the mean profile, allowing for the likeness of one stem's sections.",
            "For a new tree, its own departures in shape.",
        ]
        if names := [factor.name for factor in self.fit.design.factors]:
            said.append(f"Differences in shape by {listing(names)}.")
        return said

    def left_out(self) -> list[str]:
        said = [
            "Errors in the dbh and height of the trees that are predicted.",
            "Sweep, forks, rot and breakage, which take from the products.",
            "Change of shape outside the fitted sizes, where stems keep that of the nearest size.",
        ]
        if not self.fit.design.factors:
            said.append("Likeness among the stems of one plot or stand.")
        return said

    def default_priors(self) -> str:
        return (
            f"{super().default_priors()} The SDs of departures in shape are half-t with 3 degrees "
            "of freedom, scaled by the residual SD of least squares."
        )

    def figures(self) -> dict[str, "Figure"]:
        return {"Stem profiles and their intervals.": plot_profiles(self.fit, prob=self.prob)}

    def sections(self) -> list[Section]:
        if not self.fit.data or (suspects := self.fit.suspects()).empty:
            return []
        title = "Sections that the rest of the data contradict"
        return [Section("suspects", title, suspects, ["They were kept in the fit."])]

    def replicated(self, quantity: str | None) -> Replicated:
        fit = self.fit
        check_choice("quantity", quantity or "diameter", ["diameter"])
        sections = fit.sections("This plot")
        below_tip = np.flatnonzero(sections.relative_height < 1)
        kept = below_tip[spread_evenly(len(below_tip), _MOST_REPLICATED)]
        rows = fit.data["sections"].iloc[kept]
        draws = fit.diameter_at(rows, measured=True, seed=fit.run.seed).draws["diameter"]
        label = with_unit("diameter", fit.model.unit("dbh"))
        return Replicated(label, sections.diameter[kept], flat_draws(draws))
