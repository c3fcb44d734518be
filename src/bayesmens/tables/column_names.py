"""Check a ``columns=`` dict, which several models may share, against one model and its tables."""

import re
from collections.abc import Collection, Mapping, Sequence

from bayesmens.errors import DataError, listing, suggestion, warn
from bayesmens.tables.cells import plain_name
from bayesmens.tables.table import Table

# Names that a shared dict may hold for some other model. They are never taken for misspellings.
USUAL_NAMES = frozenset(
    """
    age area basal_area base biomass block broken cluster count d93 date dbh density diameter
    diameter_inside_bark disc_dry disc_fresh dmin domain dominant_height dry_weight expansion
    fresh_weight girth height length lower measured middle planted plot removed_basal_area
    removed_stems section_height site site_index site_index_sd size species stand stem stems stratum
    subplot top tree upper visit volume weight year
    """.split()  # noqa: SIM905
)
# A model that reads these is not stopped by their absence: the entry may be for another's table.
_CHANGE_A_TALLY = ("count", "broken")
_LONG_NAME = 8  # letters, from which two slips still leave a name recognisable


def check_column_names(
    columns: Mapping[str, str],
    tables: Sequence[Table],
    known: Collection[str],
    optional: Collection[str] = (),
) -> None:
    """Refuse an entry that would leave the wrong column, or none, to be read without a word.

    ``known`` are the names that the model may read, and ``optional`` those that it can do without.
    """
    unmapped = [name for name in known if name not in columns]
    for ours, theirs in columns.items():
        is_present = any(table.holds(ours) for table in tables)
        if ours in optional and not is_present:
            headers = [header for table in tables for header in table.headers]
            raise DataError(
                f"columns= names {theirs!r} for {ours!r}, but there is no column "
                f"{theirs!r}.{suggestion(theirs, headers)}"
            )
        if ours in _CHANGE_A_TALLY and ours in known and not is_present:
            warn(f"columns= names {theirs!r} for {ours!r}, but there is no column {theirs!r}.")
        if ours in known or ours in USUAL_NAMES:
            continue
        if meant := [name for name in unmapped if _is_misspelling(str(ours), name)]:
            meant.sort(key=lambda name: _slips(str(ours), name))
            raise DataError(f"columns= has the unknown name {ours!r}. Did you mean {meant[0]!r}?")
        if is_present and any(table.holds(name) for table in tables for name in unmapped):
            warn(
                f"Column {theirs!r} is not read: columns= calls it {ours!r}, and this model's "
                f"names are {listing(known, 20)}."
            )


def _is_misspelling(given: str, name: str) -> bool:
    given, name = plain_name(given), plain_name(name)
    if given == name:
        return True
    # x and y, or grade_1 and grade_2, are different columns.
    if max(len(given), len(name)) < 2 or re.sub(r"_?\d", "", given) == re.sub(r"_?\d", "", name):
        return False
    is_qualified = given.startswith(f"{name}_") or given.endswith(f"_{name}")
    return not is_qualified and _slips(given, name) <= (2 if len(name) >= _LONG_NAME else 1)


def _slips(first: str, second: str) -> int:
    """The letters to add, drop, change or swap to turn one word into the other."""
    rows = [list(range(len(second) + 1))]
    for i, letter in enumerate(first, 1):
        row = [i]
        for j, other in enumerate(second, 1):
            least = min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (letter != other))
            if i > 1 and j > 1 and letter == second[j - 2] and first[i - 2] == other:
                least = min(least, rows[-2][j - 2] + 1)
            row.append(least)
        rows.append(row)
    return rows[-1][-1]
