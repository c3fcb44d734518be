"""Grouping factors: the ``group=`` option, each row's label, and an unseen group's effects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.codec import stored
from bayesmens.inference.run import stream
from bayesmens.tables.table import Array, Table

# A column, or a list of crossed ones. "stand/plot" is plots within stands, and the stands too.
type GroupLike = str | Sequence[str] | None


def checked_group(group: object) -> str | tuple[str, ...] | None:
    """The option as a frozen model keeps it: a list of one is that one."""
    if group is None or (isinstance(group, str) and group):
        return group
    names = tuple(group) if isinstance(group, list | tuple) else ()
    if not names or not all(isinstance(name, str) and name for name in names):
        raise DataError(
            "group must name a column, a list of crossed ones, or nested ones as in "
            f"'stand/plot', not {group!r}."
        )
    if len(set(names)) < len(names):
        raise DataError(f"group names a column twice: {list(names)}.")
    return names if len(names) > 1 else names[0]


def group_entries(group: GroupLike) -> tuple[str, ...]:
    """The option as a list, in which nested columns are one entry."""
    return (group,) if isinstance(group, str) else tuple(group or ())


def group_columns(group: GroupLike) -> list[str]:
    """Every column that the option may name. One with a slash may be a column itself."""
    entries = group_entries(group)
    return list(dict.fromkeys([*(part for e in entries for part in _parts(e)), *entries]))


@stored("grouping_factor")
@dataclass(frozen=True)
class GroupFactor:
    """One way in which rows are grouped: by the last of ``columns``, within those before it."""

    columns: tuple[str, ...]

    @property
    def name(self) -> str:
        """What rows of a summary call it."""
        return self.columns[-1]

    def labels(self, table: Table) -> Array:
        """Each row's group. A nested one has its parents' labels in front, as in "north/7"."""
        return self.joined([table.labels(column) for column in self.columns])

    def joined(self, parts: Sequence[Array]) -> Array:
        """The `labels`, from those in each of the columns."""
        if len(parts) == 1:
            return parts[0]
        # A slash inside a label is doubled, so that no two groups get one name.
        escaped = ([label.replace("/", "//") for label in part] for part in parts)
        return np.array(list(map("/".join, zip(*escaped, strict=True))), dtype=object)

    def groups(self, table: Table) -> tuple[Array, tuple[str, ...]]:
        """Each row's group number, and the labels in order of appearance. Pooling needs two."""
        codes, labels = pd.factorize(self.labels(table))
        if len(labels) < 2:
            raise DataError(f"Column {self.name!r} has one group, and pooling needs at least two.")
        return codes, tuple(labels)


def group_factors(group: GroupLike, *tables: Table) -> tuple[GroupFactor, ...]:
    """The factors that the option stands for, outer ones first.

    A name with a slash is one column if one of the ``tables`` has it, and is otherwise nested.
    """
    found: dict[GroupFactor, None] = {}
    for entry in group_entries(group):
        parts = [entry] if any(table.holds(entry) for table in tables) else _parts(entry)
        for depth in range(1, len(parts) + 1):
            found[GroupFactor(tuple(parts[:depth]))] = None
    names = [factor.name for factor in found]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise DataError(f"group has {listing(repeated)} in two places. Name each column once.")
    return tuple(found)


def unseen_effects(label: str, sds: Array, seed: int, *purpose: str) -> Array:
    """The effects of a group that the fit has not seen: a draw from N(0, sds²) for each sample.

    It follows from the seed and the label alone, so all the group's rows share it, in whichever
    block or process they are predicted. ``purpose`` keeps factors and equations independent.
    """
    rng = stream(seed, "unseen group", *purpose, *label.encode())
    return sds * rng.standard_normal(sds.shape)


def warn_of_near_misses(labels: Array, fitted: Array) -> None:
    """Warn of an unseen group that is a fitted one but for letter case or leading zeros."""
    known = set(map(str, fitted))
    by_spelling = {label.casefold().lstrip("0"): label for label in known}
    known.add("")  # no label at all is no misspelling of "0"
    pairs = [
        f"{label!r} for {near!r}"
        for label in dict.fromkeys(labels)
        if label not in known and (near := by_spelling.get(label.casefold().lstrip("0")))
    ]
    if pairs:
        warn(
            f"These are predicted as groups that the fit has not seen, but may be misspelt: "
            f"{listing(pairs)}."
        )


def _parts(entry: str) -> list[str]:
    return [part.strip() for part in entry.split("/")]
