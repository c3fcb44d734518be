"""Crop surveys in words."""

from typing import Any

import numpy as np

from bayesmens.errors import check_choice
from bayesmens.inference.quantities import flat_draws
from bayesmens.nested.fit import NestedFit
from bayesmens.report.accounts.account import Account, Replicated
from bayesmens.report.canvas import without_repeated_warnings
from bayesmens.report.sections import Section


class NestedAccount(Account[NestedFit]):
    """The account of a `NestedSurvey`."""

    title = "Multistage survey"
    classical_name = "Nested ANOVA"

    def unit(self, row: str) -> str:
        response = self.fit.model.response
        return f"{response}²" if row.startswith("variance[") else response

    def findings(self) -> list[str]:
        model, variances = self.fit.model, flat_draws(self.fit.posterior["variance"])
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
        model, rows = self.fit.model, self.fit._stored_table("observations", "This plot")
        check_choice("quantity", quantity or model.response, [model.response])
        observed = model._read(rows).numbers(model.response)
        return self._replicate(rows, observed, model.response, model.response)


class DoubleSamplingAccount(Account[Any]):
    """The account of a `DoubleSampling`."""

    title = "Double sampling"
    classical_name = "Regression estimate"

    def unit(self, row: str) -> str:
        model = self.fit.model
        name = model.covariate if row.startswith("covariate.") else model.response
        if row == "slope":
            return f"{name} per unit of {model.covariate}"
        return f"{name}²" if "variance[" in row else name

    def findings(self) -> list[str]:
        model = self.fit.model
        return [
            f"The mean of {model.response} per tree is {self.stated('mean', '')}.",
            f"Within a {model.block}, it changes by {self.stated('slope', '')} with each unit of "
            f"{model.covariate}.",
        ]

    def included(self) -> list[str]:
        return [
            "Sampling error in the trees that were counted, and in those that were only measured.",
            "Uncertainty in the slope and in the variances.",
        ]

    def left_out(self) -> list[str]:
        return [
            "Errors of counting that lean one way, such as an undercount.",
            "A slope that differs from block to block.",
        ]

    def default_priors(self) -> str:
        return super().default_priors() + " Block SDs are half-t with 3 degrees of freedom."


class UndercountAccount(Account[Any]):
    """The account of an `Undercount`."""

    title = "Undercount"
    classical_name = "Ratio of the sums"

    def unit(self, row: str) -> str:
        return "true per counted" if row == "ratio" else "true per √counted"

    def findings(self) -> list[str]:
        return [f"To correct a count, multiply it by {self.stated('ratio', '')}."]

    def included(self) -> list[str]:
        return ["Sampling error in the limbs that were stripped."]

    def left_out(self) -> list[str]:
        return ["Differences between these limbs and counters and those of the survey."]
