"""From a grid of cells to the table in it: past titles and units, and short of totals and notes."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import batched, zip_longest
from statistics import median_high

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing, warn
from bayesmens.tables.cells import Column, is_known_name, is_number, is_word
from bayesmens.tables.decoding import MOST_CELLS

# A row of a file: its line number, and its cells.
type Row = tuple[int, Sequence[str]]
# Many rows: their line numbers, and their columns.
type Block = tuple[Sequence[int], Sequence[Sequence[str]]]

SAMPLE_ROWS = 200
BLOCK_ROWS = 10_000
_MOST_SUMMARY_ROWS = 4
_UNIT = r"([mcd]?m|in|inch|inches|ft|feet|k?g|mg|t|lbs?|ha|ac|acres?|yrs?|years?|n|%|stems|trees)"
_UNITS = re.compile(rf"[(\[].*[)\]]|(cu\.? ?|sq\.? ?)?{_UNIT}\^?[23²³]?( ?/ ?{_UNIT}[23²³]?)?")
_RULE = re.compile(r":?[-–—=_]+:?")
_TOTAL = r"(grand |sub-? ?)?(totals?|totale|totaal|totalt|sum|summe|summa|suma|soma|somme|gesamt)"
_SUMMARY = re.compile(rf"({_TOTAL}|mean|average|avg|mittelwert|moyenne|média|media)\W*")


@dataclass(frozen=True)
class Origin:
    """Where a table came from, for messages: ``word`` is "line", or "row" in a workbook."""

    name: str
    word: str = "line"

    def at(self, *numbers: int) -> str:
        """Such as "lines 4, 9 of trees.csv"."""
        return f"{self.word}{'s' * (len(numbers) > 1)} {listing(numbers)} of {self.name}"


def in_blocks(rows: Iterable[Row]) -> Iterator[Block]:
    """Rows turned into columns, a few thousand at a time."""
    for batch in batched(rows, BLOCK_ROWS):
        yield [row[0] for row in batch], list(zip_longest(*(row[1] for row in batch), fillvalue=""))


def as_grid(blocks: Iterable[Block], origin: Origin) -> pd.DataFrame:
    """The rows that are not empty as trimmed text, indexed by line, with numbered columns."""
    parts, count, width = [], 0, 0
    for lines, columns in blocks:
        count, width = count + len(lines), max(width, len(columns))
        if count * width > MOST_CELLS:
            raise DataError(f"{origin.name} is too large: the limit is {MOST_CELLS:,} cells.")
        filled = {
            i: pd.Series(column, dtype="str").str.strip()
            for i, column in enumerate(columns)
            if any(column)
        }
        if filled:
            parts.append(pd.DataFrame(filled).set_axis(lines))
    if not parts:
        raise DataError(f"{origin.name} is empty.")
    grid = pd.concat(parts).fillna("").astype("str").sort_index(axis=1)
    grid = grid[(grid != "").any(axis=1)]
    if grid.empty:
        raise DataError(f"{origin.name} is empty.")
    return grid


def first_rows(grid: pd.DataFrame) -> list[Row]:
    """Enough of a grid to find its header in."""
    start = grid.iloc[:SAMPLE_ROWS]
    return list(zip(start.index, start.to_numpy(object).tolist(), strict=True))


def find_header(rows: Sequence[Row]) -> int | None:
    """The position of the column names among rows that are not empty; None if there are none."""
    filled = [[cell for cell in cells if cell] for _, cells in rows]
    usual = median_high(map(len, filled[len(rows) // 2 :]))
    words = [sum(map(is_word, cells)) for cells in filled]
    ranks: dict[int, tuple[int, ...]] = {}
    for i, cells in enumerate(filled):
        if len(cells) <= usual / 2:
            continue
        next_line = rows[i + 1][0] if i + 1 < len(rows) else None
        ranks[i] = (
            min(words[i], usual),
            sum(map(is_known_name, cells)),
            not cells[0].startswith("#"),
            len(cells) >= usual,
            next_line == rows[i][0] + 1,  # a title stands apart from the table
            -i,
        )
        numbers = sum(map(is_number, cells))
        if numbers > words[i] or (numbers and words[i] < max(ranks.values())[0] == usual):
            break  # the data have begun
    best = max(ranks, key=lambda i: ranks[i])
    like_data = any(map(is_number, filled[best])) and words[best] <= max(
        words[best + 1 : best + 2], default=0
    )
    return None if not words[best] or (like_data and not ranks[best][1]) else best


def under_header(grid: pd.DataFrame, line: int) -> tuple[list[str], pd.DataFrame]:
    """The names on ``line``, and the data below them."""
    header, body = grid.loc[line], grid[grid.index > line]
    used = (header != "") | (body != "").any()
    header, body = header[used], body.loc[:, used]
    body = body[(body != header).any(axis=1)]  # files joined end to end repeat their header
    while len(body) > 1 and _is_units(list(body.iloc[0]), list(body.iloc[1])):
        body = body.iloc[1:]
    names = [" ".join(name.removeprefix("# ").split()) for name in header]
    return [name or f"Unnamed: {i}" for i, name in zip(header.index, names, strict=True)], body


def without_notes(body: pd.DataFrame) -> pd.DataFrame:
    """Drop comments, and the notes that stand apart below the data."""
    if body.empty:
        return body
    first, alone = body.iloc[:, 0], (body.iloc[:, 1:] == "").all(axis=1)
    keep = ~(alone & first.str.match("# |```")).to_numpy()
    if body.shape[1] > 1 and alone.iloc[-1]:
        prose = (alone & first.str.contains(r"\S \S+ \S|: ")).to_numpy() | ~keep
        end = len(body) - int(np.argmin(prose[::-1]))
        gaps = np.flatnonzero(np.diff(body.index[end - 1 :]) > 1)
        if len(gaps):
            keep[end + gaps[0] :] = False
    return body[keep]


def without_totals(body: pd.DataFrame, origin: Origin) -> pd.DataFrame:
    """Drop, with a warning, the last rows if they are the sums or means of the others."""
    end = len(body)
    while end > max(2, len(body) - _MOST_SUMMARY_ROWS):
        label = _summary_label(body.iloc[end - 1])
        if not label or (body == label).any(axis=1).sum() > 1:
            break
        end -= 1
    if end == len(body) and end > 2 and _sums_up(body.iloc[:-1], body.iloc[-1], labelled=False):
        end -= 1
    data = body.iloc[:end]
    labelled = pd.Series(False, data.index)
    for _, cells in data.items():
        labelled |= cells.str.fullmatch(rf"{_TOTAL}(\W.*)?", case=False)
    if labelled.any():
        lines = body.index[end:].union(data.index[labelled])
        warn(f"Read as data, though labelled as totals: {origin.at(*lines)}.")
        return body
    for line, row in body.iloc[end:].iterrows():
        if (label := _summary_label(row)) and not _sums_up(data, row, labelled=True):
            raise DataError(
                f"{label!r} in {origin.at(line)} looks like a row of totals, but does not match "
                "the rows above. Delete that row, or rename it if it is data."
            )
    if end < len(body):
        warn(f"Left out the totals in {origin.at(*body.index[end:])}.")
    return data


def _is_units(cells: list[str], below: list[str]) -> bool:
    def fits(cell: str, value: str) -> bool:
        unit = _UNITS.fullmatch(cell.casefold()) and not is_word(value)
        return bool(not cell or unit or _RULE.fullmatch(cell) or cell[0] in "([")

    if len(cells) == 1 and _RULE.fullmatch(cells[0]):
        return False  # a missing value
    if cells[0].casefold() in ("unit", "units"):
        return not any(map(is_number, cells))
    return all(map(fits, cells, below))


def _summary_label(row: pd.Series) -> str | None:
    first = next(cell for cell in row if cell)
    return first if _SUMMARY.fullmatch(first.casefold()) else None


def _sums_up(data: pd.DataFrame, row: pd.Series, *, labelled: bool) -> bool:
    """Whether a row's numbers are the sums of their columns; with a label, one sum or mean does."""
    if not labelled and any(map(is_word, row)):
        return False
    terms = 0
    for key in row.index[row.map(is_number).to_numpy(bool)]:
        column = Column(pd.concat([data[key], pd.Series([row[key]], dtype="str")]))
        evidence = column.evidence()
        values, _ = column.numbers("," if evidence[","] > evidence["."] else ".")
        stated, above = values[-1], values[:-1][np.isfinite(values[:-1])]
        if not len(above):
            continue
        fraction = re.search(r"[.,]([0-9]+)$", row[key])
        rounding = 0.51 * 10.0 ** -len(fraction[1] if fraction else "") + 1e-9 * abs(stated)
        if labelled and min(abs(stated - above.sum()), abs(stated - above.mean())) <= rounding:
            return True
        if not labelled and not abs(stated - above.sum()) <= rounding:
            return False
        terms += int(np.count_nonzero(above))
    # Among a few values, one can equal the sum of the others by chance.
    return not terms if labelled else terms >= 8
