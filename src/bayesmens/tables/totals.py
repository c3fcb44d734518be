"""Find the rows that sum up other rows: subtotals, and sums, means, SDs and extremes at the end.

A row is judged by arithmetic, so its label may be in any language. The less it looks like a row of
data, the less proof is needed to leave it out. With too little proof it is kept, and named.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmens.errors import DataError, warn
from bayesmens.tables.cells import Column, is_label_name, is_number, is_word, shape, stem
from bayesmens.tables.grid import Origin
from bayesmens.tables.summaries import Match, match, rounding
from bayesmens.tables.summary_words import (
    BEGINS_AS_TOTAL,
    ENDS_AS_TOTAL,
    is_surely_summary,
    named_statistic,
)

type Rows = NDArray[np.intp]
type Mask = NDArray[np.bool_]


class _Proof(NamedTuple):
    """The greatest chance of a coincidence at which rows are left out, or at least named."""

    to_leave_out: float
    to_name: float


_ODD_ROW = _Proof(0.05, 0.6)  # a blank or a label unlike any other
_NEW_LABEL = _Proof(1e-5, 0.04)  # a label of its own, where the others repeat
_PLAIN_ROW = _Proof(1e-6, 5e-4)
_MOST_LAST_ROWS = 12
_LEAST_PLAIN_BLOCK = 4
_LONG_TABLE = 20_000  # rows, beyond which only the last plain row is tried
_TRIAL_BLOCKS = 4
_MOST_LEVELS = 4
_KEEP = "If they are data, give keep_totals=True to read_table."


def rows_of_totals(
    body: pd.DataFrame, columns: Sequence[Column], marks: Sequence[str], origin: Origin
) -> Mask:
    """Which rows to leave out. These, and the doubtful ones, are named in a warning."""
    sheet = _Sheet(body, columns, marks)
    search = _Search(sheet)
    with np.errstate(all="ignore"):  # squares of absurd numbers overflow, and then match nothing
        for _ in range(_MOST_LEVELS):
            if not search.take_subtotals():
                break
        search.take_last_rows(search.kept)
        search.take_first_row()
    left_out = np.ones(len(body), dtype=bool)
    left_out[search.kept] = False
    _refuse_unmatched(sheet, search.kept, search.unexplained, origin)
    if left_out.any():
        warn(f"Left out the totals in {origin.at(*body.index[left_out])}. {_KEEP}")
    doubtful = (search.doubtful | sheet.labelled_as_totals()) & ~left_out
    if doubtful.any():
        warn(
            f"Read as data, though they look like totals or other summaries: "
            f"{origin.at(*body.index[doubtful])}. Delete them if they are."
        )
    return left_out


class _Sheet:
    """A table's numbers, and the columns that label its rows."""

    def __init__(self, body: pd.DataFrame, columns: Sequence[Column], marks: Sequence[str]) -> None:
        self.body = body
        self._columns = columns
        self.lines = body.index.to_numpy()
        parsed = [column.numbers(mark) for column, mark in zip(columns, marks, strict=True)]
        self.values = [values for values, _ in parsed]
        self.is_word = [is_text for _, is_text in parsed]
        self.is_label = [
            is_label_name(name) or is_text.sum() > np.isfinite(values).sum()
            for name, (values, is_text) in zip(body.columns, parsed, strict=True)
        ]
        self.labels = {
            i: column
            for i, column in enumerate(columns)
            if i == 0 or self.is_label[i] or self.is_word[i].any()
        }

    def row(self, position: int) -> list[str]:
        return [column.at(position) for column in self._columns]

    def match(self, position: int, block: Rows) -> Match | None:
        """None for a row with no numbers of its own."""
        cells, beside = self.row(position), self.row(block[-1])

        def is_carried_down(i: int) -> bool:  # the block's own number, or its year
            is_constant = len(block) > 1 and np.ptp(self.values[i][block]) == 0
            return cells[i] == beside[i] and (self.is_label[i] or is_constant)

        own = [i for i, cell in enumerate(cells) if is_number(cell) and not is_carried_down(i)]
        if all(self.is_label[i] for i in own):
            return None
        return match([cells[i] for i in own], [self.values[i][block] for i in own])

    def is_named(self, position: int, found: Match | None, block: Rows) -> bool:
        """Whether a label that the block lacks names a statistic that the row holds."""
        for i, cell in enumerate(self.row(position)):
            statistic = named_statistic(cell) if i in self.labels else None
            if not statistic or self.labels[i].holds_in(position, block):
                continue
            if is_surely_summary(cell) and (not found or found.statistics & {"sum", "mean"}):
                return True
            if found and found.explains_most and statistic in found.statistics:
                return True
        return False

    def proof_needed(self, position: int, block: Rows) -> _Proof:
        """By how unlike the block's rows this one looks."""
        proof = _PLAIN_ROW
        for i, column in self.labels.items():
            cell = column.at(position)
            if column.holds_in(position, block):
                continue
            others = column.distinct_in(block)
            if not cell and (self.is_label[i] or len(others) in (len(block), 1)):
                return _ODD_ROW
            if is_number(cell) and all(map(is_word, others)):
                return _ODD_ROW
            if not is_word(cell) or "" in others:  # a column of remarks has anything in it
                continue
            if any(map(str.isdigit, cell)) and stem(cell) in map(stem, others):
                return _Proof(-1, _PLAIN_ROW.to_name)  # P13 after P12 is never left out
            is_serial = cell[0].isdigit() and len(stem(cell)) < 3  # 12b
            if not is_serial and shape(cell) not in map(shape, others):
                return _ODD_ROW
            if len(others) <= len(block) / 2:
                proof = _NEW_LABEL
        is_apart = abs(self.lines[position] - self.lines[block[-1]]) > 1
        is_close_set = np.ptp(self.lines[block]) == len(block) - 1
        return _NEW_LABEL if is_apart and is_close_set else proof

    def odd_rows(self, rows: Rows) -> Iterator[Mask]:
        """Several guesses at which of the rows are subtotals, from their labels."""
        for i, column in self.labels.items():
            if self.is_word[i].any():
                yield column.each(lambda cell: bool(named_statistic(cell)))[rows].astype(bool)
            if i == 0 or self.is_label[i]:
                yield column.each(lambda cell: not cell)[rows].astype(bool)
            yield self.is_word[i][rows]
            for kind in (shape, stem) if self.is_label[i] and self.is_word[i].any() else ():
                kinds, _ = pd.factorize(column.each(kind)[rows])
                yield kinds != np.bincount(kinds).argmax()

    def plain_rows(self, rows: Rows) -> Iterator[Mask]:
        """Further guesses, which need more proof: lone labels, and running sums."""
        for i, column in self.labels.items():
            if i == 0 or self.is_label[i]:
                changes = np.diff(column.codes[rows], prepend=-1, append=-1) != 0
                yield changes[:-1] & changes[1:]
        for i, values in enumerate(self.values):
            if not self.is_label[i]:
                yield _running_sums(values[rows], rounding(self._columns[i].at(rows[0])))

    def labelled_as_totals(self) -> Mask:
        found = np.zeros(len(self.body), dtype=bool)
        for i, column in self.labels.items():
            found |= column.matches(BEGINS_AS_TOTAL)
            if i == 0:
                found |= column.matches(ENDS_AS_TOTAL)
        return found


class _Search:
    """The rows still taken for data, as one kind of summary after another is taken out."""

    def __init__(self, sheet: _Sheet) -> None:
        self.sheet = sheet
        self.kept = np.arange(len(sheet.body))
        self.doubtful = np.zeros(len(sheet.body), dtype=bool)
        self.unexplained: list[int] = []

    def take_subtotals(self) -> bool:
        """Leave out one level of subtotals, below their blocks or above them."""
        if len(self.kept) < 4:
            return False
        guesses = [(odd, _ODD_ROW) for odd in self.sheet.odd_rows(self.kept)]
        guesses += [(plain, _PLAIN_ROW) for plain in self.sheet.plain_rows(self.kept)]
        tried = set()
        for guess, proof in guesses:
            if guess.tobytes() in tried or not 2 <= guess.sum() <= len(guess) - 2:
                continue
            tried.add(guess.tobytes())
            if self._take_blocks(self.kept, guess, proof):
                return True
            if guess[0] and self._take_blocks(self.kept[::-1], guess[::-1], proof):
                return True
        return False

    def take_last_rows(self, rows: Rows, most: int = _MOST_LAST_ROWS) -> None:
        """Leave out the longest run of last rows that sum up all those before them."""
        for count in range(min(most, len(rows) - 2), 0, -1):
            if self._take_run(rows[:-count], rows[-count:]):
                return

    def take_first_row(self) -> None:
        """Some sheets have their totals at the top. A first row is never taken on little proof."""
        if len(self.kept) <= _LEAST_PLAIN_BLOCK:
            return
        first, block = self.kept[0], self.kept[:0:-1]
        if self.sheet.proof_needed(first, block) == _ODD_ROW or any(
            map(named_statistic, self.sheet.row(first))
        ):
            found = self.sheet.match(first, block)
            if found and (found.chance < 1e-3 or self.sheet.is_named(first, found, block)):
                self._leave_out([first])

    def _take_blocks(self, rows: Rows, guess: Mask, proof: _Proof) -> bool:
        edges = [0, *np.flatnonzero(np.diff(guess)) + 1, len(rows)]
        runs = list(pairwise(edges))[int(guess[0]) :]
        matched, missed, log_chance, blocks, blocks_missed = [], [], 0.0, 0, 0
        for data, summaries in zip(runs[::2], runs[1::2], strict=False):
            block, run = rows[slice(*data)], rows[slice(*summaries)]
            chances = self._chances(run, block)
            fitting = list(chances)
            matched += fitting
            missed += [] if fitting else list(run)
            log_chance += sum(math.log(np.clip(chance, 1e-12, 1)) for chance in chances.values())
            blocks += 1
            blocks_missed += not fitting
            if blocks_missed > max(_TRIAL_BLOCKS, blocks) / 2:
                return False
        log_chance += blocks_missed * math.log(20)
        allowed_misses = blocks / 2 if proof == _ODD_ROW else blocks / 5
        if blocks < 2 or blocks_missed > allowed_misses:
            return False
        if log_chance >= math.log(proof.to_leave_out / 10):
            self.doubtful[matched] |= log_chance < math.log(proof.to_name / 10)
            return False
        self.doubtful[missed] = True
        self._leave_out(matched)
        return True

    def _chances(self, run: Rows, block: Rows) -> dict[int, float]:
        """For the first rows of a run, as far as they are summaries of the block."""
        chances = {}
        for row in run[:_MOST_LAST_ROWS]:
            found = self.sheet.match(row, block)
            if found and self.sheet.is_named(row, found, block):
                chances[row] = min(found.chance, 1e-4 if "sum" in found.statistics else 0.05)
            elif found and found.explains_most:
                chances[row] = found.chance
            else:
                break
        return chances

    def _take_run(self, block: Rows, run: Rows) -> bool:
        sheet = self.sheet
        if len(block) > _LONG_TABLE and len(run) > 1 and not self._stands_out(run[0], block):
            return False
        chance, proofs, named, strays, has_begun = 1.0, [], False, [], False
        for row in run:
            found = sheet.match(row, block)
            is_named = sheet.is_named(row, found, block)
            fits = is_named or bool(found and found.explains_most)
            if found and not fits and not has_begun:
                return False
            proofs.append(_ODD_ROW if is_named else sheet.proof_needed(row, block))
            if fits:
                if not (is_named or has_begun or proofs[-1] == _ODD_ROW) and _is_likely(found):
                    return False  # data, above the summaries if there are any
                chance *= min(found.chance, 1) if found else 1
                named |= is_named
                has_begun = True
            elif proofs[-1] != _ODD_ROW and not (has_begun and proofs[-1].to_leave_out > 0):
                return False
            elif found:
                strays.append(row)
        if not has_begun or (len(block) < _LEAST_PLAIN_BLOCK and not named and chance > 0):
            return False
        proof = min(proofs)
        chance *= 20 ** len(strays)
        if named or chance <= proof.to_leave_out:
            self.unexplained += strays
            self._leave_out(run)
            return True
        self.doubtful[run] |= chance < proof.to_name
        return False

    def _stands_out(self, row: int, block: Rows) -> bool:
        labels = self.sheet.labels.items()
        return any(
            not np.isfinite(self.sheet.values[i][row]) and not column.holds_in(row, block)
            for i, column in labels
        )

    def _leave_out(self, rows: Sequence[int] | Rows) -> None:
        self.kept = np.setdiff1d(self.kept, rows, assume_unique=True)


def _is_likely(found: Match | None) -> bool:
    return found is None or found.chance > _NEW_LABEL.to_name


def _running_sums(values: NDArray[np.float64], within: float) -> Mask:
    """The rows that are each the sum of all those since the last such row."""
    values = np.nan_to_num(values)
    found = np.zeros(len(values), dtype=bool)
    if not np.any((np.abs(np.cumsum(values) - 2 * values) <= within)[2:] & (values[2:] != 0)):
        return found
    total, terms = 0.0, 0
    for i, value in enumerate(values.tolist()):
        found[i] = terms >= 2 and abs(value - total) <= within
        total, terms = (0.0, 0) if found[i] else (total + value, terms + (value != 0))
    return found


def _refuse_unmatched(sheet: _Sheet, kept: Rows, unexplained: list[int], origin: Origin) -> None:
    """Refuse a row that is labelled as a total, or stands among them, but sums up nothing."""
    if len(kept) > 2:
        i, label = next((i, cell) for i, cell in enumerate(sheet.row(kept[-1])) if cell)
        is_alone = i in sheet.labels and not sheet.labels[i].holds_in(kept[-1], kept[:-1])
        if (
            is_alone
            and is_surely_summary(label)
            and not sheet.labelled_as_totals()[kept[:-1]].any()
        ):
            unexplained = [kept[-1], *unexplained]
    for row in unexplained:
        label = next(cell for cell in sheet.row(row) if cell)
        raise DataError(
            f"{label!r} in {origin.at(sheet.lines[row])} looks like a row of totals, but does not "
            "match the rows above. Delete that row, or give keep_totals=True if it is data."
        )
