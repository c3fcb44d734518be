"""A file's cells as a grid of text, and the notes that are no part of its table."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import batched, zip_longest

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing, plural
from bayesmens.tables.decoding import MOST_CELLS

# A row of a file: its line number, and its cells.
type Row = tuple[int, Sequence[str]]
# Many rows: their line numbers, and their columns.
type Block = tuple[Sequence[int], Sequence[Sequence[str]]]

SAMPLE_ROWS = 200
BLOCK_ROWS = 10_000


@dataclass(frozen=True)
class Origin:
    """Where a table came from, for messages: ``word`` is "line", or "row" in a workbook."""

    name: str
    word: str = "line"

    def at(self, *numbers: int) -> str:
        """Such as "lines 4, 9 of trees.csv"."""
        return f"{plural(self.word, len(numbers))} {listing(numbers)} of {self.name}"


def check_cells(count: int, origin: Origin) -> None:
    """Refuse more cells than any inventory has."""
    if count > MOST_CELLS:
        raise DataError(
            f"{origin.name} is too large: the limit is {MOST_CELLS:,} cells. "
            "Split it, or pass a DataFrame."
        )


def in_blocks(rows: Iterable[Row]) -> Iterator[Block]:
    """Rows turned into columns, a few thousand at a time."""
    for batch in batched(rows, BLOCK_ROWS):
        yield [row[0] for row in batch], list(zip_longest(*(row[1] for row in batch), fillvalue=""))


def as_grid(blocks: Iterable[Block], origin: Origin) -> pd.DataFrame:
    """The rows that are not empty as trimmed text, indexed by line, with numbered columns."""
    parts, count, width = [], 0, 0
    for lines, columns in blocks:
        count = count + len(lines)
        width = max(width, len(columns))
        check_cells(count * width, origin)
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
