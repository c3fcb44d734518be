"""A felled tree's volume from its billets or sections, and its dry weight from discs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmens.equations.felled_checks import warn_of_billets, warn_of_sections, warn_of_volumes
from bayesmens.equations.felled_keys import (
    key_columns,
    keys_of,
    trees_of,
    warn_of_recurring_numbers,
    with_stem,
)
from bayesmens.errors import check_choice
from bayesmens.tables.table import Table, TableLike
from bayesmens.tables.units import UnitsLike, conversion, in_si

# The weight of each cross-section in a billet's mean area.
_FORMULAS = {
    "newton": {"base": 1 / 6, "middle": 4 / 6, "top": 1 / 6},
    "smalian": {"base": 0.5, "top": 0.5},
    "huber": {"middle": 1.0},
}
_LEAST_DRY_SHARE = 0.11
_AREA_PER_SQUARE = {"diameter": math.pi / 4, "girth": 1 / (4 * math.pi)}


def billet_volumes(
    billets: TableLike,
    *,
    measured: str,
    formula: str = "newton",
    quarter_girth: bool = False,
    units: UnitsLike = "metric",
    keep: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Each tree's volume, as the sum of its billets'.

    Parameters
    ----------
    billets
        ``tree``, ``length`` (in the unit of height), and the sizes that the formula needs (in the
        unit of dbh): ``base``, ``middle`` and ``top`` for "newton"; ``base`` and ``top`` for
        "smalian"; ``middle`` for "huber". Trees that share a number are told apart by ``site``,
        ``stand``, ``plot`` or ``subplot``; and by ``stem``, if a fork's stems have their own dbh.
    measured
        Whether those sizes are each a "girth" or a "diameter".
    quarter_girth
        Give the timber trade's quarter-girth volume, which is π/4 of the true one.
    keep
        Columns to carry over, besides ``dbh`` and ``height``. They must not vary within a tree.

    Returns
    -------
    A row for each tree, with ``tree``, what tells it apart, and ``volume``, ready for
    `TreeEquation`.

    Examples
    --------
    >>> billet = {"tree": 1, "base": 129, "middle": 99, "top": 89, "length": 5.7}
    >>> billet_volumes(billet, measured="girth")["volume"].round(6).item()
    0.482062
    """
    check_choice("formula", formula, _FORMULAS)
    factor = _volume_factor(measured, quarter_girth, units)
    table = Table(billets, "billets", columns)
    codes, trees = trees_of(table, with_stem(table, key_columns(table)), keep)
    squares = sum(
        weight * table.numbers(place, positive=place != "top", non_negative=True) ** 2
        for place, weight in _FORMULAS[formula].items()
    )
    trees["volume"] = factor * np.bincount(codes, squares * table.numbers("length", positive=True))
    warn_of_recurring_numbers(table, codes)
    named = warn_of_billets(table, units, measured, _FORMULAS[formula], codes, trees)
    warn_of_volumes(table, units, codes, trees, named)
    return trees


def section_volumes(
    sections: TableLike,
    *,
    measured: str = "diameter",
    formula: str = "smalian",
    quarter_girth: bool = False,
    tip: bool = False,
    units: UnitsLike = "metric",
    keep: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Each tree's volume between its lowest and highest cross-section.

    Parameters
    ----------
    sections
        ``tree``, ``section_height``, and ``diameter`` or ``girth`` as ``measured`` says. Each
        tree's rows run from the stump upwards.
    formula
        "smalian" averages the end areas of each piece. "huber" takes the area at its middle, with
        the diameter interpolated. "newton" weighs the two, which is exact for a cone.
    tip
        Add a cone from the highest section to the tree's ``height``.
    measured, quarter_girth, units, keep, columns
        As for `billet_volumes`.

    Returns
    -------
    A row for each tree, as `billet_volumes` gives.

    Examples
    --------
    >>> stem = {"tree": [1, 1, 1], "section_height": [0, 5, 15], "diameter": [40, 30, 10]}
    >>> section_volumes(stem)["volume"].round(3).item()
    0.884
    """
    check_choice("formula", formula, _FORMULAS)
    factor = _volume_factor(measured, quarter_girth, units)
    table = Table(sections, "sections", columns)
    level = table.numbers("section_height", non_negative=True)
    key = key_columns(table)
    restarts = (pd.Series(level).groupby(keys_of(table, key).factorize()[0]).diff() <= 0).any()
    codes, trees = trees_of(table, with_stem(table, key, restarts=restarts), keep)
    size = table.numbers(measured, non_negative=True)
    below = pd.DataFrame({"level": level, "size": size}).groupby(codes).shift()
    length = level - below["level"].to_numpy()
    base = below["size"].to_numpy()
    table.refuse(
        length <= 0, "section_height", "is out of order, not above the tree's section before,"
    )
    table.refuse(np.bincount(codes)[codes] < 2, "tree", "has a tree with only one section")
    sizes = {"base": base, "middle": (base + size) / 2, "top": size}
    pieces = np.nan_to_num(
        length * sum(w * sizes[place] ** 2 for place, w in _FORMULAS[formula].items())
    )
    if tip:
        table.numbers("height", allow_blank=True)  # refuses a table without the column
        remaining = trees["height"].to_numpy()[codes] - level
        table.refuse(np.isnan(remaining), "height", "is blank for a whole tree")
        table.refuse(remaining < 0, "section_height", "is above the tree's height")
        pieces += np.where(pd.Series(codes).duplicated(keep="last"), 0, remaining * size**2 / 3)
    trees["volume"] = factor * np.bincount(codes, pieces)
    named = warn_of_sections(table, units, measured, codes, trees)
    warn_of_volumes(table, units, codes, trees, named)
    return trees


def dry_weights(
    trees: TableLike,
    discs: TableLike,
    *,
    keep: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Each tree's dry weight: its fresh weight × its discs' dry weight / their fresh weight.

    Parameters
    ----------
    trees
        ``tree`` and ``fresh_weight``, with ``dbh`` and ``height`` if they should be carried over.
    discs
        ``tree``, ``disc_fresh`` and ``disc_dry``, the last two in any one unit. Trees that share
        a number are told apart as in `billet_volumes`, by columns that both tables have.

    Returns
    -------
    A row for each tree, with ``dry_weight`` in the unit of ``fresh_weight``.

    Examples
    --------
    >>> discs = {"tree": [1, 1], "disc_fresh": [2, 8], "disc_dry": [1, 3]}
    >>> dry_weights({"tree": 1, "fresh_weight": 400}, discs)["dry_weight"].item()
    160.0
    """
    tree_table, disc_table = Table(trees, "trees", columns), Table(discs, "discs", columns)
    key = key_columns(tree_table, disc_table)
    if tree_table.holds("stem") and disc_table.holds("stem"):
        key = with_stem(tree_table, key, restarts=True)
    codes, result = trees_of(tree_table, key, keep)
    tree_table.refuse(pd.Series(codes).duplicated().to_numpy(), "tree", "repeats a tree")
    owner = keys_of(tree_table, key).get_indexer(keys_of(disc_table, key))
    disc_table.refuse(owner < 0, "tree", "names a tree that is not in the trees table")
    tree_table.refuse(~np.isin(codes, owner), "tree", "has a tree with no disc")
    fresh, dry = (disc_table.numbers(name, positive=True) for name in ("disc_fresh", "disc_dry"))
    disc_table.refuse(dry > fresh, "disc_dry", "is heavier dry than fresh")
    remedy = "No wood or leaf holds so much water: check both weights. They are used as they stand."
    disc_table.warn_of(dry < _LEAST_DRY_SHARE * fresh, "disc_dry", "is far below fresh", remedy)
    share = np.bincount(owner, dry) / np.bincount(owner, fresh)
    return result.assign(dry_weight=tree_table.numbers("fresh_weight", positive=True) * share)


def _volume_factor(measured: str, quarter_girth: bool, units: UnitsLike) -> float:
    """From size² × length to volume."""
    check_choice("kind of measurement", measured, _AREA_PER_SQUARE)
    cubic_metres = _AREA_PER_SQUARE[measured] * in_si(units, "dbh") ** 2 * in_si(units, "height")
    return (
        cubic_metres * conversion("volume", "metric", units) * (math.pi / 4 if quarter_girth else 1)
    )
