"""R's `write.table` begins each row with its name, and gives that column no header."""

from collections.abc import Iterable, Iterator, Sequence

from bayesmens.errors import DataError, warn
from bayesmens.tables.cells import is_known_name, is_label_name, is_number, is_word
from bayesmens.tables.grid import Origin, Row


def has_row_names(
    sample: Sequence[Row], lines: Sequence[str], separator: str, origin: Origin
) -> bool:
    """Whether the rows below the header, which is first in ``sample``, begin with R's names.

    A header that lacks its last name looks much the same, so unquoted names draw a warning.
    """
    (_, header), *rows = sample
    if not rows or any(len(cells) != len(header) + 1 for _, cells in rows):
        return False
    names = [cells[0] for _, cells in rows]
    if len(set(names)) < len(names) or not all(names) or not any(cells[-1] for _, cells in rows):
        return False
    texts = [lines[number - 1] for number, _ in rows]
    has_bare_numbers = any(is_number(part) for text in texts for part in text.split(separator))
    is_quoted = all(lines[number - 1].startswith('"') for number, _ in sample)
    if is_quoted and has_bare_numbers:
        return True
    if separator == " " and names == [str(i + 1) for i in range(len(names))]:
        return True
    if not all(map(str.isdecimal, names)) or len(rows) < 3 or not _suits(header, rows):
        return False
    if separator == "," and not any("." in text for text in texts):
        return False  # the spare field may be the fraction after a decimal comma
    warn(
        f"Every row of {origin.name} has one field more than the header, so the first is taken for "
        "R's row names and left out. If it is data, give every column a name."
    )
    return True


def without_row_names(header: Row, rows: Iterable[Row], origin: Origin) -> Iterator[Row]:
    """The header and the rows, without row numbers. Names in words stay, as an unnamed column."""
    line, names = header
    rows = [row for row in rows if any(row[1])]
    for number, cells in rows:
        if len(cells) != len(names) + 1:
            raise DataError(
                f"There are {len(cells)} fields in {origin.at(number)}, but {len(names)} columns "
                "and a row name."
            )
    if all(cells[0].strip().isdecimal() for _, cells in rows):
        return iter([header, *((number, cells[1:]) for number, cells in rows)])
    return iter([(line, ["", *names]), *rows])


def _suits(header: Sequence[str], rows: Sequence[Row]) -> bool:
    """Whether the usual names stand over cells of their kind, once the first field is gone."""
    for i, name in enumerate(header, 1):
        column = [cells[i] for _, cells in rows]
        if is_label_name(name):
            if any(is_number(cell) and not cell.isdecimal() for cell in column):
                return False
        elif is_known_name(name) and any(map(is_word, column)):
            return False
    return True
