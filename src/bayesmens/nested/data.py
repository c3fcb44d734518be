"""Units within units: who belongs to whom, and the sufficient statistics of a response."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmens.errors import DataError
from bayesmens.inference.codec import stored
from bayesmens.inference.linear.regression import GROUP_PRIOR_DF
from bayesmens.inference.priors import HalfStudentT, ScalePrior, scale_prior
from bayesmens.nested.description import NestedDescription, component_rows
from bayesmens.tables.table import Array, Table


@dataclass(frozen=True, eq=False)
class Level:
    """The units of one level, ordered by parent. A label names a unit only within its parent.

    ``codes`` has each row's unit; ``parents`` and ``labels`` have an entry for each unit.
    """

    codes: Array
    parents: Array
    labels: Array


@stored("nesting")
@dataclass(frozen=True, eq=False)
class Nesting:
    """All that a nested normal model needs of its table.

    Attributes
    ----------
    parents, labels
        For each level, outer first, each unit's parent and label. Outer units have parent 0.
    counts, means
        The rows in each innermost unit, and their mean.
    residual_ss
        The sum of squares of the rows about those means.
    """

    parents: tuple[Array, ...]
    labels: tuple[Array, ...]
    counts: Array
    means: Array
    residual_ss: float

    @property
    def mean(self) -> float:
        return float(np.average(self.means, weights=self.counts))

    @property
    def sizes(self) -> Array:
        """The number of units at each level, and last of rows."""
        return np.array([*map(len, self.parents), self.counts.sum()])

    def sums_of_squares(self) -> Array:
        """Each level's sum of squares about its parents' means, and last the residual's."""
        squares, counts, means = [self.residual_ss], self.counts, self.means - self.mean
        for parents in reversed(self.parents):
            parent_counts = np.bincount(parents, counts)
            parent_means = np.bincount(parents, counts * means) / parent_counts
            squares.append(float(counts @ (means - parent_means[parents]) ** 2))
            counts, means = parent_counts, parent_means
        return np.array(squares[::-1])


def read_nesting(model: NestedDescription, table: Table) -> Nesting:
    """A survey's sufficient statistics, if its layout can tell every level's variance."""
    nesting = summarise(read_levels(table, model.levels), table.numbers(model.response))
    refuse_confounded(nesting.sizes, model.levels)
    return nesting


def read_levels(table: Table, names: Sequence[str]) -> list[Level]:
    """The units that a table's rows belong to, outer level first."""
    levels = []
    codes = np.zeros(len(table), dtype=np.int64)
    for name in names:
        own, labels = pd.factorize(table.labels(name))
        keys, codes = np.unique(codes * len(labels) + own, return_inverse=True)
        levels.append(Level(codes, keys // len(labels), labels[keys % len(labels)]))
    return levels


def unit_paths(parents: Sequence[Array], labels: Sequence[Array]) -> list[str]:
    """The full names of the last level's units: "325, 21-10"."""
    paths = list(labels[0])
    for own_parents, own_labels in zip(parents[1:], labels[1:], strict=True):
        paths = [f"{paths[p]}, {label}" for p, label in zip(own_parents, own_labels, strict=True)]
    return paths


def summarise(levels: Sequence[Level], response: Array) -> Nesting:
    """Reduce a response to its sufficient statistics."""
    codes = levels[-1].codes
    counts = np.bincount(codes)
    means = np.bincount(codes, response) / counts
    residuals = response - means[codes]
    # Below this the residuals are rounding error, and the rows of a unit are equal.
    has_scatter = np.abs(residuals).max() > 1e-13 * np.abs(response).max()
    return Nesting(
        tuple(level.parents for level in levels),
        tuple(level.labels for level in levels),
        counts,
        means,
        float(residuals @ residuals) if has_scatter else 0.0,
    )


def refuse_confounded(sizes: Array, levels: Sequence[str]) -> None:
    """Refuse a level whose variance the layout cannot tell from its neighbour's."""
    if sizes[0] < 2:
        raise DataError(
            f"There is only one {levels[0]}, so the variance between them cannot be estimated. "
            "Sample at least two, or leave it out of levels."
        )
    for outer, inner, gain in zip(levels, [*levels[1:], None], np.diff(sizes), strict=True):
        if gain == 0 and inner is None:
            raise DataError(
                f"Every {outer} has one row, so its variance cannot be told from the residual. "
                f"Leave {outer!r} out of levels: variance[residual] then stands for it."
            )
        if gain == 0:
            raise DataError(
                f"Every {outer} has one {inner}, so their variances cannot be told apart. "
                "Leave one of them out of levels, and check that levels run from outer to inner."
            )


def filled_sd_priors(model: NestedDescription, nesting: Nesting) -> list[ScalePrior | None]:
    """The prior on each SD, the residual's last, with the defaults filled in."""
    if nesting.residual_ss == 0:
        raise DataError(
            f"{model.response} is the same on every row of each {model.levels[-1]}, so the "
            "residual variance cannot be estimated. Are the rows copies of one another?"
        )
    spread = np.sqrt(nesting.sums_of_squares().sum() / (nesting.sizes[-1] - 1))
    *given, residual = (scale_prior(model.priors, r) for r in component_rows(model.components))
    return [*(prior or HalfStudentT(GROUP_PRIOR_DF, spread) for prior in given), residual]
