"""Grade yields in words."""

from bayesmens.errors import check_choice
from bayesmens.grades.data import read_logs
from bayesmens.grades.fit import GradeFit
from bayesmens.presentation.report import Replicated, Report


class GradeReport(Report[GradeFit]):
    """The report on a `GradeYield`."""

    title = "Lumber grade yields"

    @property
    def main_rows(self) -> list[str]:
        model = self.fit.model
        return [f"{grade}[{term}]" for term in model.terms[::-1] for grade in model.grades]

    def unit(self, row: str) -> str:
        stem, _, term = row.removesuffix("]").partition("[")
        if stem not in (*self.fit.model.grades, "sigma"):
            return ""
        return f"share per unit of {term}" if term in self.fit.model.predictors else "share"

    def findings(self) -> list[str]:
        model, summary = self.fit.model, self.summary["estimate"]
        point = dict(zip(model.terms, [1, *self.fit.centre[1:]], strict=True))
        shares = ", ".join(
            f"{sum(summary[f'{grade}[{term}]'] * x for term, x in point.items()):.0%} {grade}"
            for grade in model.grades
        )
        best = model.grades[0]
        return [
            f"The lumber of the average log is {shares}.",
            *(
                f"With each unit of {name}, the share of {best} changes by "
                f"{self.stated(f'{best}[{name}]', '')}."
                for name in model.predictors
            ),
        ]

    def included(self) -> list[str]:
        return [
            "Uncertainty in each grade's line, and in how the grades vary together.",
            "For a new log, the scatter of single logs.",
        ]

    def left_out(self) -> list[str]:
        return [
            "Changes in prices, unless they were given as draws.",
            "Differences in sawing and grading from the mill that was studied.",
            "Likeness among logs of one tree.",
        ]

    def default_priors(self) -> str:
        if self.fit.model.family == "compositional":
            return "The compositional model's parameters have weak proper priors."
        return "Coefficients are flat, and the covariance of r free shares has p(Σ) ∝ |Σ|^−r."

    def replicated(self, quantity: str | None) -> Replicated:
        model, logs = self.fit.model, self.fit.stored_table("logs", "This plot")
        grade = quantity or model.grades[0]
        check_choice("quantity", grade, model.grades)
        shares = read_logs(model, model.table(logs)).shares[:, list(model.grades).index(grade)]
        return self._replicate(logs, shares, grade, f"{grade} (share of the lumber)")
