"""Find a table's column names: below its titles, in one row or two, and above its units."""

import re
from collections import Counter
from collections.abc import Sequence
from statistics import median_high
from typing import NamedTuple

import pandas as pd

from bayesmens.errors import DataError
from bayesmens.tables.cells import is_known_name, is_number, is_word, stem
from bayesmens.tables.grid import Origin, Row, first_rows
from bayesmens.tables.unit_names import plain_unit

_UNIT = r"([mcd]?m|in|inch|inches|ft|feet|k?g|mg|t|lbs?|ha|ac|acres?|yrs?|years?|n|%|stems|trees)"
_UNITS = re.compile(rf"[(\[].*[)\]]|(cu\.? ?|sq\.? ?)?{_UNIT}\^?[23²³]?( ?/ ?{_UNIT}[23²³]?)?")
_RULE = re.compile(r":?[-–—=_]+:?")
# Units that also name columns, and the headings under which they are units.
_ALSO_NAMES = {"year": "age", "count": "stems|trees", "stems": "density", "trees": "stems|density"}
_YEAR = re.compile(r"(19|20)[0-9]{2}")


class _Signs(NamedTuple):
    """In how many of its cells a row is like the rows below it, and unlike them."""

    same_labels: int
    numbers: int
    over_numbers: int


def find_header(rows: Sequence[Row]) -> int | None:
    """The position of the column names among rows that are not empty; None if there are none."""
    filled = [[cell for cell in cells if cell] for _, cells in rows]
    usual = median_high(map(len, filled[len(rows) // 2 :]))
    best = _likeliest_row(rows, filled, usual)
    while best and _displaced_header(rows, best, usual):
        best -= 1
    cells, signs = filled[best], _signs(rows, best)
    words = [sum(map(is_word, row)) for row in filled[best : best + 2]]
    if not words[0]:
        return None
    if signs.over_numbers and words[0] > max(words[1:], default=0):
        return best
    if signs.same_labels > words[0] / 2 and not signs.over_numbers:
        return None
    if not any(map(is_number, cells)) or _names_years(rows, best):
        return best
    if any(is_known_name(cell) and " " not in cell for cell in cells):
        return best
    is_wordier = words[0] > max(words[1:], default=0)
    return (
        best if any(map(is_known_name, cells)) and is_wordier else _unless_data(best, words, signs)
    )


def no_header(origin: Origin) -> DataError:
    """The refusal of a file whose columns have no names."""
    return DataError(
        f"{origin.name} has no header: no {origin.word} of column names stands above its data. "
        f"If one does, give its number, as in header=1. If not, add one, or give names=[...], or "
        "layout= for a file of SAMPLE, TREEVOL or TREEBIOM."
    )


def row_above(rows: Sequence[Row], position: int) -> Sequence[str]:
    """The cells just above the header, which may be its upper row."""
    if position and rows[position - 1][0] == rows[position][0] - 1:
        return rows[position - 1][1]
    return ()


def under_header(
    grid: pd.DataFrame, line: int, above: Sequence[str] = ()
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The data below ``line``, with the columns' names and their cells in a row of units.

    ``above`` has the cells of the line before, by position in the file.
    """
    header, body = grid.loc[line], grid[grid.index > line]
    used = (header != "") | (body != "").any()
    header, body = header[used], body.loc[:, used]
    body = body[(body != header).any(axis=1)]  # files joined end to end repeat their header
    names = [" ".join(name.removeprefix("# ").split()) for name in header]
    upper = [" ".join(above[i].split()) if i < len(above) else "" for i in header.index]
    units = [""] * len(names)
    if sum(map(bool, upper)) > 1 and not any(map(is_number, upper)):
        names = _completed(names, upper)
    while len(body) > 1:
        rows = first_rows(body)
        second = [" ".join(cell.split()) for cell in rows[0][1]]
        if _is_lower_row(names, rows):
            names = _completed(second, names)
        elif not _is_units(rows):
            break
        units = [cell if plain_unit(cell) else old for cell, old in zip(second, units, strict=True)]
        body = body[(body != body.iloc[0]).any(axis=1)] if all(map(_is_text, second)) else body[1:]
    names = [name or f"Unnamed: {i}" for i, name in zip(header.index, names, strict=True)]
    return body, names, units


def _likeliest_row(rows: Sequence[Row], filled: list[list[str]], usual: int) -> int:
    has_numbers = any(is_number(cell) for cells in filled[len(rows) // 2 :] for cell in cells)
    ranks: dict[int, tuple[int, ...]] = {}
    for i, cells in enumerate(filled):
        if len(cells) <= usual / 2:
            continue
        words, known = sum(map(is_word, cells)), sum(map(is_known_name, cells))
        next_line = rows[i + 1][0] if i + 1 < len(rows) else None
        ranks[i] = (
            min(words, usual),
            known if has_numbers or known > len(cells) / 2 else 0,  # "Buffer area" may be a label
            not cells[0].startswith("#"),
            len(cells) >= usual,
            next_line == rows[i][0] + 1,  # a title stands apart from the table
            -i,
        )
        numbers = sum(map(is_number, cells))
        if numbers > words or (numbers and words < max(ranks.values())[0] == usual):
            break  # the data have begun
    return max(ranks, key=lambda i: ranks[i])


def _signs(rows: Sequence[Row], position: int) -> _Signs:
    own = rows[position][1]
    below = [cells for _, cells in rows[position + 1 :] if list(cells) != list(own)]
    same_labels = numbers = over_numbers = 0
    for i, cell in enumerate(own):
        column = [cells[i] for cells in below if i < len(cells) and cells[i]]
        if _is_numeric(column):
            numbers += is_number(cell)
            over_numbers += is_word(cell)
        elif is_word(cell):
            same_labels += stem(cell) in map(stem, column)
    return _Signs(same_labels, numbers, over_numbers)


def _displaced_header(rows: Sequence[Row], position: int, usual: int) -> bool:
    """Whether this row is one of data, which only has more words than the header above it."""
    signs = _signs(rows, position)
    before = [cell for cell in rows[position - 1][1] if cell]
    if signs.over_numbers and not signs.same_labels:
        return False
    if not signs.over_numbers and (signs.same_labels or signs.numbers):
        is_blank_corner = not rows[position - 1][1][0] and len(before) == usual - 1
        is_named = sum(map(is_known_name, rows[position][1])) > signs.same_labels
        return is_blank_corner or (len(before) > usual / 2 and not is_named)
    return bool(signs.same_labels) and len(before) >= usual - 1 and all(map(is_word, before))


def _unless_data(position: int, words: list[int], signs: _Signs) -> int | None:
    """A row with numbers in it is a header only by a word that stands above numbers."""
    is_wordier = words[0] > max(words[1:], default=0)
    return position if is_wordier and (signs.over_numbers or not signs.numbers) else None


def _names_years(rows: Sequence[Row], position: int) -> bool:
    """Whether a row's numbers are rising years, and nothing below them is a year."""
    years = {i: cell for i, cell in enumerate(rows[position][1]) if is_number(cell)}
    below = [cells[i] for _, cells in rows[position + 1 :] for i in years if i < len(cells)]
    return (
        len(years) > 1
        and all(map(_YEAR.fullmatch, years.values()))
        and list(years.values()) == sorted(set(years.values()))
        and not _signs(rows, position).same_labels
        and not any(re.fullmatch("[0-9]{4}", cell) for cell in below)
    )


def _is_numeric(column: Sequence[str]) -> bool:
    return sum(map(is_number, column)) > sum(map(is_word, column))


def _is_text(cell: str) -> bool:
    return not cell or is_word(cell)


def _is_units(rows: Sequence[Row]) -> bool:
    def fits(cell: str, value: str) -> bool:
        unit = _UNITS.fullmatch(cell.casefold()) and not is_word(value)
        return bool(not cell or unit or _RULE.fullmatch(cell) or cell[0] in "([")

    (_, cells), (_, below) = rows[:2]
    if len(cells) == 1 and _RULE.fullmatch(cells[0]):
        return False  # a missing value
    if cells[0].casefold() in ("unit", "units"):
        return not any(map(is_number, cells))
    if all(map(fits, cells, below)):
        return True
    # Units in other words: no number, no label of the data, and a known unit above numbers.
    known = sum(
        _is_unit(cell) and is_number(value) for cell, value in zip(cells, below, strict=True)
    )
    is_like_data = any(map(is_number, cells)) or _signs(rows, 0).same_labels
    return not is_like_data and known >= sum(map(is_word, cells)) / 2 > 0


def _is_unit(cell: str) -> bool:
    """A single letter is more likely a name or a code."""
    return bool(plain_unit(cell)) and (len(cell) > 1 or cell in "mм")


def _is_lower_row(names: Sequence[str], rows: Sequence[Row]) -> bool:
    """Whether the first of the rows names the parts of a heading that spans several columns."""
    cells = rows[0][1]
    is_spanned = [i > 0 and not name and bool(cells[i]) for i, name in enumerate(names)]
    if not any(is_spanned) or not any(names):
        return False
    if not all(cells[i - 1] for i, spanned in enumerate(is_spanned) if spanned):
        return False
    signs = _signs(rows, 0)
    if signs.numbers:
        return _names_years(rows, 0) and not cells[0]
    has_gap = any(name and not cell for name, cell in zip(names, cells, strict=True))
    is_plain = has_gap or any(map(is_known_name, cells))
    return is_plain and not signs.same_labels and signs.over_numbers > 1


def _spanning(upper: Sequence[str]) -> list[str]:
    """Each heading carried to the right, over the blanks that merged cells leave."""
    return list(pd.Series(upper).replace("", None).ffill().fillna(""))


def _completed(names: Sequence[str], upper: Sequence[str]) -> list[str]:
    """Names from the lower row, with the upper row's where they lack or are not enough."""
    counts = Counter(names)

    def completed(name: str, over: str, heading: str) -> str:
        if not name:
            return over
        measures = _ALSO_NAMES.get(name.casefold())
        is_own_name = measures and not re.fullmatch(measures, over.casefold())
        if heading and _is_unit(name) and not is_own_name:
            return f"{heading} ({name.strip('()[]')})"
        return f"{heading} {name}".strip() if counts[name] > 1 or is_number(name) else name

    return list(map(completed, names, upper, _spanning(upper)))
