"""A tree equation in words."""

from collections import Counter
from typing import TYPE_CHECKING

from bayesmens.equations import forms
from bayesmens.equations.classical import EquationClassical
from bayesmens.equations.data import kept_trees
from bayesmens.equations.figures import plot_equation
from bayesmens.equations.fit import EquationFit
from bayesmens.equations.given import GivenEquation
from bayesmens.errors import check_choice
from bayesmens.inference.display import format_number, with_unit
from bayesmens.presentation.report import Replicated, Report
from bayesmens.presentation.sections import Section
from bayesmens.tables.units import unit_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIZES = ("dbh", "height")
_INDEPENDENT_TREES = (
    "Likeness among trees of one stand or site: a total takes its trees as independent. If they "
    "are neighbours, fit with group=."
)


class EquationReport(Report[EquationFit]):
    """The report on a `TreeEquation`."""

    title = "Tree equation"

    def unit(self, row: str) -> str:
        model, form = self.fit.model, self.fit.model.equation_form
        if row == model.response:
            return self.fit.model.response_unit
        # Such as b1, b1[oak], group_sd[b1], group_sd[plot, b1] and plot_effect[7, b1].
        stem, _, labels = row.removesuffix("]").partition("[")
        is_effect = stem == "group_sd" or stem.endswith("_effect")
        name = labels.rpartition(", ")[2] if is_effect else stem
        own = self.fit.model.response_unit or model.response
        scale = {"identity": own, "log": f"ln {own}", "sqrt": f"√{own}"}[form.transform]
        if name == "sigma":
            half = (model.fixed_power or 0) / 2
            powers = {"dbh": 2 * half} | ({"height": half} if "height" in form.predictors else {})
            return self._per(scale, forms.Term(powers)) if half else scale
        for covariate in self.fit.covariates:
            if row in covariate.terms:
                return scale if covariate.labels else f"{scale} per unit of {covariate.column}"
        if name not in form.coefficients:
            return ""
        return scale if name == "b0" else self._per(scale, form.terms[int(name[1:]) - 1])

    def findings(self) -> list[str]:
        fit, model, form = self.fit, self.fit.model, self.fit.model.equation_form
        equation = forms.formula(form, model.response)
        for name in form.coefficients:
            value = format_number(self.summary.loc[name, "estimate"])
            equation = equation.replace(f" {name}", f" {value}", 1)
        for term in (term for covariate in fit.covariates for term in covariate.terms):
            equation += f" + {format_number(self.summary.loc[term, 'estimate'])}·[{term}]"
        equation = equation.replace("+ -", "− ")
        if isinstance(fit, GivenEquation):
            return [f"The equation, from given coefficients, is {equation}."]
        ranges = " and ".join(
            f"{name} from {format_number(low)} to {format_number(high)} "
            + unit_label(model.units, name)
            for name, (low, high) in fit.classical.ranges.items()
            if name in _SIZES
        )
        count = fit.classical.residual[1] + len(fit.classical.coefficient_rows)
        said = [f"From {count:,.0f} trees, with {ranges}, the equation is {equation}."]
        if slopes := [name for name in form.coefficients if name != "b0"]:
            said.append("; ".join(f"{name} is {self.stated(name)}" for name in slopes) + ".")
        said += fit.notes_on_groups()
        said += [
            f"The prior on {name} supplies {share:.0%} of what is known about it."
            for name, share in fit.prior_influence["prior_share"].dropna().items()
        ]
        if form.transform != "identity":
            said.append(
                "Undoing the transformation by hand gives the median tree, which is below the "
                "mean: use predictions of the mean for totals."
            )
        return said

    def included(self) -> list[str]:
        fit, model = self.fit, self.fit.model
        if isinstance(fit, GivenEquation):
            given = {
                "Uncertainty in the coefficients.": fit.has_coefficient_error,
                "For a new tree, the scatter of single trees.": fit.has_scatter,
            }
            return [text for text, is_given in given.items() if is_given]
        said = [
            "Uncertainty in the coefficients and in the residual variance.",
            "For a new tree, the scatter of single trees about the equation.",
        ]
        if model.fixed_power is None:
            said.append("Uncertainty in how that scatter grows with size.")
        said += [f"Differences from one {factor.name} to another." for factor in fit.group_factors]
        if model.error_df:
            said.append("Rare gross errors, by Student-t scatter.")
        return said

    def left_out(self) -> list[str]:
        return [
            *self.fit.errors_left_out(),
            "The choice of the equation's form, which matters most outside the fitted sizes.",
            "Errors in measuring the trees.",
            "Differences between the felled trees and those that the equation is used for.",
            *([] if self.fit.model.group else [_INDEPENDENT_TREES]),
        ]

    def default_priors(self) -> str:
        model = self.fit.model
        text = super().default_priors()
        if model.group:
            text += " Group SDs are half-t with 3 degrees of freedom, scaled by the residual SD."
        if model.fixed_power is None:
            text += " The variance power is normal about the form's usual one."
        return text

    def figures(self) -> dict[str, "Figure"]:
        return {"The equation and its intervals.": plot_equation(self.fit, prob=self.prob)}

    def sections(self) -> list[Section]:
        classical = self.fit.classical
        if not isinstance(classical, EquationClassical):
            return []
        scores = (
            f"Adjusted R² is {classical.adjusted_r2:.4f}, and the Furnival index "
            f"{format_number(classical.furnival)}."
        )
        found = [Section("anova", "Least-squares analysis of variance", classical.anova, [scores])]
        if self.fit.data and len(suspects := self.fit.suspects()):
            note = "Look for a slip in each one's value or predictors. They were all fitted."
            found.append(Section("suspects", "Trees that the others contradict", suspects, [note]))
        return found

    def replicated(self, quantity: str | None) -> Replicated:
        model = self.fit.model
        table = kept_trees(model, *self.fit.reopened("This plot"))
        check_choice("quantity", quantity or model.response, [model.response])
        label = with_unit(model.response, self.fit.model.response_unit)
        trees = self.fit.data["trees"].loc[table.index]
        return self._replicate(trees, table.numbers(model.response), model.response, label)

    def _per(self, scale: str, term: forms.Term) -> str:
        if term.log:
            return "" if self.fit.model.equation_form.transform == "log" else scale
        powers: dict[str, float] = Counter()  # type: ignore[assignment]
        for name, power in term.powers.items():
            powers[unit_label(self.fit.model.units, name) if name in _SIZES else name] += power
        return f"{scale} per {forms.Term(powers)}"
