"""A double sample in words."""

from typing import Any

from bayesmens.presentation.report import Report


class DoubleSamplingReport(Report[Any]):
    """The report on a `DoubleSampling`."""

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
