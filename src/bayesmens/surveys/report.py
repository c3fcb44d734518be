"""A survey in words."""

from bayesmens.presentation.canvas import without_repeated_warnings
from bayesmens.presentation.report import Report
from bayesmens.presentation.sections import Section
from bayesmens.surveys.fit import SurveyFit


class SurveyReport(Report[SurveyFit]):
    """The report on a `Survey`. It is told no units, so the response's name stands for them."""

    title = "Survey"
    classical_name = "Design-based estimate"

    @property
    def main_rows(self) -> list[str]:
        stems = [p + stem for p in self.fit.model.prefixes.values() for stem in _RESULTS]
        return [row for row in stems if row in self.summary.index]

    def unit(self, row: str) -> str:
        for response, prefix in self.fit.model.prefixes.items():
            if row.startswith(prefix):
                stem = row.removeprefix(prefix).split("[")[0]
                per_x = f"{response} per unit of {', '.join(self.fit.model.auxiliaries)}"
                units = {"mean": f"{response} per unit", "total": response}
                return (units | {"ratio": per_x, "slope": per_x}).get(stem, "")
        return ""

    def findings(self) -> list[str]:
        model = self.fit.model
        said = [f"The scheme is {model.method}."]
        for response, prefix in model.prefixes.items():
            mean = self.summary.loc[prefix + "mean"]
            said.append(f"The mean of {response} per unit is {self.stated(mean)}.")
            if mean["estimate"]:
                error = (mean["upper"] - mean["lower"]) / 2 / abs(mean["estimate"])
                said[-1] += f" That is a sampling error of {error:.1%}."
            for stem, words in (("total", "The population's total"), ("ratio", "The ratio")):
                if prefix + stem in self.summary.index:
                    said.append(f"{words} is {self.stated(prefix + stem, '')}.")
        return said

    def included(self) -> list[str]:
        design = self.fit.model.design
        return [
            "Sampling error: the units that were not measured may differ from those that were.",
            "Uncertainty in how much the units vary.",
            *(["Variation between clusters and within them."] if design.cluster else []),
            *(["Sampling error in the first phase's auxiliary."] if design.two_phase else []),
        ]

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
            "support that. SDs between clusters or strata are half-t."
        )

    def sections(self) -> list[Section]:
        with without_repeated_warnings():
            return [Section("precision", "Sampling error", self.fit.precision(self.prob))]


_RESULTS = ("mean", "total", "ratio")
