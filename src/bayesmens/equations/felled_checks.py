"""Cross-sections and lengths that no stem has. Their rows are kept."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmens.tables.header_units import warn_of_header_units
from bayesmens.tables.sizes import TALLEST, warn_of_impossible_sizes
from bayesmens.tables.table import Array, Table
from bayesmens.tables.units import UnitsLike, in_si

# Real stems swell at whorls, forks and the butt, but by far less than a slipped decimal's tenfold.
_THICKER, _THINNER, _BUTT = 2.5, 4.0, 5.0
_SLACK = 0.02  # metres, since a ratio of twigs means little
_ABOVE_THE_TREE = 1.2  # a felled stem is often longer than the standing tree seemed
_KEPT = "Check its decimal point and its unit. Such rows are used as they stand."


def warn_of_sections(
    table: Table, units: UnitsLike, measured: str, codes: Array, trees: pd.DataFrame
) -> Array:
    """Warn of sections that are out of line with their stem, and return which they are."""
    level = table.numbers("section_height")
    size = _in_metres(table, measured, measured, units)
    by_stem = pd.DataFrame({"level": level, "size": size}).groupby(codes)
    below, above = by_stem.shift(), by_stem.shift(-1)
    is_butt = above["level"] < by_stem["level"].transform("max") / 2
    odd = _out_of_line(size, below["size"].to_numpy(), above["size"].to_numpy(), is_butt.to_numpy())
    odd |= _dwarfs_the_tree(size, trees, codes, units)
    table.warn_of(odd, measured, "is out of line with the taper of its stem", _KEPT)
    return odd | _warn_of_length(table, "section_height", trees, codes, units)


def warn_of_billets(
    table: Table,
    units: UnitsLike,
    measured: str,
    places: Mapping[str, float],
    codes: Array,
    trees: pd.DataFrame,
) -> Array:
    """The same for billets, whose sizes are read at these ``places`` from the base up."""
    sizes = np.array([_in_metres(table, place, measured, units) for place in places])
    padded = np.pad(sizes, ((1, 1), (0, 0)), constant_values=np.nan)
    odd = _out_of_line(sizes, padded[:-2], padded[2:], np.array(len(places) > 2))
    odd |= _dwarfs_the_tree(sizes, trees, codes, units) | _dwarfs_the_rest(sizes, codes)
    for place, rows in zip(places, odd, strict=True):
        table.warn_of(rows, place, f"is out of line with its tree's other {measured}s", _KEPT)
    return odd.any(axis=0) | _warn_of_length(table, "length", trees, codes, units)


def warn_of_volumes(
    table: Table, units: UnitsLike, codes: Array, trees: pd.DataFrame, named: Array
) -> None:
    """Warn of whole trees that cannot be right, but for those that have rows ``named`` already."""
    warn_of_header_units(table, units, table.columns_read)
    others = ~np.isin(np.arange(len(trees)), codes[named])
    first = np.unique(codes, return_index=True)[1]
    sizes = {name: trees[name][others] for name in ("dbh", "height", "volume") if name in trees}
    warn_of_impossible_sizes(table, units, rows=first[others], broken=None, **sizes)


def _in_metres(table: Table, column: str, measured: str, units: UnitsLike) -> Array:
    """As a diameter."""
    return table.numbers(column) * in_si(units, "dbh") / (np.pi if measured == "girth" else 1)


def _out_of_line(size: Array, below: Array, above: Array, above_is_near: Array) -> Array:
    """A neighbour is NaN at the ends of a stem. The tip may be as thin as it likes."""
    thick = size > _THICKER * np.fmax(below, above) + _SLACK
    thin = ~np.isnan(above) & (_THINNER * size + _SLACK < np.fmin(below, above))
    is_first, is_last = np.isnan(below), np.isnan(above)
    odd = ~is_first & ~is_last & (thick | thin)
    # An end has one neighbour, so it is to blame only if that one is in line.
    odd |= is_last & thick & ~np.roll(odd, 1, axis=0)
    odd_butt = thin | (above_is_near & (size > _BUTT * above + _SLACK))
    return odd | (is_first & odd_butt & ~np.roll(odd, -1, axis=0))


def _dwarfs_the_tree(size: Array, trees: pd.DataFrame, codes: Array, units: UnitsLike) -> Array:
    if "dbh" not in trees:
        return np.zeros(size.shape, dtype=bool)
    return size > _BUTT * (trees["dbh"].to_numpy()[codes] * in_si(units, "dbh") + _SLACK)


def _dwarfs_the_rest(sizes: Array, codes: Array) -> Array:
    """Far thicker than any size of the tree's other billets, if it has several."""
    thickest = pd.Series(sizes.max(axis=0))
    ranks = thickest.groupby(codes).rank(method="first", ascending=False)
    second = thickest.where(ranks == 2).groupby(codes).transform("max").to_numpy()
    return (np.bincount(codes)[codes] > 2) & (sizes > _BUTT * second + _SLACK)


def _warn_of_length(
    table: Table, column: str, trees: pd.DataFrame, codes: Array, units: UnitsLike
) -> Array:
    length = table.numbers(column)
    too_long = length * in_si(units, "height") > TALLEST
    if "height" in trees:
        too_long |= length > _ABOVE_THE_TREE * trees["height"].to_numpy()[codes]
    table.warn_of(too_long, column, "is more than the tree's height can be", _KEPT)
    return too_long
