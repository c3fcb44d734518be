"""The classical result: estimates by stratum and overall, their precision, and plots needed."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.classical import Classical, Estimate, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.surveys.change import ChangeClassical, classical_change
from bayesmens.surveys.description import SurveyDescription
from bayesmens.surveys.estimates import ResponseEstimates
from bayesmens.surveys.planning import PLANNING_COLUMNS, plots_needed
from bayesmens.surveys.units import SampledUnits


@stored("survey_classical")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurveyClassical(Classical):
    """Design-based estimates, with t intervals on Satterthwaite's degrees of freedom.

    Attributes
    ----------
    strata
        By response and stratum, what planning needs: ``weight``, ``mean``, the units taken
        (``count``) and available (``limit``), their variance (``spread``) with its ``df``, and the
        variance that more of them would not remove (``other_variance``).
    design_effects
        For each mean, its variance over that of a simple random sample of as many units.
    model, units
        The survey, and with several responses the table that `change` needs.
    """

    strata: pd.DataFrame
    design_effects: Mapping[str, float]
    model: SurveyDescription | None = None
    units: pd.DataFrame | None = None

    def precision(self, prob: float = 0.95) -> pd.DataFrame:
        """For each mean, ``sampling_error_percent`` and ``design_effect``.

        The sampling error is the interval's half-width, in percent of the estimate.
        """
        table = sampling_errors(self.summary(prob).loc[list(self.design_effects)])
        return table.assign(design_effect=list(self.design_effects.values()))

    def plots_needed(
        self,
        error_percent: float,
        *,
        prob: float = 0.95,
        allocation: str = "proportional",
        costs: Mapping[str, float] | None = None,
        response: str | None = None,
    ) -> pd.DataFrame:
        """The sample that would bring the overall mean's sampling error down to a target.

        Parameters
        ----------
        error_percent, prob
            The target: the half-width of the interval at ``prob``, in percent of the mean.
        allocation
            "proportional" to the strata's sizes, or "optimal" (Neyman's).
        costs
            For optimal allocation, the cost of a unit in each stratum.
        response
            Which one to plan for, where there are several.

        Returns
        -------
        By stratum, the units ``taken`` and ``needed`` in all. In two stages they are clusters,
        subsampled as now; in two phases, those measured out of the present first phase.
        """
        responses = self.strata.index.unique("response")
        if response is None and len(responses) > 1:
            raise DataError(f"Say which response to plan for: {listing(responses)}.")
        response = responses[0] if response is None else response
        check_choice("response", response, list(responses))
        return plots_needed(self.strata.loc[response], error_percent, prob, allocation, costs)

    def change(self, earlier: str, later: str) -> ChangeClassical:
        """The change between two responses, from their paired differences.

        Parameters
        ----------
        earlier, later
            Two of the survey's responses, measured on the same units.

        Returns
        -------
        ChangeClassical
            The ``difference`` of the means and their ``ratio``, and any ``total_difference``.

        Examples
        --------
        >>> import bayesmens as bm
        >>> plots = {"then": [100, 200, 150, 250], "now": [112, 218, 166, 274]}
        >>> change = bm.Survey(["then", "now"]).classical(plots).change("then", "now")
        >>> change.summary()["estimate"].round(2).to_dict()
        {'difference': 17.5, 'ratio': 1.1}
        """
        if self.model is None or self.units is None:
            raise DataError(
                "A change needs a survey of several responses with its table, and this result "
                "has one response or was saved without the table."
            )
        return classical_change(self.model, self.model.table(self.units), earlier, later)

    def heading(self) -> list[str]:
        return [
            *([] if self.model is None else [f"From {self.model.procedure}"]),
            *super().heading(),
        ]


def sampling_errors(summary: pd.DataFrame) -> pd.DataFrame:
    """Each row's estimate, and the half-width of its interval in percent of that."""
    half_width = (summary["upper"] - summary["lower"]) / 2
    percent = 100 * half_width / summary["estimate"].abs()
    return summary[["estimate"]].assign(sampling_error_percent=percent)


def estimate(
    model: SurveyDescription, units: SampledUnits, *, strict: bool = True
) -> SurveyClassical:
    """The estimates for each response. Unless ``strict``, a variance that is not known is NaN."""
    rows: dict[str, Estimate] = {}
    effects: dict[str, float] = {}
    planning: dict[tuple[str, str], tuple[float, ...]] = {}
    for response, prefix in model.prefixes.items():
        weighting = units.weighting(model, response, strict=strict)
        own = ResponseEstimates(model, units, weighting, units.columns[response])
        rows |= {prefix + name: row for name, row in own.rows.items()}
        effects |= {prefix + name: effect for name, effect in own.design_effects().items()}
        planning |= {(response, label): values for label, values in own.planning().items()}
    index = pd.MultiIndex.from_tuples(planning, names=["response", "stratum"])
    return SurveyClassical(
        estimates=estimate_table(rows),
        strata=pd.DataFrame(list(planning.values()), index=index, columns=PLANNING_COLUMNS),
        design_effects=effects,
        model=model,
        units=units.table.checked() if len(model.prefixes) > 1 else None,
    )
