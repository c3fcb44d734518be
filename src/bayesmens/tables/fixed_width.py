"""The headerless files of SAMPLE, TREEVOL and TREEBIOM (Jayaraman 1996)."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

from bayesmens.errors import DataError, check_choice
from bayesmens.tables.cells import is_number
from bayesmens.tables.grid import Origin, Row

_COUNT, _MEASURE, _TREE = 6, 9, 10  # the widths of the formats 6.0, 9.2 and 10.3

# Each layout's fields and their widths, in full and as written when some were not measured.
_LAYOUTS: dict[str, tuple[dict[str, int], ...]] = {
    "sample": (),
    "treevol_billets": tuple(
        {"tree": _COUNT, "billet": _COUNT} | dict.fromkeys((*girths, "length"), _MEASURE)
        for girths in (("base", "middle", "top"), ("middle",))
    ),
    "treevol_trees": (
        dict.fromkeys(("dbh", "height", "volume"), _TREE),
        dict.fromkeys(("dbh", "volume"), _TREE),
    ),
    "treebiom_discs": (
        {"tree": _COUNT, "disc": _COUNT, "disc_fresh": _MEASURE, "disc_dry": _MEASURE},
    ),
    "treebiom_trees": (
        dict.fromkeys(("dbh", "height", "dry_weight"), _TREE),
        dict.fromkeys(("dbh", "dry_weight"), _TREE),
    ),
}


def split_fixed(
    text: str, origin: Origin, layout: str, names: Sequence[str] | None
) -> tuple[list[str], Iterator[Row]]:
    """The fields' names, and the rows cut by position: full fields have no space between them."""
    check_choice("layout", layout, _LAYOUTS)
    lines = [line.rstrip() for line in text.split("\n")]
    longest = max(map(len, lines))
    if not longest:
        raise DataError(f"{origin.name} is empty.")
    if layout == "sample" and not names:
        raise DataError(
            "The columns of a SAMPLE file depend on its scheme: give names=[...], one for each "
            f"of the {-(-longest // _MEASURE)} fields of {origin.name}."
        )
    choices = _LAYOUTS[layout] or (dict.fromkeys(names or (), _MEASURE),)
    fields = next((choice for choice in choices if sum(choice.values()) == longest), None)
    if fields is None:
        expected = " or ".join(str(sum(choice.values())) for choice in choices)
        where = origin.at([*map(len, lines)].index(longest) + 1)
        raise DataError(f"The layout {layout} has {expected} characters; {where} has {longest}.")
    if names and len(names) != len(fields):
        raise DataError(f"{origin.name} has {len(fields)} fields, but {len(names)} names.")
    rows = _rows(lines, list(fields.values()), origin)
    return list(names or fields), map(_length_in_metres, rows) if "length" in fields else rows


def _length_in_metres(row: Row) -> Row:
    """TREEVOL has a billet's length in cm, where `billet_volumes` takes the unit of height."""
    number, (*others, length) = row
    return number, [*others, length and f"{length}e-2"]


def _rows(lines: list[str], widths: list[int], origin: Origin) -> Iterator[Row]:
    spans = list(pairwise([0, *accumulate(widths)]))
    for number, line in enumerate(lines, 1):
        cells = [line[left:right].strip() for left, right in spans]
        for cell, (left, right) in zip(cells, spans, strict=True):
            if cell and (not is_number(cell) or " " in cell or not line[right - 1 : right].strip()):
                raise DataError(
                    f"Characters {left + 1} to {right} in {origin.at(number)} should be one "
                    f"right-aligned number, not {line[left:right]!r}."
                )
            # FORTRAN reads 1250 in the format 9.2 as 12.50, and other languages as 1250.
            if cell.strip("0") and "." not in cell and right - left != _COUNT:
                raise DataError(
                    f"{cell} in {origin.at(number)} has no decimal point, so its size is unclear."
                )
        yield number, cells
