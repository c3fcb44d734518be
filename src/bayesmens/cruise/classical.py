"""The conventional cruise report, which takes the equation and the heights as exact."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
import pandas as pd

from bayesmens.cruise.layout import Layout
from bayesmens.cruise.ledger import Ledger
from bayesmens.cruise.pairing import Pairing
from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.classical import Classical, Estimate, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.surveys.change import ChangeClassical
from bayesmens.surveys.classical import sampling_errors
from bayesmens.surveys.naming import row_name
from bayesmens.surveys.planning import PLANNING_COLUMNS, planning_row, plots_needed
from bayesmens.tables.table import Array

# The axes of `subtotals` after the amount's. Along each, position 0 is all the groups together.
_AXES = ("stratum", "species", "dbh_class")


@stored("cruise_classical")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CruiseClassical(Classical):
    """Estimates with sampling error only.

    Breakdowns come from the ``ledger``. A cruise that was saved without it has the usual ones in
    ``subtotals``, per unit area, with axes (amount, stratum, species, class, [estimate, sd, df]).
    ``planning`` has, by amount and stratum, what `plots_needed` starts from. ``notes`` say what
    the reader must know of the sample.
    """

    layout: Layout
    subtotals: Array | None = None
    ledger: Ledger | None = None
    planning: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()

    def by(self, *factors: str) -> Classical:
        """The estimates by "stratum", "species", "dbh_class" or any column of either table."""
        if self.subtotals is not None and self.layout.has(factors) and "domain" not in factors:
            rows = _usual_rows(self.layout, self.subtotals, self.layout.coords(factors))
            return Classical(estimates=estimate_table(rows))
        ledger = self.stored_ledger(f"A breakdown by {listing(factors)}")
        layout, names = ledger.layout_with(factors)
        return Classical(estimates=estimate_table(_estimated(ledger, layout.coords(names))))

    def change(self, earlier: "CruiseClassical") -> ChangeClassical:
        """The change since an earlier cruise of the same plots; see `CruiseFit.change`."""
        if not isinstance(earlier, CruiseClassical):
            raise DataError(
                "This change needs the conventional report of an earlier cruise, not this "
                f"{type(earlier).__name__}."
            )
        return Pairing.of(*(own.stored_ledger("A change") for own in (earlier, self))).estimated()

    def without_trees(self) -> Self:
        """A copy with no ledger, which keeps the usual breakdowns."""
        if self.ledger is None:
            return self
        sizes = [1 + len(self.layout.labels.get(axis, ())) for axis in _AXES]
        subtotals = np.zeros((len(self.layout.amounts), *sizes, 3))
        by_species = [["species"]] if "species" in self.layout.labels else []
        for kinds, classes in product([[], *by_species], [[], ["dbh_class"]]):
            at = [slice(1, None) if factor else 0 for factor in (kinds, classes)]
            subtotals[:, :, *at] = self.ledger.estimates([*kinds, *classes])[:, : sizes[0]]
        return replace(self, subtotals=subtotals, ledger=None)

    @property
    def plots(self) -> pd.DataFrame:
        """Each measured plot's stems, basal area and volume or biomass, per unit area."""
        return self.stored_ledger("A table of plots").plots()

    def precision(self, prob: float = 0.95) -> pd.DataFrame:
        """Each row's ``sampling_error_percent``: the interval's half-width over the estimate."""
        return sampling_errors(self.summary(prob))

    def plots_needed(
        self,
        error_percent: float,
        *,
        prob: float = 0.95,
        allocation: str = "proportional",
        costs: Mapping[str, float] | None = None,
        response: str | None = None,
    ) -> pd.DataFrame:
        """The plots that would bring the tract's sampling error down to a target.

        Parameters
        ----------
        error_percent, prob
            The target: the half-width of the interval at ``prob``, in percent of the estimate.
        allocation
            "proportional" to the strata's areas, or "optimal" (Neyman's).
        costs
            For optimal allocation, the cost of a plot in each stratum.
        response
            "stems", "basal_area", a product or "value"; by default the volume or biomass.

        Returns
        -------
        By stratum, the plots ``taken`` and ``needed`` in all; with clusters, these are clusters.
        The table's heading has the conventional sampling error that the plan starts from.
        """
        if self.planning is None:
            raise DataError("This saved cruise does not hold what planning needs. Fit it again.")
        response = self.layout.main if response is None else response
        check_choice("response", response, self.layout.amounts)
        return plots_needed(self.planning.loc[response], error_percent, prob, allocation, costs)

    def stored_ledger(self, purpose: str) -> Ledger:
        """The single trees' amounts, or a refusal if the cruise was saved without them."""
        if self.ledger is None:
            raise DataError(
                f"{purpose} needs the single trees, and this saved cruise does not hold them. It "
                f"has the breakdowns {listing(self.layout.labels)}."
            )
        return self.ledger

    def heading(self) -> list[str]:
        return ["Conventional cruise report, with 95% limits for sampling error only", *self.notes]


def conventional_report(ledger: Ledger, notes: Sequence[str]) -> CruiseClassical:
    """The survey of the plots' sums."""
    estimates: dict[str, Estimate] = {}
    for coords in ledger.layout.summary_breakdowns():
        estimates |= _estimated(ledger, coords)
    return CruiseClassical(
        estimates=estimate_table(estimates).dropna(subset="estimate"),
        layout=ledger.layout,
        ledger=ledger,
        planning=_planning(ledger),
        notes=tuple(notes),
    )


def _planning(ledger: Ledger) -> pd.DataFrame:
    strata, rows = ledger.tract.strata, {}
    for amount, sums in zip(ledger.layout.amounts, ledger.plot_sums(), strict=True):
        for s, m in zip(strata, ledger.means(sums), strict=True):
            rows[amount, s.label or "all"] = planning_row(s.weight, m, m.value)
    return pd.DataFrame(
        list(rows.values()),
        index=pd.MultiIndex.from_tuples(rows, names=["response", "stratum"]),
        columns=PLANNING_COLUMNS,
    )


def _usual_rows(
    layout: Layout, subtotals: Array, coords: Mapping[str, Sequence[str]]
) -> dict[str, Estimate]:
    chosen = subtotals[:, *(slice(1, None) if axis in coords else 0 for axis in _AXES)]
    present = [axis for axis in _AXES if axis in coords]
    chosen = chosen.transpose(0, *(1 + present.index(factor) for factor in coords), -1)
    return _rows(layout, {None: chosen}, coords)


def _estimated(ledger: Ledger, coords: Mapping[str, Sequence[str]]) -> dict[str, Estimate]:
    names = list(coords)
    plain = ledger.estimates([name for name in names if name != "stratum"])
    if "stratum" in names:
        plain = np.moveaxis(plain[:, 1:], 1, 1 + names.index("stratum"))
    estimates: dict[str | None, Array] = {None: plain if "stratum" in names else plain[:, 0]}
    for base in filter(None, {row.base for row in ledger.layout.rows(names)}):
        estimates[base] = ledger.ratios(names, base)
    return _rows(ledger.layout, estimates, coords)


def _rows(
    layout: Layout, estimates: Mapping[str | None, Array], coords: Mapping[str, Sequence[str]]
) -> dict[str, Estimate]:
    """From estimates per unit of each base, with axes (amount, *coords, [estimate, sd, df])."""
    rows: dict[str, Estimate] = {}
    for row in layout.rows(coords):
        if row.base in estimates:
            values = estimates[row.base][row.amount].copy()
            values[..., :2] *= layout.scale(row, list(coords))[..., None]
            names = (row_name(row.name, *labels) for labels in product(*coords.values()))
            rows |= {n: Estimate(*v) for n, v in zip(names, values.reshape(-1, 3), strict=True)}
    return rows
