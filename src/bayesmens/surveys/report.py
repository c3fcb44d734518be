"""A survey in words."""

from bayesmens.inference.fit import Fit
from bayesmens.presentation.canvas import without_repeated_warnings
from bayesmens.presentation.report import Report
from bayesmens.presentation.sections import Section
from bayesmens.surveys.description import INDEPENDENT_RESPONSES
from bayesmens.surveys.design import as_tuple
from bayesmens.surveys.fit import SurveyFit

_RESULTS = ("mean", "total", "ratio")


class SurveyReport(Report[SurveyFit]):
    """The report on a `Survey`. It is told no units, so the response's name stands for them."""

    title = "Survey"
    classical_name = "Design-based estimate"

    @classmethod
    def serves(cls, fit: Fit) -> bool:
        return isinstance(fit, SurveyFit)

    @property
    def main_rows(self) -> list[str]:
        stems = [p + stem for p in self.fit.model.prefixes.values() for stem in _RESULTS]
        return [row for row in stems if row in self.summary.index]

    def unit(self, row: str) -> str:
        for response, prefix in self.fit.model.prefixes.items():
            if row.startswith(prefix):
                stem = row.removeprefix(prefix).split("[")[0]
                auxiliaries = as_tuple(self.fit.model.design.auxiliary)
                per_x = f"{response} per unit of {', '.join(auxiliaries)}"
                units = {"mean": f"{response} per unit", "total": response}
                return (units | {"ratio": per_x, "slope": per_x}).get(stem, "")
        return ""

    def findings(self) -> list[str]:
        model = self.fit.model
        said = [f"The scheme is {model.procedure}."]
        for response, prefix in model.prefixes.items():
            words = {
                "mean": f"The mean of {response} per unit",
                "total": "The population's total",
                "ratio": f"The ratio of {response} to {model.design.auxiliary}",
            }
            stems = [stem for stem in _RESULTS if prefix + stem in self.summary.index]
            for stem in stems:
                row = self.summary.loc[prefix + stem]
                said.append(f"{words[stem]} is {self.stated(row)}.")
                if stem == stems[0] and row["estimate"]:
                    error = (row["upper"] - row["lower"]) / 2 / abs(row["estimate"])
                    said[-1] += f" That is a sampling error of {error:.1%}."
        if len(model.prefixes) > 1:
            said.append(INDEPENDENT_RESPONSES)
        return said

    def included(self) -> list[str]:
        model = self.fit.model
        included = {
            "Sampling error: the units not measured may differ from those that were.": True,
            "Uncertainty in how much the units vary.": True,
            "Variation between clusters and within them.": model.design.cluster,
            "Sampling error in the first phase's auxiliary.": model.design.two_phase,
            "Sampling error in the ratio's denominator.": model.estimates_denominator,
            "Uncertainty in the domains' sizes.": model.domain,
        }
        return [words for words, holds in included.items() if holds]

    def left_out(self) -> list[str]:
        skew = "Strong skew among the units, which the normal model does not expect."
        return [
            "Errors in the values of the measured units, such as those of a volume equation.",
            "Errors in the stated sizes and totals of the population.",
            "Bias from units that were moved, skipped or not chosen as the design says.",
            *([skew] if self.fit.model.family == "normal" else []),
        ]

    def default_priors(self) -> str:
        if self.fit.model.family == "gamma":
            return "The gamma's spread and the share of zeros have weak proper priors."
        return (
            "Means and slopes are flat, and a variance has p(σ²) ∝ 1/σ² where the sample can "
            "support that. Strata's variances come from one distribution, whose spread is sampled. "
            "SDs between clusters or strata are half-t."
        )

    def sections(self) -> list[Section]:
        with without_repeated_warnings():
            return [Section("precision", "Sampling error", self.fit.precision(self.prob))]
