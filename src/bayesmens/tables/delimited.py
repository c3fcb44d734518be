"""Split text into cells at commas, semicolons, tabs, bars or runs of spaces."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from bayesmens.errors import DataError
from bayesmens.tables.cells import is_number, is_word
from bayesmens.tables.grid import (
    BLOCK_ROWS,
    SAMPLE_ROWS,
    Block,
    Origin,
    Row,
    check_cells,
    in_blocks,
)
from bayesmens.tables.headers import find_header, no_header, row_above
from bayesmens.tables.row_names import has_row_names, without_row_names

SEPARATORS = ("\t", ";", "|", ",", " ")
_ONE_COLUMN = "\x1f"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_SPACED_CELL = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


class Split(NamedTuple):
    """The rows from the header on; the header's line, if there is one; and the cells above it."""

    blocks: Iterator[Block]
    separator: str
    header: int | None = None
    above: Sequence[str] = ()


def split_text(
    text: str, origin: Origin, separator: str | None, header: int | None, width: int | None
) -> Split:
    """Cut a text into cells. ``width`` is the number of columns of a file that has no header."""
    check_cells(max(map(text.count, "\t;|,")) + text.count("\n"), origin)
    lines = text.split("\n")
    if declared := _DECLARED.fullmatch(lines[0].strip(" ")):
        separator, lines[0] = separator or declared[1], ""
    start = 0 if header is None else header - 1
    if not any(line.strip() for line in lines[start:]):
        below = f" from line {header} on" if start else ""
        raise DataError(f"{origin.name} is empty{below}.")
    given = header is not None or width is not None
    separator = separator or _likeliest_separator(lines, start, given, width)
    if width is not None:
        check_cells(width * (len(lines) - lines.count("")), origin)
        return Split(_blocks(lines, start, separator, origin, width), separator)
    sample = _sample(lines, start, separator)
    position = 0 if given else find_header(sample) if sample else None
    if position is None or not sample:
        raise no_header(origin)
    if not given and not re.search(r"[^\W\d]", "".join(sample[position][1])):
        raise no_header(origin)
    header, names = sample[position]
    check_cells(len(names) * (len(lines) - lines.count("") - position), origin)
    if has_row_names(sample[position:], lines, separator, origin):
        rows = _rows(lines, sample[position + 1][0] - 1, separator)
        return Split(
            in_blocks(without_row_names(sample[position], rows, origin)), separator, header
        )
    blocks = _blocks(lines, header - 1, separator, origin, len(names))
    return Split(blocks, separator, header, row_above(sample, position) if separator != " " else ())


def _rows(lines: Sequence[str], start: int, separator: str) -> Iterator[Row]:
    if separator == " ":
        for number, line in enumerate(islice(lines, start, None), start + 1):
            text = line.removeprefix("# ")
            yield number, [quoted or bare for quoted, bare in _SPACED_CELL.findall(text)]
        return
    ended = (line + "\n" for line in islice(lines, start, None))
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    number = start + 1
    try:
        for cells in reader:
            yield number, cells
            number = start + reader.line_num + 1
    except csv.Error:  # a cell beyond the reader's limit: the rest of the file, inside a quote
        yield number, ["\n".join(lines[number - 1 :])]


def _sample(lines: Sequence[str], start: int, separator: str) -> list[Row]:
    rows = ((n, [cell.strip() for cell in cells]) for n, cells in _rows(lines, start, separator))
    return list(islice((row for row in rows if any(row[1])), SAMPLE_ROWS))


def _likeliest_separator(lines: Sequence[str], start: int, given: bool, width: int | None) -> str:
    """The separator under which most rows line up with a header, and most cells are numbers."""
    tables: dict[str, list[Row]] = {}
    for separator in SEPARATORS if width != 1 else ():
        sample = _sample(lines, start, separator)
        position = 0 if given or not sample else find_header(sample)
        rows = sample[position or 0 :]
        split = [cells for _, cells in rows if len(cells) > 1]
        if not rows or len(rows[0][1]) < 2 or len(split) <= len(rows) / 2:
            continue
        if position is None and len(sample[0][1]) == 1:
            continue  # one named column, with decimal commas
        if separator != " " or not position or any(is_number(c) for row in split for c in row):
            tables[separator] = rows
    if not tables:
        return _ONE_COLUMN
    # Titles may line up by chance, so the lines that every reading takes for its table come first.
    shared = max(rows[0][0] for rows in tables.values())

    def score(separator: str) -> tuple[int, ...]:
        rows = tables[separator]
        count = width or len(rows[0][1])
        common = [row for row in rows if row[0] >= shared]
        return *_fit(common, separator, count), *_fit(rows, separator, count)

    return max(tables, key=score)


def _fit(rows: Sequence[Row], separator: str, width: int) -> tuple[int, int, int]:
    """How many rows line up, how many cells are numbers, and how many rows are full."""
    split = [cells for _, cells in rows if len(cells) > 1]
    full = sum(len(cells) == width for cells in split)
    lined_up = full if separator == " " else sum(not any(cells[width:]) for cells in split)
    return lined_up, sum(is_number(cell) for cells in split for cell in cells), full


def _blocks(
    lines: Sequence[str], start: int, separator: str, origin: Origin, width: int
) -> Iterator[Block]:
    if separator == " ":
        yield from in_blocks(_spaced_rows(lines, start, origin, width))
        return
    # Blocks with no quotes and no ragged rows are split in one go, which is several times faster.
    while start + BLOCK_ROWS <= len(lines):
        block = lines[start : start + BLOCK_ROWS]
        joined = separator.join(block)
        if '"' in joined or {line.count(separator) for line in block} != {width - 1}:
            break
        cells = joined.split(separator)
        yield range(start + 1, start + BLOCK_ROWS + 1), [cells[i::width] for i in range(width)]
        start += BLOCK_ROWS
    yield from in_blocks(_checked_rows(lines, start, separator, origin, width))


def _checked_rows(
    lines: Sequence[str], start: int, separator: str, origin: Origin, width: int
) -> Iterator[Row]:
    # A spare comma at the end of a line is harmless, unless it may be a blank last column that a
    # decimal comma has pushed along.
    ends_blank = separator == "," and any(
        line.endswith(",") and line.count(",") == width - 1 and "," in line.strip(",")
        for line in lines[:SAMPLE_ROWS]
    )
    for number, cells in _rows(lines, start, separator):
        if len(cells) != width and lines[number - 1].startswith("# "):
            continue
        if width == 1 and lines[number - 1] == '""':
            cells = ["NA"]  # how a blank is told from an empty line
        if lines[number - 1].count('"') % 2 and _swallows_rows(
            lines, number, cells, separator, width
        ):
            raise DataError(f"A quotation mark opens in {origin.at(number)} and does not close.")
        if len(cells) > width and "".join(cells[width - ends_blank :]).strip():
            hint = ""
            if separator == ",":
                hint = " A decimal comma, or a comma in a label, needs quotes."
            raise DataError(
                f"There are {len(cells)} fields in {origin.at(number)}, but {width} columns.{hint}"
            )
        yield number, cells


def _swallows_rows(
    lines: Sequence[str], number: int, cells: Sequence[str], separator: str, width: int
) -> bool:
    """A quoted cell may hold line breaks, but not the rest of the file, nor rows of the table."""
    broken = [cell for cell in cells if "\n" in cell]
    if not any(cell.count(separator) >= width - 1 or cell.endswith("\n\n") for cell in broken):
        return False
    own = lines[number - 1 : number + sum(cell.count("\n") for cell in cells)]
    try:
        record = (line.rstrip(" ") + "\n" for line in own)
        next(csv.reader(record, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    first, *others = ([cell.strip(' "') for cell in line.split(separator)] for line in own)
    numeric = [i for i, cell in enumerate(first[:width]) if is_number(cell)]

    def is_row(fields: list[str]) -> bool:
        if not numeric:
            return len(fields) == width == len(first)
        if len(fields) <= numeric[-1] or (len(numeric) == 1 and len(fields) < width - 1):
            return False
        words = sum(is_word(fields[i]) for i in numeric)
        return words <= (len(numeric) - 1) / 2 and any(is_number(fields[i]) for i in numeric)

    return any(map(is_row, others))


def _spaced_rows(lines: Sequence[str], start: int, origin: Origin, width: int) -> list[Row]:
    rows = [
        (number, cells)
        for number, cells in _rows(lines, start, " ")
        if cells and (number == start + 1 or not lines[number - 1].startswith(("# ", "```")))
    ]
    odd = [(number, cells) for number, cells in rows if len(cells) != width]
    if not odd:
        return rows
    if all(len(c) == width + 1 and c[0] == str(i) for i, (_, c) in enumerate(rows[1:], 1)):
        return [rows[0], *((number, cells[1:]) for number, cells in rows[1:])]  # R's row names
    if aligned := _aligned_cells([lines[number - 1] for number, _ in rows], width):
        return [(number, cells) for (number, _), cells in zip(rows, aligned, strict=True)]
    number, cells = odd[0]
    raise DataError(
        f"There are {len(cells)} fields in {origin.at(number)}, but {width} columns. Where spaces "
        "separate the columns, write NA for a blank and put quotes round a label with a space."
    )


def _aligned_cells(lines: Sequence[str], width: int) -> list[list[str]] | None:
    """Cut at the gutters that run down the whole page, if they leave ``width`` columns."""
    if any("\t" in line for line in lines):
        return None
    inked = np.zeros(max(map(len, lines)), dtype=bool)
    for line in lines:
        inked[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    spans = np.flatnonzero(np.diff(inked, prepend=False, append=False)).reshape(-1, 2)
    if len(spans) != width:
        return None
    rows = [[line[left:right].strip() for left, right in spans] for line in lines]
    # Short rows under a long header leave gutters by chance, and a column with nothing in it.
    return rows if all(map(any, zip(*rows[1:], strict=True))) else None
