"""A cruise in words."""

from typing import TYPE_CHECKING

from bayesmens.cruise.figures import plot_error_budget
from bayesmens.cruise.fit import CruiseFit
from bayesmens.equations.figures import plot_equation
from bayesmens.equations.fit import EquationFit
from bayesmens.inference.fit import Fit
from bayesmens.presentation.canvas import without_repeated_warnings
from bayesmens.presentation.report import Report
from bayesmens.presentation.sections import Section
from bayesmens.presentation.stand_figures import in_words, plot_by_class

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SOURCES = {
    "sampling": "the choice of plots",
    "equation": "the tree equation",
    "heights": "the predicted heights",
    "residual": "the scatter of single trees",
}
_INCLUDED = {
    "sampling": "Sampling error: the plots may differ from the rest of the tract.",
    "equation": "Error in the tree equation, which more plots do not reduce.",
    "heights": "Error in the heights that were predicted.",
    "residual": "The scatter of single trees about the equation.",
}


class CruiseReport(Report[CruiseFit]):
    """The report on a `Cruise`."""

    title = "Cruise"
    classical_name = "Conventional cruise"

    @classmethod
    def serves(cls, fit: Fit) -> bool:
        return isinstance(fit, CruiseFit)

    @property
    def main_rows(self) -> list[str]:
        layout = self.fit.layout
        amounts = dict.fromkeys([layout.main, *layout.products, "basal_area", "stems"])
        rows = [f"{amount}_{kind}" for kind in ("per_area", "total") for amount in amounts]
        return [row for row in rows if row in self.summary.index]

    def unit(self, row: str) -> str:
        return self.fit.model.unit(row)

    def findings(self) -> list[str]:
        response, main = self.fit.layout.response, self.fit.layout.main
        said = []
        if f"{main}_total" in self.summary.index:
            said.append(f"The tract's {in_words(main)} is {self.stated(f'{main}_total')}.")
        carried = "" if response is None else f"{self.stated(f'{response}_per_area')}, in "
        said.append(
            f"It carries {carried}{self.stated('stems_per_area')}, with a basal area of "
            f"{self.stated('basal_area_per_area')}."
        )
        if self.fit.layout.has_forest:
            in_forest = [self.stated(f"{name}_per_forest_area") for name in (main, "stems")]
            said.append(f"The forest alone carries {in_forest[0]}, in {in_forest[1]}.")
        kind = "total" if f"{main}_total" in self.summary.index else "per_area"
        for name in self.fit.layout.products:
            said.append(f"Its {name} is {self.stated(f'{name}_{kind}')}.")
        if "carbon_per_area" in self.summary.index:
            said.append(f"Its carbon is {self.stated('carbon_per_area')}.")
        shares = self._budget().table["share"].dropna().sort_values(ascending=False)
        if len(shares) > 1:
            parts = ", ".join(f"{s:.0%} from {SOURCES[source]}" for source, s in shares.items())
            variance = "counted variance" if self.fit.budget.not_counted else "variance"
            said.append(f"The {variance} of the {response} comes {parts}.")
        return [*said, *self.fit.notes()]

    def included(self) -> list[str]:
        budget = self.fit.budget
        return [_INCLUDED[name] for name in budget.variances if name not in budget.not_counted]

    def left_out(self) -> list[str]:
        errors = [
            *self.fit.errors_left_out(),
            "Errors in the areas of the tract, strata and plots.",
            "Trees that were missed or measured wrongly.",
        ]
        if self.fit.model.equation is not None:
            errors.append("Any bias of the equation, or of its form, for this tract's trees.")
        if self.fit.model.carbon_fraction is not None:
            errors.append("Error in the carbon fraction.")
        return errors

    def default_priors(self) -> str:
        return (
            super().default_priors()
            + " The SDs of the plots' height curves are half-t with 3 degrees of freedom."
        )

    def sections(self) -> list[Section]:
        with without_repeated_warnings():
            by_class = self.fit.by("dbh_class")
            table = by_class.table(self.prob)
        title, shown = "By diameter class", by_class.with_units(table)
        return [self._budget(), Section("by_dbh_class", title, table, by_class.notes, shown)]

    def figures(self) -> dict[str, "Figure"]:
        figures = {
            "The tract by diameter class.": self.plot_by_dbh_class(),
            "Where the error comes from, and what would reduce it.": plot_error_budget(self.fit),
        }
        if isinstance(equation := self.fit.model.equation, EquationFit):
            figures["The tree equation that was used."] = plot_equation(equation, prob=self.prob)
        return figures

    def plot_by_dbh_class(self) -> "Figure":
        by_class = self.fit.by("dbh_class").draws
        draws = {name: by_class[f"{name}_per_area"] for name in self.fit.layout.amounts}
        return plot_by_class(draws, self.fit.model.units, self.prob, self.fit.layout.products)

    def _budget(self) -> Section:
        unit = self.unit(f"{self.fit.layout.main}_per_area")
        text = f"SDs are in {unit}. sd_if_doubled is the total SD with twice that fieldwork."
        with without_repeated_warnings():
            return Section(
                "error_budget",
                "Error budget",
                self.fit.error_budget(),
                [text, *self.fit.not_counted()],
            )
