"""A multistage survey in words."""

import numpy as np

from bayesmens.errors import check_choice
from bayesmens.inference.quantities import flat_draws
from bayesmens.nested.fit import NestedFit
from bayesmens.presentation.canvas import without_repeated_warnings
from bayesmens.presentation.report import Replicated, Report
from bayesmens.presentation.sections import Section


class NestedReport(Report[NestedFit]):
    """The report on a `NestedSurvey`."""

    title = "Multistage survey"
    classical_name = "Nested ANOVA"

    def unit(self, row: str) -> str:
        response = self.fit.model.response
        return f"{response}²" if row.startswith("variance[") else response

    def findings(self) -> list[str]:
        model = self.fit.model
        variances = flat_draws(self.fit.posterior["variance"])
        shares = np.mean(variances / variances.sum(axis=1, keepdims=True), axis=0)
        places = [f"from one {level} to another" for level in model.levels]
        places.append(f"within a {model.levels[-1]}")
        parts = ", ".join(f"{s:.0%} {place}" for s, place in zip(shares, places, strict=True))
        return [
            f"The mean of {model.response} is {self.stated('mean', '')}.",
            f"Its variance divides as about {parts}.",
        ]

    def included(self) -> list[str]:
        return [
            "Sampling error at every stage.",
            "Uncertainty in the variance components, which is large where a stage has few units.",
        ]

    def left_out(self) -> list[str]:
        return [
            "Errors of counting or measuring that lean one way, such as an undercount.",
            "A finite correction: each stage is taken to have many more units than were sampled.",
            "Skew, or a variance that differs from unit to unit.",
        ]

    def default_priors(self) -> str:
        return (
            "The mean is flat. Each level's SD is half-t with 3 degrees of freedom, scaled by the "
            "SD of the response. The residual variance has p(σ²) ∝ 1/σ²."
        )

    def sections(self) -> list[Section]:
        with without_repeated_warnings():
            means = self.fit.means().summary(self.prob)
        return [
            Section("anova", "Nested analysis of variance", self.fit.classical.anova),
            Section("means", f"Mean by {self.fit.model.levels[0]}", means),
        ]

    def replicated(self, quantity: str | None) -> Replicated:
        model, rows = self.fit.model, self.fit.stored_table("observations", "This plot")
        check_choice("quantity", quantity or model.response, [model.response])
        observed = model.table(rows).numbers(model.response)
        return self._replicate(rows, observed, model.response, model.response)
