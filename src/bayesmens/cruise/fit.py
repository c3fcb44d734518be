"""A cruise's posterior."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import pandas as pd
import xarray as xr

from bayesmens.cruise.breakdown import Breakdown
from bayesmens.cruise.budget import Budget
from bayesmens.cruise.classical import CruiseClassical
from bayesmens.cruise.layout import Layout
from bayesmens.cruise.pairing import Pairing
from bayesmens.cruise.plot_values import plot_prediction
from bayesmens.cruise.reopening import ReopeningFit
from bayesmens.cruise.subtotals import Subtotals
from bayesmens.errors import (
    DataError,
    DataWarning,
    HeavyTailWarning,
    check_choice,
    listing,
    quiet,
    warn,
)
from bayesmens.inference.codec import stored
from bayesmens.inference.diagnostics import warn_of_problems
from bayesmens.inference.prediction import Prediction
from bayesmens.surveys.change import Change

_SHARES_OF_THE_AREA = (
    "Values per unit area are each group's part of the whole tract's, or stratum's, even where a "
    "group covers only some of the plots. Cruise(domain=) gives them for a group's own area."
)


@stored("cruise_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CruiseFit(ReopeningFit):
    """The posterior of a tract.

    The summary has the whole tract, its strata and species, and the height model's parameters.
    `by` gives diameter classes and cross tables, and `plots` each plot's values.
    """

    classical: CruiseClassical
    subtotals: Subtotals
    budget: Budget
    product_budgets: Mapping[str, Budget] = field(default_factory=dict)
    suspect_heights: pd.DataFrame | None = None

    @property
    def layout(self) -> Layout:
        return self.subtotals.layout

    def by(self, *factors: str) -> Breakdown:
        """The results by "stratum", "species", "dbh_class" or any column, with a dim for each.

        Totals add up to the tract's in every draw. So do values per unit area, except that a
        stratum's are per unit of its own area. A further column may be in either table; it takes
        one more pass over the trees. No draw is below zero. In print, a star marks the groups that
        rest on few plots; ``few_plots`` lists them.
        """
        subtotals, names, note = self.subtotals, list(factors), ""
        if not self.layout.has(factors):
            subtotals, names = self._split(factors)
            note = "" if self.layout.has(names) else _SHARES_OF_THE_AREA
        coords = subtotals.layout.coords(names)
        title = f"Cruise by {', '.join(names) or 'tract'}"
        draws = xr.Dataset(subtotals.by(coords))
        units = {str(name): self.model.unit(str(name)) for name in draws}
        return Breakdown(draws, title, note, subtotals.support(coords), units=units)

    def change(self, earlier: "CruiseFit") -> Change:
        """The change since an earlier cruise of the same plots, with the same design.

        One draw of the equation serves both visits, and the sampling error is that of the plots'
        differences. A difference of the two fits' own draws would be far too wide.

        Parameters
        ----------
        earlier
            The fit of the earlier visit.

        Returns
        -------
        Change
            A fit with the ``difference`` in volume or biomass per unit area, the ``ratio`` of later
            to earlier, and any ``total_difference``. The other amounts have rows such as
            ``stems.difference``.

        Examples
        --------
        >>> import bayesmens as bm
        >>> then = {"plot": [1, 2, 3, 4], "area": 0.01, "dbh": [20, 31, 26, 42]}
        >>> now = then | {"dbh": [22, 33, 27, 44]}
        >>> earlier, later = (bm.Cruise().fit(t, sampler="exact", seed=1) for t in (then, now))
        >>> list(later.change(earlier).posterior)
        ['difference', 'ratio', 'stems.difference', 'stems.ratio']
        """
        from bayesmens.cruise.change import Visit, sampled_change

        if not isinstance(earlier, CruiseFit):
            raise DataError(
                f"A change needs an earlier cruise's fit, not {type(earlier).__name__}."
            )
        old, new = (Visit(fit.compiled("A change"), fit.height_draws) for fit in (earlier, self))
        pairing = Pairing.of(*(visit.compilation.ledger(strict=False) for visit in (old, new)))
        change = sampled_change(old, new, pairing, self.run)
        warn_of_problems(change.problems())
        return change

    @cached_property
    def plots(self) -> Prediction:
        """Each measured plot's stems, basal area and volume or biomass, per unit area.

        The rows are the plots' labels. The volume has the errors of the equation, of the predicted
        heights and of the plot's own trees.
        """
        compilation = self.compiled("fit.plots")
        return plot_prediction(compilation, self.height_draws, self.run)

    def suspects(self) -> pd.DataFrame:
        """The measured heights that the height curve contradicts, indexed as the trees are.

        Returns
        -------
        The ``observed`` and ``expected`` height, the ``studentised`` residual of its logarithm,
        and a ``p_value`` that allows for the number of trees. It is empty if no height was missing,
        for then there is no curve.
        """
        if self.suspect_heights is not None:
            return self.suspect_heights.copy()
        return self.compiled("suspects()").suspects()

    def plots_needed(
        self,
        error_percent: float,
        *,
        prob: float = 0.95,
        allocation: str = "proportional",
        costs: Mapping[str, float] | None = None,
        response: str | None = None,
    ) -> pd.DataFrame:
        """The plots that a target sampling error needs; see `CruiseClassical.plots_needed`.

        It warns if the errors that more plots do not reduce are above the target by themselves.
        """
        from scipy import special

        table = self.classical.plots_needed(
            error_percent, prob=prob, allocation=allocation, costs=costs, response=response
        )
        name = response or self.layout.main
        if name in (self.layout.response, *self.layout.products):
            variances = self._budget_of(name).variances
            sd = math.sqrt(variances["equation"] + variances["residual"])
            floor = 100 * special.ndtri((1 + prob) / 2) * sd
            floor /= abs(self.classical.estimates.loc[f"{name}_per_area", "estimate"])
            if floor > error_percent:
                warn(
                    f"These plots bring the sampling error to {error_percent:g}%, but the equation "
                    f"alone leaves ±{floor:.2g}% however many are measured. See sd_with()."
                )
        return table

    def error_budget(self, response: str | None = None) -> pd.DataFrame:
        """The sources of error in the tract's volume or biomass per unit area.

        Parameters
        ----------
        response
            A product or "value", in place of the volume. Their ``equation`` is the taper equation,
            with any error in the prices.

        Returns
        -------
        For ``sampling``, ``equation``, ``heights`` and ``residual``: the ``sd``, the ``variance``
        and its ``share``; and ``sd_if_doubled``, the SD from all sources with twice the plots,
        felled trees or heights. An error that is not known is blank, with the ``note`` "not
        counted". A cruise with no volume or biomass has the sampling error of its basal area.
        """
        if self.subtotals.heavy[self.layout.amounts.index(self.layout.main)].any():
            warn(
                "A stratum, the equation or the height model has too few observations for a finite "
                "variance, so the shares are rough and change with the seed.",
                HeavyTailWarning,
            )
        return self._budget_of(response).table()

    def sd_with(self, *, plots: float = 1, heights: float = 1, felled_trees: float = 1) -> float:
        """The SD per unit area to expect from these multiples of the present fieldwork.

        ``heights`` multiplies those measured in each plot. The equation's variance is taken to fall
        as one over the felled trees, which flatters an equation that leans on its prior or is used
        for a group that it has not seen.
        """
        return self.budget.sd_with(plots, heights, felled_trees)

    def errors_left_out(self) -> list[str]:
        """The errors of the trees' values that the intervals do not count, a sentence for each."""
        if self.model.equation is not None:
            return self.model.equation.errors_left_out()
        if self.layout.response is None:
            return []
        return [
            f"Error in the equation and the heights behind each tree's own {self.layout.response}, "
            "which is taken as exact."
        ]

    def not_counted(self) -> list[str]:
        """`errors_left_out`, to be read with no title above them."""
        return [f"Not counted: {text}" for text in self.errors_left_out()]

    def heading(self) -> list[str]:
        return [*super().heading(), *self.notes(), *self.not_counted()]

    def notes(self) -> list[str]:
        """What the reader must know of the sample, such as which rows rest on few plots."""
        rare = []
        for factor in ("stratum", "domain", "species"):
            labels = self.layout.labels.get(factor)
            support = self.subtotals.support({factor: labels}) if labels else None
            if support is not None and support["few"].any():
                counts = [f"{label} ({n})" for label, n in support["plots"][support["few"]].items()]
                rare.append(f"{factor} {listing(counts)}")
        if not rare:
            return list(self.classical.notes)
        few = (
            "These rest on few plots (in brackets), so the truth often lies above their interval: "
            f"{'; '.join(rare)}."
        )
        return [*self.classical.notes, few]

    def without_data(self) -> Self:
        equation = self.model.equation
        model = replace(self.model, volume=None if equation is None else equation.without_data())
        classical = self.classical.without_trees()
        return replace(self, data={}, model=model, classical=classical, suspect_heights=None)

    def _budget_of(self, response: str | None) -> Budget:
        budgets = {self.layout.main: self.budget, **self.product_budgets}
        check_choice("response", response := response or self.layout.main, budgets)
        return budgets[response]

    def _split(self, factors: Sequence[str]) -> tuple[Subtotals, list[str]]:
        """Subtotals that have these factors, and the factors' usual names."""
        from bayesmens.cruise.drawing import Drawing
        from bayesmens.cruise.sampling_error import SamplingError

        purpose = f"A breakdown by {listing(factors)}"
        ledger, whole = self.classical.stored_ledger(purpose), self.subtotals
        layout, names = ledger.layout_with(factors)
        further = {name: ledger.factors[name] for name in names if not self.layout.has([name])}
        if not further or whole.cells.empty:
            cells = whole.cells.assign(**dict.fromkeys(further, 0))
            return replace(whole, layout=layout, cells=cells), names
        compilation = self.compiled(purpose)
        sampling = SamplingError(compilation.tally.tract, compilation.main_on_plots, self.run)
        drawing = Drawing(compilation, sampling, self.height_draws, self.run)
        with quiet(DataWarning):
            cells, amounts = drawing.split(further, whole.draws.reshape(*whole.draws.shape[:2], -1))
        draws = amounts.reshape(*amounts.shape[:2], *self.run.shape)
        occupied = None if whole.occupied is None else cells.occupied()
        finer = replace(whole, layout=layout, cells=cells.table, draws=draws, occupied=occupied)
        return finer, names
