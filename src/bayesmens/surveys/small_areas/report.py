"""Small areas in words."""

import numpy as np

from bayesmens.presentation.canvas import percent, without_repeated_warnings
from bayesmens.presentation.report import Report
from bayesmens.presentation.sections import Section
from bayesmens.surveys.small_areas.fit import SmallAreasFit


class SmallAreasReport(Report[SmallAreasFit]):
    """The report on `SmallAreas`."""

    title = "Small areas"
    classical_name = "EBLUP"

    def unit(self, row: str) -> str:
        response = self.fit.model.response
        if row.startswith("slope["):
            return f"{response} per unit of {row.removeprefix('slope[').removesuffix(']')}"
        return response

    def findings(self) -> list[str]:
        model, plots = self.fit.model, self.fit.classical.estimators["plots"]
        means = self.summary["estimate"].iloc[: len(plots)]
        least, most = (
            f"{self.stated(means.index[at], '')} in {model.domain} {plots.index[at]}"
            for at in (means.argmin(), means.argmax())
        )
        said = [f"The mean of {model.response} runs from {least} to {most}."]
        if unsampled := int((plots == 0).sum()):
            said.append(
                f"{unsampled:,} of the {len(plots):,} domains rest on no plot of their own."
            )
        return said

    def sections(self) -> list[Section]:
        title = "The direct, GREG and EBLUP estimates"
        found = [Section("estimators", title, self.fit.classical.estimators)]
        if np.isfinite(self.fit.sizes).all():
            with without_repeated_warnings():
                totals = self.fit.totals().summary(self.prob)
            found.append(Section("totals", f"Totals, with {percent(self.prob)} intervals", totals))
        return found

    def included(self) -> list[str]:
        return [
            "Uncertainty in the line, and in the scatter between plots and between domains.",
            "Each domain's own departure from the line, as far as its plots do not show it.",
        ]

    def left_out(self) -> list[str]:
        return [
            "A domain that is unlike the others in a way that neither its plots nor the "
            "auxiliaries show. The intervals hold on average over the domains.",
            "Errors in the domains' means of the auxiliaries, and in the plots' own values.",
        ]

    def default_priors(self) -> str:
        return super().default_priors() + " The SD between domains is half-t with 3 df."
