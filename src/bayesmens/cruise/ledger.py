"""What each tree adds to its plot, kept so that a report can be broken down in any way later."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmens.cruise.data import MOST_LABELS
from bayesmens.cruise.layout import Factor, Layout
from bayesmens.cruise.tract import Tract
from bayesmens.errors import DataError, check_choice
from bayesmens.inference.codec import stored
from bayesmens.surveys.data import members
from bayesmens.surveys.estimators import Estimator, Mean, combined
from bayesmens.tables.table import Array


@stored("cruise_ledger")
@dataclass(frozen=True, eq=False, kw_only=True)
class Ledger:
    """``amounts`` has the axes (amount, tree), per unit area of the tree's ``plot``.

    ``aliases`` are the user's names for the usual factors.
    """

    layout: Layout
    tract: Tract
    strict: bool
    plot_labels: Array
    plot: Array
    amounts: Array
    factors: Mapping[str, Factor]
    aliases: Mapping[str, str]

    def plot_sums(self, trees: Array | slice = slice(None)) -> Array:
        """The sums of some trees, with axes (amount, plot)."""
        plot, count = self.plot[trees], len(self.plot_labels)
        return np.array([np.bincount(plot, amount[trees], count) for amount in self.amounts])

    def plots(self) -> pd.DataFrame:
        """The measured plots' amounts per unit area."""
        index = pd.Index(self.plot_labels, name="plot")
        return pd.DataFrame(self.plot_sums().T, index, list(self.layout.amounts))[
            self.tract.measured
        ]

    def means(self, sums: Array) -> list[Mean]:
        """Each stratum's estimate from one value for each plot."""
        estimator = Estimator(self.tract.design, "mean", self.strict)
        return estimator.by_stratum([replace(s, y=sums[s.rows]) for s in self.tract.strata])

    def estimates(self, factors: Sequence[str]) -> Array:
        """With axes (amount, the tract and then each stratum, *factors, [estimate, sd, df])."""
        strata = self.tract.strata
        shape = [len(self.factors[name].labels) for name in factors]
        codes = np.zeros(len(self.plot), dtype=int)
        for name, size in zip(factors, shape, strict=True):
            codes = codes * size + self.factors[name].codes
        result = np.zeros((len(self.amounts), 1 + len(strata), np.prod(shape, dtype=int), 3))
        result[..., 2] = np.inf
        groups, codes = np.unique(codes, return_inverse=True)
        for group, trees in zip(groups, members(codes), strict=False):
            for sums, own in zip(self.plot_sums(trees), result, strict=True):
                means = self.means(sums)
                by_stratum = (combined([mean], np.ones(1)) for mean in means)
                own[:, group] = [combined(means, self.layout.weights), *by_stratum]
        return result.reshape(*result.shape[:2], *shape, 3)

    def layout_with(self, factors: Sequence[str]) -> tuple[Layout, list[str]]:
        """A layout that has these factors, and their usual names."""
        names = [self.aliases.get(name, name) for name in factors]
        for name in names:
            try:
                check_choice("breakdown", name, self.factors)
            except DataError as error:
                raise DataError(
                    f"{error} A breakdown is a column of at most {MOST_LABELS} labels, and "
                    "'stratum' is the design's."
                ) from None
        labels = {**self.layout.labels, **{name: self.factors[name].labels for name in names}}
        return replace(self.layout, labels=labels), names
