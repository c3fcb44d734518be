"""A cruise's results by group, with a mark on those that rest on few plots."""

import textwrap
from dataclasses import dataclass

import pandas as pd

from bayesmens.inference.prediction import Draws

ENOUGH_PLOTS = 10
FEW_PLOTS = (
    f"A star marks a group with trees on fewer than {ENOUGH_PLOTS} plots. Its interval is rough: "
    "the truth often lies above it, and a group that no plot caught is given as zero."
)


@dataclass(frozen=True, eq=False, repr=False)
class Breakdown(Draws):
    """What `CruiseFit.by` gives: ``draws`` with a dim for each factor, and their ``summary``.

    Attributes
    ----------
    plot_counts
        The number of plots on which each group has trees. It is None for a census.
    """

    plot_counts: pd.Series | None = None

    @property
    def few_plots(self) -> list[str]:
        """The groups with trees on under ten plots, whose truth often lies above the interval."""
        counts = self.plot_counts
        return [] if counts is None else list(counts.index[counts < ENOUGH_PLOTS])

    def table(self, prob: float = 0.95) -> pd.DataFrame:
        """The summary, with each row's number of ``plots``, and a star if they are ``few``."""
        return marked(self.summary(prob), self.plot_counts)

    @property
    def notes(self) -> list[str]:
        """What the reader of `table` must know."""
        notes = [self.note] if self.note else []
        return [*notes, FEW_PLOTS] if self.few_plots else notes

    def heading(self) -> list[str]:
        return [self.title, *textwrap.wrap(" ".join(self.notes), 80)]

    def printed_table(self) -> pd.DataFrame:
        return self.table()


def marked(summary: pd.DataFrame, plot_counts: pd.Series | None) -> pd.DataFrame:
    """A summary with the columns ``plots`` and ``few``. Its rows run through the groups in turn."""
    if plot_counts is None or plot_counts.empty:
        return summary
    plots = pd.Series(list(plot_counts) * (len(summary) // len(plot_counts)), summary.index)
    return summary.assign(plots=plots, few=(plots < ENOUGH_PLOTS).map({True: "*", False: ""}))
