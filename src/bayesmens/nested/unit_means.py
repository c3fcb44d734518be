"""The means of single units, given the variances: evidence goes up the tree and values come down.

The samplers integrate these means out, so a fit stays small however many units there are.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, check_choice
from bayesmens.inference.prediction import TARGETS, prediction_rows
from bayesmens.inference.samples import batches
from bayesmens.nested.data import Nesting, read_levels
from bayesmens.nested.description import NestedDescription
from bayesmens.tables.table import Array, Table


@dataclass(frozen=True, eq=False)
class NamedUnits:
    """The units that a table names, down to the last level that it has a column for.

    For each such level, ``parents`` has each unit's parent and ``fitted`` its number in the fit,
    or −1 if it is new. ``codes`` has each row's unit at the last of them.
    """

    rows: pd.Index
    codes: Array
    parents: Sequence[Array]
    fitted: Sequence[Array]


def find_units(model: NestedDescription, nesting: Nesting, table: Table, target: str) -> NamedUnits:
    """Match a table's labels with the fitted units."""
    check_choice("target", target, TARGETS)
    named = [name for name in model.levels if table.has(name)]
    if not named or named != list(model.levels[: len(named)]):
        missing = next(name for name in model.levels if name not in named)
        raise DataError(
            f"The new table has no column {missing!r}. A unit is named by its own label and "
            "those of the levels above it."
        )
    levels = read_levels(table, named)
    fitted = [np.zeros(1, dtype=int)]
    for level, parents, labels in zip(levels, nesting.parents, nesting.labels, strict=False):
        wanted = pd.MultiIndex.from_arrays([fitted[-1][level.parents], level.labels])
        fitted.append(pd.MultiIndex.from_arrays([parents, labels]).get_indexer(wanted))
    own_parents = [level.parents for level in levels]
    return NamedUnits(prediction_rows(table.index), levels[-1].codes, own_parents, fitted[1:])


def draw_unit_means(
    nesting: Nesting,
    parents: Sequence[Array],
    fitted: Sequence[Array],
    mean: Array,
    variances: Array,
    rng: np.random.Generator,
) -> list[Array]:
    """Joint draws, with axes (unit, sample), for each of the given levels.

    ``variances`` has axes (component, sample).
    """
    values = [np.empty((len(own), len(mean))) for own in parents]
    for at in batches(len(mean), len(nesting.counts)):
        evidence, current = _evidence(nesting, variances[:, at]), mean[None, at]
        for k, (own_parents, own) in enumerate(zip(parents, fitted, strict=True)):
            estimate, kept = _shrinkage(evidence[k + 1], own, variances[k, at])
            centre = estimate + kept * (current[own_parents] - estimate)
            current = centre + np.sqrt(kept * variances[k, at]) * rng.standard_normal(kept.shape)
            values[k][:, at] = current
    return values


def best_linear_predictions(
    nesting: Nesting, units: NamedUnits, variances: Array, target: str
) -> tuple[Array, Array]:
    """Each row's prediction and its error variance, for known components."""
    if variances[-1] == 0:
        raise DataError("Prediction needs scatter within the innermost units, and there is none.")
    evidence = _evidence(nesting, variances[:, None])
    mean, variance = evidence[0]
    for k, (parents, own) in enumerate(zip(units.parents, units.fitted, strict=True)):
        estimate, kept = _shrinkage(evidence[k + 1], own, variances[k])
        mean = estimate + kept * (mean[parents] - estimate)
        variance = kept * variances[k] + kept**2 * variance[parents]
    below = variances[len(units.parents) :].sum() if target == "new" else 0
    return mean[units.codes, 0], variance[units.codes, 0] + below


def _evidence(nesting: Nesting, variances: Array) -> list[tuple[Array, Array]]:
    """What each unit's own rows say of its mean, and that estimate's variance; the root first."""
    noise = variances[-1] / nesting.counts[:, None]
    levels = [(np.broadcast_to(nesting.means[:, None], noise.shape), noise)]
    for parents, variance in zip(nesting.parents[::-1], variances[-2::-1], strict=True):
        estimate, noise = levels[0]
        firsts = np.flatnonzero(np.diff(parents, prepend=-1))
        weights = 1 / (noise + variance)
        pooled = 1 / np.add.reduceat(weights, firsts)
        levels.insert(0, (pooled * np.add.reduceat(weights * estimate, firsts), pooled))
    return levels


def _shrinkage(
    evidence: tuple[Array, Array], fitted: Array, variance: Array
) -> tuple[Array, Array]:
    """The units' own estimates, and the weight that each puts on its parent's mean instead."""
    estimate, noise = (values[fitted] for values in evidence)
    return estimate, np.where(fitted[:, None] < 0, 1.0, noise / (noise + variance))
