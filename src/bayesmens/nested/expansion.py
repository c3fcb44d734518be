"""Direct expansion of counts on sampled limbs to the tree or the block."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, check_choice
from bayesmens.nested.data import read_levels
from bayesmens.nested.description import level_names
from bayesmens.tables.table import Array, Table, TableLike


def expand(
    limbs: TableLike,
    count: str,
    levels: Sequence[str],
    *,
    available: Mapping[str, str],
    paths: Mapping[str, str] | None = None,
    per_row: bool = False,
) -> pd.DataFrame:
    """Estimate the total count of each unit from the sub-units sampled in it.

    A unit's total is available / sampled times the sum of its sampled sub-units' totals, plus the
    count on its own path. That is unbiased when sub-units are drawn with equal probability.

    Parameters
    ----------
    limbs
        One row for each counted limb.
    count
        The column of counts.
    levels
        The columns that label the units above the rows, outer first.
    available
        By level, the column that says how many sub-units each of its units has in all. Counts are
        expanded to the outermost level named here, so name every level inside that one.
    paths
        By level, the column of counts on twigs that belong to none of the unit's sub-units.
    per_row
        Give each row's own estimate of that total, for a `NestedSurvey` of the limbs.

    Returns
    -------
    The labels, and the total under the name of ``count``.

    Examples
    --------
    >>> limbs = {"tree": [1, 1], "limbs": [5, 5], "trunk": [3, 3], "nuts": [10, 14]}
    >>> expand(limbs, "nuts", ["tree"], available={"tree": "limbs"}, paths={"tree": "trunk"})
      tree  nuts
    0    1  63.0
    """
    names, paths = level_names(levels), paths or {}
    if not isinstance(available, Mapping) or not isinstance(paths, Mapping):
        raise DataError("available and paths must be dicts from a level to a column.")
    for name in available:
        check_choice("level in available:", name, names)
    top = len(names) - len(available)
    if not available or set(available) != set(names[top:]):
        raise DataError(
            f"available must name every level from {names[-1]!r} out to the one that is wanted."
        )
    for name in paths:
        check_choice("expanded level in paths:", name, names[top:])

    table = Table(limbs, "limbs")
    units = read_levels(table, names)
    # Each row's estimate, and its weight in its unit's: the product of 1 / sampled on the way up.
    totals = table.numbers(count, non_negative=True)
    weights = np.ones(len(table))
    for k in range(len(names) - 1, top - 1, -1):
        name, codes = names[k], units[k].codes
        sampled = np.bincount(codes if k == len(names) - 1 else units[k + 1].parents)[codes]
        in_all = by_unit(table, available[name], name, codes)
        table.refuse(in_all < sampled, available[name], f"is less than were sampled in the {name}")
        totals, weights = totals * in_all, weights / sampled
        if name in paths:
            totals += by_unit(table, paths[name], name, codes)

    labels = {name: table.labels(name) for name in names}
    if per_row:
        return pd.DataFrame(labels | {count: totals}, index=table.index)
    firsts = np.unique(units[top].codes, return_index=True)[1]
    named = {name: labels[name][firsts] for name in names[: top + 1]}
    return pd.DataFrame(named | {count: np.bincount(units[top].codes, weights * totals)})


def by_unit(table: Table, column: str, level: str, codes: Array) -> Array:
    """A unit's value on all its rows. It may be written on each of them, or on just one."""
    values = table.numbers(column, non_negative=True, allow_blank=True)
    filled = pd.Series(values).groupby(codes).transform("first").to_numpy()
    table.refuse(np.isnan(filled), column, f"is blank for a whole {level}")
    table.refuse(np.abs(values - filled) > 0, column, f"changes within a {level}")
    return filled
