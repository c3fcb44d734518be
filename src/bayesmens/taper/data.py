"""From a table of sections to checked arrays."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.grouping import GroupFactor, group_factors
from bayesmens.tables.sizes import SAPLING_ALLOWANCE, warn_of_impossible_sizes
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_columns import read_broken
from bayesmens.tables.tree_status import warn_of_dead_trees, without_excluded
from bayesmens.tables.units import in_si
from bayesmens.taper.description import Bark, TaperDescription

_ROUNDING = 1e-9
_TIP_BEGINS = 0.8  # of the height; only above it can a diameter be zero
_MOST_WIDENING = 0.25  # of the dbh, from one section to the next
_MOST_SWELL = 4  # times the dbh
_NEAR_BREAST_HEIGHT = 0.35  # metres
# The typical section at breast height, over the dbh.
_UNDER_BARK_BELOW, _BELIEVABLE_RATIOS = 0.98, (0.5, 1.15)
_MOST_STEM_GAP = 1.3  # the factor by which one stem's ratio may differ from that


@dataclass(frozen=True, eq=False)
class Sections:
    """Checked sections, in the table's order.

    Attributes
    ----------
    stem
        Each section's stem, numbered from 0. A stem is a ``tree`` label within its groups.
    labels, first
        Each stem's name, and the position of its first row.
    bark
        "over" or "under": as the model says, or else as the sections show.
    """

    table: Table
    factors: tuple[GroupFactor, ...]
    stem: Array
    labels: tuple[str, ...]
    first: Array
    dbh: Array
    height: Array
    level: Array
    diameter: Array
    bark: Bark

    @property
    def relative_height(self) -> Array:
        return np.minimum(self.level / self.height, 1)

    def by_stem(self) -> list[Array]:
        """The positions of each stem's sections, from the ground up."""
        order = np.lexsort((self.level, self.stem))
        return np.split(order, np.cumsum(np.bincount(self.stem))[:-1])


def read_sections(model: TaperDescription, table: Table) -> Sections:
    """Refuse what no stem can be, and warn of what few are."""
    sections = checked_sections(model, table)
    table, first, stems = sections.table, sections.first, sections.by_stem()
    warn_of_dead_trees(table, model.exclude)
    if "broken" not in (model.exclude or ()):
        warn_of_broken_tops(table)
    sizes = {"dbh": sections.dbh[first], "height": sections.height[first]}
    warn_of_impossible_sizes(table, model.units, **sizes, rows=first)
    ratio = sections.diameter / sections.dbh
    bark = _bark(model, sections.level, ratio, stems, sections.labels)
    _warn_of_widening(table, ratio, stems)
    _warn_of_vast_butts(model, sections, stems)
    _warn_of_short_reach(sections.relative_height, stems)
    return replace(sections, bark=bark)


def checked_sections(model: TaperDescription, table: Table) -> Sections:
    """The refusals alone, with ``bark`` as the model has it."""
    table = without_excluded(table, model.exclude)
    factors = group_factors(model.group, table)
    stem, labels = stems_of(table, factors)
    first = np.unique(stem, return_index=True)[1]
    dbh, height = (table.numbers(name, positive=True) for name in ("dbh", "height"))
    level, diameter = (table.numbers(n, non_negative=True) for n in ("section_height", "diameter"))
    for name, values in (("dbh", dbh), ("height", height)):
        refuse_varying(table, name, ~np.isclose(values, values[first][stem]), stem, labels)
    repeated = pd.DataFrame({"stem": stem, "level": level}).duplicated().to_numpy()
    if repeated.any():
        raise DataError(
            f"Tree {_named(labels, stem[repeated])} has two sections at one height, in "
            f"{table.where(repeated)}. Two stems may share that label; if one stem was measured "
            "twice there, give the mean."
        )
    table.refuse(
        level > height * (1 + _ROUNDING), "section_height", "is above the tip, the tree's height,"
    )
    refuse_short_trees(model, table, height)
    table.refuse(
        (diameter == 0) & (level < _TIP_BEGINS * height), "diameter", "is zero far below the tip"
    )
    bark = model.bark or "over"
    return Sections(table, factors, stem, labels, first, dbh, height, level, diameter, bark)


def stems_of(table: Table, factors: tuple[GroupFactor, ...]) -> tuple[Array, tuple[str, ...]]:
    """Each row's stem number, and the stems' names. Labels may start again in each group."""
    columns = dict.fromkeys(column for factor in factors for column in factor.columns)
    own = table.groups("tree")
    within = pd.factorize(GroupFactor((*columns, "tree")).labels(table))
    return own if len(own[1]) == len(within[1]) else (within[0], tuple(within[1]))


def refuse_varying(
    table: Table, column: str, differs: Array, stem: Array, labels: tuple[str, ...]
) -> None:
    """Refuse a column of the tree that ``differs`` from the first row of its stem."""
    if differs.any():
        raise DataError(
            f"Tree {_named(labels, stem[differs])} has more than one {column}: see "
            f"{table.where(differs)}. Two stems may share that label, or a value is mistyped. "
            "If labels start again in each plot, name the plot in group=."
        )


def refuse_short_trees(model: TaperDescription, table: Table, height: Array) -> None:
    """A tree that does not reach breast height has no dbh."""
    limit = f"{model.dbh_level:g} {model.unit('height')}"
    table.refuse(height <= model.dbh_level, "height", f"is not above breast height, {limit},")


def warn_of_broken_tops(table: Table) -> None:
    """A profile runs up to the tip, which a broken stem has lost."""
    remedy = (
        "Each is taken as a whole stem that tapers to its height. Give the height that it had, "
        "or leave it out with exclude=, by that column."
    )
    table.warn_of(read_broken(table), "broken", "marks broken tops", remedy)


def _named(labels: tuple[str, ...], stems: Array) -> str:
    return listing([repr(labels[k]) for k in np.unique(stems)], 5)


def _bark(
    model: TaperDescription, level: Array, ratio: Array, stems: list[Array], labels: tuple[str, ...]
) -> Bark:
    """Whether the sections are over or under bark, by how they meet the dbh."""
    at_dbh = np.array(
        [np.interp(model.dbh_level, level[rows], ratio[rows], np.nan, np.nan) for rows in stems]
    )
    gaps = np.array([np.abs(level[rows] - model.dbh_level).min() for rows in stems])
    is_near = np.isfinite(at_dbh) & (gaps <= model.from_metres(_NEAR_BREAST_HEIGHT))
    judged = is_near if is_near.any() else np.isfinite(at_dbh)
    if not judged.any():
        if model.bark is None:
            warn(
                "No stem has sections both below and above breast height, so they do not show "
                "which side of the bark they are on. They are taken as over bark: say bark=."
            )
        return model.bark or "over"
    typical = float(np.median(at_dbh[judged]))
    found = f"At breast height the typical section is {typical:.3g} times its tree's dbh"
    if not _BELIEVABLE_RATIOS[0] < typical < _BELIEVABLE_RATIOS[1]:
        raise DataError(
            f"{found}. Both must be diameters, in one unit, and section_height must be in the "
            "unit of height."
        )
    odd = np.isfinite(at_dbh) & (
        (at_dbh > typical * _MOST_STEM_GAP) | (at_dbh < typical / _MOST_STEM_GAP)
    )
    if odd.any():
        warn(f"The dbh of tree {_named(labels, np.flatnonzero(odd))} is far from its sections.")
    shown: Bark = "under" if typical < _UNDER_BARK_BELOW else "over"
    if model.bark is None and not is_near.any():
        warn(f"{found}, so they are taken as {shown} bark. None is near it: say bark= to be sure.")
    if model.bark == "over" and shown == "under":
        warn(f"{found}, as if under bark. With bark='over' every stem is forced through its dbh.")
    return model.bark or shown


def _warn_of_widening(table: Table, ratio: Array, stems: list[Array]) -> None:
    widens = np.concatenate([rows[1:][np.diff(ratio[rows]) > _MOST_WIDENING] for rows in stems])
    if len(widens):
        warn(
            f"The stem widens upwards by over {_MOST_WIDENING:.0%} of its dbh at "
            f"{table.where(np.sort(widens))}. Check those sections, and the ones below them."
        )


def _warn_of_vast_butts(model: TaperDescription, sections: Sections, stems: list[Array]) -> None:
    """No section lies below a stem's lowest, so a slip in it shows as no widening."""
    most = _MOST_SWELL * (sections.dbh + SAPLING_ALLOWANCE / in_si(model.units, "dbh"))
    is_lowest = np.isin(np.arange(len(most)), [rows[0] for rows in stems])
    sections.table.warn_of(
        is_lowest & (sections.diameter > most),
        "diameter",
        f"is over {_MOST_SWELL} times the dbh",
        "Check its unit and its decimal point.",
    )


def _warn_of_short_reach(z: Array, stems: list[Array]) -> None:
    reach = np.quantile([z[rows[-1]] for rows in stems], 0.75)
    if reach < 0.6:
        warn(
            f"Most stems are measured only up to {reach:.0%} of their height. The profile above "
            "that is a guess from the equation's form, which the intervals do not allow for."
        )
