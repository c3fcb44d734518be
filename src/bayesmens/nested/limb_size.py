"""Each counted tree's total, adjusted for the size of the limbs that happened to be drawn."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmens.errors import DataError
from bayesmens.nested.data import read_levels
from bayesmens.nested.description import level_names
from bayesmens.nested.expansion import by_unit, expand
from bayesmens.nested.pooling import block_sums
from bayesmens.tables.table import Array, Table, TableLike

_ROUNDING = 1.01  # by which the sampled limbs' sizes may exceed the tree's sum


def tree_totals(
    trees: TableLike,
    limbs: TableLike,
    count: str,
    levels: Sequence[str],
    *,
    available: Mapping[str, str],
    paths: Mapping[str, str] | None = None,
    size: str | None = None,
    total_size: str | None = None,
) -> pd.DataFrame:
    """The table for a `DoubleSampling`: every measured tree, with the counted ones' totals.

    With ``size`` and ``total_size`` it is Wigton's recommended estimate (section VIII.B.6). A tree
    of M primary limbs gets its direct expansion plus M·b·(the mean size of all its primaries − that
    of the sampled ones), where b is the slope of a primary's total on its size within blocks.

    Parameters
    ----------
    trees
        A row for each measured tree, with the labels of the levels down to the tree.
    limbs, count, levels, available, paths
        As for `expand`. The tree is the outermost level of ``available``, and its primary limbs are
        the next level, or else the rows.
    size
        The column of ``limbs`` that has the size of each sampled primary.
    total_size
        The column of ``trees`` that has the summed size of all of a tree's primaries.

    Returns
    -------
    DataFrame
        ``trees``, with a column ``count`` that is blank where a tree was not counted. With sizes it
        also has the unadjusted total as ``direct_<count>``, and b as ``attrs["slope"]``.

    Examples
    --------
    >>> import bayesmens as bm
    >>> totals = tree_totals(
    ...     bm.datasets.load("simulated_orchard_trees"),
    ...     bm.datasets.load("simulated_orchard_limbs"),
    ...     "clusters",
    ...     ["block", "tree", "primary"],
    ...     available={"tree": "primaries", "primary": "terminals"},
    ...     size="primary_area",
    ...     total_size="limb_area",
    ... )
    >>> len(totals), int(totals["clusters"].count())
    (144, 36)
    """
    if (size is None) != (total_size is None):
        raise DataError("To adjust for limb size, give both size and total_size.")
    names = level_names(levels)
    measured = Table(trees, "trees")
    counted = Table(limbs, "limbs")
    direct = expand(counted, count, names, available=available, paths=paths)
    to_tree = names[: len(names) - len(available) + 1]
    place = _places(measured, counted, to_tree)
    firsts = np.unique(read_levels(counted, to_tree)[-1].codes, return_index=True)[1]
    totals = np.full(len(measured), np.nan)
    totals[place[firsts]] = direct[count]
    source = measured.source
    frame = source if isinstance(source, pd.DataFrame) else source.frame
    if size is None or total_size is None:
        return frame.assign(**{count: totals})

    primaries, rows = _primary_totals(counted, count, names, available, paths or {})
    sizes = by_unit(counted, size, "primary limb", _primary_codes(counted, names, available))[rows]
    slope = _slope_within_blocks(counted, to_tree[:-1], rows, sizes, primaries)
    in_all = by_unit(counted, available[to_tree[-1]], to_tree[-1], place)[rows]
    tree, whole = place[rows], measured.numbers(total_size, positive=True)
    measured.refuse(
        np.bincount(tree, sizes, len(whole)) > _ROUNDING * whole,
        total_size,
        f"is less than the sum of {size} over the tree's sampled limbs",
    )
    expanded_size = np.bincount(tree, sizes * in_all / np.bincount(tree)[tree], len(whole))
    adjusted = totals + slope * (whole - expanded_size)
    result = frame.assign(**{count: adjusted, f"direct_{count}": totals})
    result.attrs["slope"] = slope
    return result


def _places(measured: Table, counted: Table, to_tree: Sequence[str]) -> Array:
    """For each limb, its tree's position among the measured."""
    keys, wanted = (
        pd.MultiIndex.from_arrays([table.labels(name) for name in to_tree])
        for table in (measured, counted)
    )
    measured.refuse(keys.duplicated(keep=False), to_tree[-1], "names one tree twice")
    place = keys.get_indexer(wanted)
    counted.refuse(place < 0, to_tree[-1], "names a tree that the trees table lacks")
    return place


def _primary_codes(limbs: Table, names: Sequence[str], available: Mapping[str, str]) -> Array:
    if len(available) == 1:
        return np.arange(len(limbs))
    return read_levels(limbs, names[: len(names) - len(available) + 2])[-1].codes


def _primary_totals(
    limbs: Table,
    count: str,
    names: Sequence[str],
    available: Mapping[str, str],
    paths: Mapping[str, str],
) -> tuple[Array, Array]:
    """Each sampled primary's expanded count, and its first row."""
    rows = np.unique(_primary_codes(limbs, names, available), return_index=True)[1]
    inner = names[len(names) - len(available) + 1 :]
    if not inner:
        return limbs.numbers(count), rows
    totals = expand(
        limbs,
        count,
        names,
        available={name: available[name] for name in inner},
        paths={name: paths[name] for name in inner if name in paths},
    )
    return totals[count].to_numpy(), rows


def _slope_within_blocks(
    limbs: Table, blocks: Sequence[str], rows: Array, sizes: Array, totals: Array
) -> float:
    codes = read_levels(limbs, blocks)[-1].codes[rows] if blocks else np.zeros_like(rows)
    sums = block_sums(codes, sizes, totals)
    if sums.sxx.sum() == 0:
        raise DataError("A slope on limb size needs limbs of different sizes in some block.")
    return float(sums.sxy.sum() / sums.sxx.sum())
