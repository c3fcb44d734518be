"""A survey's posterior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError, listing, quiet, warn
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.summary import summarize
from bayesmens.surveys.change import Change, sampled_change
from bayesmens.surveys.classical import SurveyClassical, sampling_errors
from bayesmens.surveys.description import SurveyDescription
from bayesmens.surveys.design import as_tuple
from bayesmens.surveys.likelihood import ObservedRows
from bayesmens.surveys.noise import DrawnNoise
from bayesmens.surveys.parameters import Parameter, ParameterDraws, Values
from bayesmens.surveys.response import Response
from bayesmens.surveys.responses import response_models
from bayesmens.surveys.units import read_units


@stored("survey_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurveyFit(Fit):
    """The posterior of a finite population: its observed units plus predicted ones.

    ``posterior`` has ``mean``, ``total`` and ``ratio``; ``mean_by_stratum`` and its like; and the
    model's main parameters. ``parameters`` has all that `to_pymc` has.
    """

    model: SurveyDescription
    classical: SurveyClassical | None
    parameters: ParameterDraws | None = None

    def precision(self, prob: float = 0.95) -> pd.DataFrame:
        """For each mean, the posterior's ``sampling_error_percent``, and the ``design_effect``.

        The sampling error is the interval's half-width, in percent of the estimate.
        """
        main = "ratio" if self.model.estimates_denominator else "mean"
        stems = [prefix + main for prefix in self.model.prefixes.values()]
        names = [n for stem in stems for n in (stem, f"{stem}_by_stratum") if n in self.posterior]
        table = sampling_errors(summarize(self.posterior[names], prob))
        effects = {} if self.classical is None else self.classical.design_effects
        return table.assign(design_effect=[effects.get(row, np.nan) for row in table.index])

    def plots_needed(
        self,
        error_percent: float,
        *,
        prob: float = 0.95,
        allocation: str = "proportional",
        costs: Mapping[str, float] | None = None,
        response: str | None = None,
    ) -> pd.DataFrame:
        """The sample that a target error needs; see `SurveyClassical.plots_needed`."""
        if self.classical is None:
            raise DataError("Planning needs the classical variances, and a stratum is too small.")
        return self.classical.plots_needed(
            error_percent, prob=prob, allocation=allocation, costs=costs, response=response
        )

    def change(self, earlier: str, later: str) -> Change:
        """The change between two responses, from a survey of their paired differences.

        Each response is drawn independently, so a difference of their own draws is far too wide.

        Parameters
        ----------
        earlier, later
            Two of the survey's responses, measured on the same units.

        Returns
        -------
        Change
            A fit, sampled as this one was, of the ``difference`` of the means and their ``ratio``,
            and of any ``total_difference``.

        Examples
        --------
        >>> import bayesmens as bm
        >>> plots = {"then": [100, 200, 150, 250, 180, 120], "now": [112, 218, 166, 274, 195, 135]}
        >>> fit = bm.Survey(["then", "now"]).fit(plots, sampler="exact", seed=1)
        >>> list(fit.change("then", "now").posterior)
        ['difference', 'ratio']
        """
        (table,) = self.reopened("A change")
        return sampled_change(self.model, table, self.run, earlier, later)

    def loo(self) -> Any:
        """ArviZ's leave-one-out score of the measured units, each given its cluster's others."""
        zeros = [name for name, y in self.observed_data.items() if (y == 0).any()]
        if self.model.family == "gamma" and zeros:
            warn(
                f"The gamma family gives the zeros of {listing(zeros)} a probability, where a "
                "normal model gives them a density. The gap between the two scores therefore "
                "depends on the response's unit. Compare this score only with other gamma fits."
            )
        return super().loo()

    def without_data(self) -> Self:
        classical = self.classical and replace(self.classical, units=None)
        return replace(super().without_data(), classical=classical, parameters=None)

    @property
    def can_replicate(self) -> bool:
        return self.parameters is not None and super().can_replicate

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if "units" not in self.data:
            return {}
        rows = self._rows()
        groups = {"observed_data": xr.Dataset({n: own.observed() for n, own in rows.items()})}
        count = sum(len(own.rows) for own in rows.values())
        if self.parameters is not None and self.can_hold_pointwise(count):
            values = self._values([own.response for own in rows.values()])
            pointwise = {name: own.log_likelihood(values) for name, own in rows.items()}
            groups["log_likelihood"] = xr.Dataset(pointwise)
        return groups

    def _datatree_groups(self) -> dict[str, xr.Dataset]:
        """With every row of the table observed, and NaN where it was not measured."""
        if "units" not in self.data:
            return {}
        (table,) = self.reopened("The observed data")
        names = as_tuple(self.model.response)
        observed = {name: ("row", table.numbers(name, allow_blank=True)) for name in names}
        return self._arviz_groups() | {"observed_data": xr.Dataset(observed)}

    def _with_likelihood(self, purpose: str) -> dict[str, Any]:
        self._values(self._responses())  # whose refusal says to refit
        return super()._with_likelihood(purpose)

    def _free_variables(self) -> dict[str, xr.DataArray]:
        responses = self._responses()
        values = self._values(responses)
        variables: dict[str, xr.DataArray] = {}
        for parameter in _parameters(responses):
            variables |= parameter.variables(values[parameter.name])
        noise = DrawnNoise(self.run, keep=True)
        for response in responses:
            outcome = response.core.outcome(values, noise)
            response.quantities(outcome.means, outcome.x_means, noise)
        return variables | noise.variables

    def _replicates(self, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        rows = self._rows()
        values = self._values([own.response for own in rows.values()])
        return {name: own.replicates(values, rng) for name, own in rows.items()}

    def _log_prior(self) -> dict[str, xr.DataArray]:
        responses = self._responses()
        values = self._values(responses)
        found = {p.name: p.log_prior(values[p.name]) for p in _parameters(responses)}
        return {name: density for name, density in found.items() if density is not None}

    def _responses(self) -> list[Response]:
        (table,) = self.reopened("The survey's model")
        with quiet():  # what is odd about the table was said in fitting
            return response_models(self.model, read_units(self.model, table))

    def _rows(self) -> dict[str, ObservedRows]:
        return {response.name: ObservedRows.of(response) for response in self._responses()}

    def _values(self, responses: list[Response]) -> Values:
        if self.parameters is None:
            raise DataError("This saved fit does not hold all of its model's parameters. Refit it.")
        return self.parameters.by_name(_parameters(responses))


def _parameters(responses: list[Response]) -> list[Parameter]:
    return [parameter for response in responses for parameter in response.core.parameters()]
