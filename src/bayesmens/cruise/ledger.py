"""What each tree adds to its plot, kept so that a report can be broken down in any way later."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmens.cruise.data import MOST_LABELS
from bayesmens.cruise.layout import Factor, Layout
from bayesmens.cruise.tract import Tract
from bayesmens.errors import DataError, check_choice
from bayesmens.inference.codec import stored
from bayesmens.surveys.data import members
from bayesmens.surveys.estimators import Estimator, Mean, combined
from bayesmens.surveys.sample import with_response
from bayesmens.surveys.weighting import Weighting
from bayesmens.tables.table import Array
from bayesmens.tables.units import Units


@stored("cruise_ledger")
@dataclass(frozen=True, eq=False, kw_only=True)
class Ledger:
    """``amounts`` has the axes (amount, tree), per unit area of the tree's ``plot``.

    ``aliases`` are the user's names for the usual factors. ``least_sizes`` are the options that
    say from which dbh a tree counts, where they were given.
    """

    layout: Layout
    tract: Tract
    units: Units
    strict: bool
    plot_labels: Array
    plot: Array
    amounts: Array
    factors: Mapping[str, Factor]
    aliases: Mapping[str, str]
    least_sizes: Mapping[str, float] = field(default_factory=dict)

    def plot_sums(self, trees: Array | slice = slice(None)) -> Array:
        """The sums of some trees, with axes (amount, plot)."""
        plot, count = self.plot[trees], len(self.plot_labels)
        return np.array([np.bincount(plot, amount[trees], count) for amount in self.amounts])

    def plots(self) -> pd.DataFrame:
        """The measured plots' amounts per unit area."""
        index = pd.Index(self.plot_labels, name="plot")
        table = pd.DataFrame(self.plot_sums().T, index, list(self.layout.amounts))
        return table[self.tract.measured]

    def means(self, sums: Array) -> list[Mean]:
        """Each stratum's estimate from one value for each plot."""
        # A post-stratum of one plot has no variance of its own, and the tract still has one.
        strict = self.strict and self.tract.design.post_stratum is None
        estimator = Estimator(self.tract.design, self.tract.kind, strict)
        return estimator.by_stratum(with_response(self.tract.strata, sums))

    def of_tract_and_strata(self, sums: Array) -> list[tuple[float, float, float]]:
        """The estimate, SD and df of the mean of one value for each plot."""
        means = self.means(sums)
        whole = combined(means, self.tract.weights)
        if self.tract.design.post_stratum is not None:
            whole = self.weighting.mean(sums).estimate[:3]
        return [whole, *(combined([mean], np.ones(1)) for mean in means)]

    @cached_property
    def weighting(self) -> Weighting:
        return self.tract.weighting(strict=self.strict)

    def estimates(self, factors: Sequence[str]) -> Array:
        """With axes (amount, the tract and then each stratum, *factors, [estimate, sd, df])."""
        result = self._zeros(factors, 1 + len(self.tract.labels))
        for group, trees in self._groups(factors):
            for sums, own in zip(self.plot_sums(trees), result, strict=True):
                own[:, *group] = self.of_tract_and_strata(sums)
        return result

    def ratios(self, factors: Sequence[str], base: str) -> Array:
        """Per unit of one of the tract's `bases`: axes (amount, *factors, [estimate, sd, df])."""
        result = self._zeros(factors)
        areas = self.tract.bases()[base]
        counts = np.array(list(map(self.tract.units_with, areas)))
        place = None if base == "forest" else factors.index("domain")
        for group, trees in self._groups(factors):
            domain = 0 if place is None else group[place]
            for sums, own in zip(self.plot_sums(trees), result, strict=True):
                if counts[domain]:
                    value, sd, df, _ = self.weighting.ratio(sums, areas[domain]).estimate
                    own[group] = value, sd, df if place is None else min(df, counts[domain] - 1)
        by_domain = result[None] if place is None else np.moveaxis(result, 1 + place, 0)
        by_domain[counts == 1, ..., 1] = np.nan  # one plot fits its own ratio exactly
        by_domain[counts == 0, ..., :2] = np.nan
        return result

    def _zeros(self, factors: Sequence[str], *more: int) -> Array:
        shape = [len(self.factors[name].labels) for name in factors]
        return np.tile([0, 0, np.inf], (len(self.amounts), *more, *shape, 1))

    def _groups(self, factors: Sequence[str]) -> Iterator[tuple[tuple[int, ...], Array]]:
        """Each group that has trees: its number in each factor, and its trees."""
        codes = np.column_stack([0 * self.plot, *(self.factors[name].codes for name in factors)])
        groups, of_tree = np.unique(codes, axis=0, return_inverse=True)
        return zip(map(tuple, groups[:, 1:]), members(of_tree), strict=False)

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
