"""A cruise's results by group, with a mark on those that rest on few plots."""

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmens.cruise.subtotals import ENOUGH_PLOTS
from bayesmens.inference.draws import Draws

FEW_PLOTS = (
    f"A star marks a group with trees on fewer than {ENOUGH_PLOTS} plots. Its interval is rough: "
    "the truth often lies above it, and a group that no plot caught is given as zero."
)


@dataclass(frozen=True, eq=False, repr=False)
class Breakdown(Draws):
    """What `CruiseFit.by` gives: ``draws`` with a dim for each factor, and their ``summary``.

    Attributes
    ----------
    support
        For each group, the ``plots`` on which it has trees, and whether they are ``few``: under
        ten, and not all that were measured. It is None for a census.
    """

    support: pd.DataFrame | None = None

    @property
    def few_plots(self) -> list[str]:
        """The groups that rest on few plots, whose truth often lies above the interval."""
        return [] if self.support is None else list(self.support.index[self.support["few"]])

    def table(self, prob: float = 0.95) -> pd.DataFrame:
        """The summary, with each row's number of ``plots``, and a star if they are ``few``."""
        summary = self.summary(prob)
        if self.support is None or self.support.empty:
            return summary
        # The summary runs through the groups once for each quantity.
        plots, few = (np.resize(self.support[name], len(summary)) for name in ("plots", "few"))
        return summary.assign(plots=plots, few=np.where(few, "*", ""))

    @property
    def notes(self) -> list[str]:
        """What the reader of `table` must know."""
        notes = [self.note] if self.note else []
        return [*notes, FEW_PLOTS] if self.few_plots else notes

    def heading(self) -> list[str]:
        return [f"{self.title}, with 95% intervals", *textwrap.wrap(" ".join(self.notes), 80)]

    def printed_table(self) -> pd.DataFrame:
        return self.with_units(self.table())

    def with_units(self, table: pd.DataFrame) -> pd.DataFrame:
        """A `table` with each row's unit as its first column."""
        units = [self.units.get(row.partition("[")[0], "") for row in table.index]
        return pd.concat([pd.Series(units, table.index, name="unit"), table], axis=1)
