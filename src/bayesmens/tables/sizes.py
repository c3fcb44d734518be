"""Sizes that no tree has, found row by row.

The fixed limits hold for any tree, from a sapling to a redwood. A slipped decimal often stays
within them, so a row is also set against the rest of its list. A giant stands apart in both dbh
and height, and a slip in only one.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from bayesmens.errors import listing, warn
from bayesmens.tables.table import Array, Table
from bayesmens.tables.units import UnitsLike, in_si, unit_label, warn_if_implausible

# In metres and kilograms. Slenderness is height over dbh.
_BREAST_HEIGHT = 1.3
TALLEST, _THICKEST = 120.0, 12.0
_SLENDEREST, _STOUTEST = 400.0, 7.0
_SQUAT, _STOUT, _SLENDER = 15.0, 25.0, 120.0  # doubtful only in a tree that also stands apart
SAPLING_ALLOWANCE = (
    0.02  # added to dbh: near breast height a stem is much thicker than its dbh says
)
_SHARES_OF_CYLINDER = 0.02, 1.2
_DENSITIES_OF_CYLINDER = 0.05, 5000.0  # wide: it may be leaves alone, or the whole green tree
_MERCHANTABLE = 0.2  # under this dbh, the volume to a top diameter can be next to nothing

_LEAST_TO_COMPARE = 10
_MOST_APART = 0.05  # a larger share of the trees is a storey of its own, and not a few slips
_GAP_WITH_HEIGHT, _GAP_ALONE = 1.6, 2.5
_FAR_SHORTER = 5.0

type _Finding = tuple[Array, str, tuple[str, ...]]


def warn_of_impossible_sizes(
    table: Table,
    units: UnitsLike,
    *,
    dbh: ArrayLike | None = None,
    height: ArrayLike | None = None,
    volume: ArrayLike | None = None,
    biomass: ArrayLike | None = None,
    broken: Array | None = None,
    rows: Array | None = None,
) -> Array:
    """Warn of trees whose sizes cannot be right, and return which they are.

    The sizes have a value for each row of ``table``, or for each position in ``rows``; NaN is
    unknown. A ``broken`` tree may be short. If the median tree is implausible, the units are at
    fault, and no row is named.
    """
    rows = np.arange(len(table)) if rows is None else np.asarray(rows)
    offered = {"dbh": dbh, "height": height, "volume": volume, "biomass": biomass}
    given = {name: np.asarray(v, dtype=float) for name, v in offered.items() if v is not None}
    named = np.zeros(len(rows), dtype=bool)
    if warn_if_implausible(units, **_of_the_same_trees(given)):
        return named
    unknown = np.full(len(rows), np.nan)
    si = {name: given.get(name, unknown) * in_si(units, name) for name in offered}
    is_whole = np.ones(len(rows), dtype=bool) if broken is None else ~broken
    for found, problem, shown in _findings(**si, is_whole=is_whole):
        if not (wrong := found & ~named).any():
            continue
        first = np.flatnonzero(wrong)[0]
        sizes = [
            f"{name} {given[name][first]:g} {unit_label(units, name)}"
            for name in shown
            if name in given and np.isfinite(given[name][first])
        ]
        warn(
            f"In {table.where(rows[wrong])} of the {table.name} table ({listing(sizes)}"
            f"{' in the first' if wrong.sum() > 1 else ''}), {problem} Such rows are used as they "
            "stand."
        )
        named |= wrong
    return named


def _of_the_same_trees(sizes: dict[str, Array]) -> dict[str, Array]:
    """The height trees are often the largest, so their median suits only their own dbh."""
    has_height = np.isfinite(sizes.get("height", np.nan))
    return {name: v[has_height] for name, v in sizes.items()} if has_height.any() else sizes


def _findings(
    dbh: Array, height: Array, volume: Array, biomass: Array, is_whole: Array
) -> Iterator[_Finding]:
    """The rows, the words and the sizes to quote, for each kind of slip. Sizes are in SI units."""
    dbh, height = (np.where(values > 0, values, np.nan) for values in (dbh, height))
    both = ("dbh", "height")
    slenderness = height / dbh
    too_tall = (height > TALLEST) | (
        height - _BREAST_HEIGHT > _SLENDEREST * (dbh + SAPLING_ALLOWANCE / 4)
    )
    too_tall |= _stands_apart(height, _GAP_WITH_HEIGHT) & (slenderness > _SLENDER)
    yield (
        too_tall,
        "the height is too great for the tree. Check it and the dbh, and leave blank a height "
        "that was not measured.",
        both,
    )

    whole_height = np.where(is_whole, height, np.nan)
    too_thick = (dbh > _THICKEST) | _is_thick_alone(dbh, whole_height)
    yield too_thick, "the dbh is far above the others. Check its unit and its decimal point.", both
    too_short = (whole_height < _STOUTEST * dbh) | _is_short_alone(dbh, whole_height)
    yield (
        too_short,
        "the height is too small for the dbh. Check both, or mark a broken top in a column "
        "'broken'.",
        both,
    )

    # Without a height, only the tallest and the shortest likely tree can be ruled on.
    tallest = np.where(np.isnan(height), np.minimum(_SLENDER * dbh + 10, TALLEST), height)
    largest = math.pi / 4 * (dbh + SAPLING_ALLOWANCE) ** 2 * tallest
    smallest = math.pi / 4 * dbh**2 * np.where(np.isnan(height), _STOUT * dbh, height)
    is_large = dbh > _MERCHANTABLE
    for name, values, (least, most), words in (
        ("volume", volume, _SHARES_OF_CYLINDER, "a cylinder of the tree's dbh and height holds"),
        ("biomass", biomass, _DENSITIES_OF_CYLINDER, "a tree of that size can weigh"),
    ):
        remedy, shown = "Check its unit and its decimal point, and the dbh.", (name, *both)
        yield values > most * largest, f"the {name} is more than {words}. {remedy}", shown
        too_little = is_large & (values > 0) & (values < least * smallest)
        yield too_little, f"the {name} is far less than {words}. {remedy}", shown


def _stands_apart(values: Array, gap: float) -> Array:
    """The few largest values, if they are ``gap`` times the next."""
    known = np.sort(values[np.isfinite(values)])
    if len(known) < _LEAST_TO_COMPARE:
        return np.zeros(len(values), dtype=bool)
    top = known[-2 - int(_MOST_APART * len(known)) :]
    above_gaps = top[1:][top[1:] > gap * top[:-1]]
    return values >= above_gaps.min(initial=np.inf)


def _is_thick_alone(dbh: Array, height: Array) -> Array:
    """Far thicker than the rest, and either no taller for it or of unknown height."""
    apart = _stands_apart(dbh, _GAP_WITH_HEIGHT)
    others = height[~apart & np.isfinite(height)]
    no_taller = height <= others.max(initial=0)
    without_height = np.isnan(height) & _stands_apart(dbh, _GAP_ALONE)
    return without_height | (apart & no_taller & (height < _STOUT * dbh))


def _is_short_alone(dbh: Array, height: Array) -> Array:
    """Stout, and far shorter than is usual for the trees nearest to it in dbh."""
    known = np.flatnonzero(np.isfinite(dbh) & np.isfinite(height))
    short = np.zeros(len(dbh), dtype=bool)
    if len(known) >= _LEAST_TO_COMPARE:
        classes = min(len(known) // _LEAST_TO_COMPARE, 20)
        for alike in np.array_split(known[np.argsort(dbh[known])], classes):
            short[alike] = _FAR_SHORTER * height[alike] < np.median(height[alike])
    return short & (height < _SQUAT * dbh)
