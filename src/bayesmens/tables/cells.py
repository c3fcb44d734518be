"""What a cell's text means: a number, a blank or a label."""

import re
from collections.abc import Callable
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesmens.tables.unit_names import split_unit

UNSETTLED = ""  # in place of a decimal mark that the file does not show
UNCALCULATED = "#UNCALCULATED"  # in place of a formula that has no result

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", "nd", "n.d."}
    | {"-", "--", "---", "–", "—", ".", "?"}
)
# As spreadsheets write them in the commoner languages, and as crews do.
_TRUTHS = dict.fromkeys(
    ("true", "yes", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "sant", "истина"),
    1.0,
) | dict.fromkeys(("false", "no", "falsch", "faux", "falso", "onwaar", "falskt", "ложь"), 0.0)
_LABEL_NAME = re.compile(
    r"(plot|subplot|tree|stand|site|species|stratum|strata|cluster|block|group|log|limb|unit)"
    r"(_?(no|nr|number))?\.?|(.*_)?(id|code|label|name)"
)
_MEASURE_NAME = re.compile(r"(.*_)?(dbh|height|volume|biomass|weight|area|age|stems)(_.*)?")

_SPACES = " '’\xa0\u202f\u2009"
_PLAIN_DIGITS = str.maketrans("０１２３４５６７８９．，－−", "0123456789.,--")


def _number_pattern(decimal: str, thousands: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands}{_SPACES}][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    return rf"[+-]?(?:{digits}|[Ii]nf|[Ii]nfinity)"


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_ANY_NUMBER = re.compile("|".join(_NUMBER.values()))


def plain_name(name: str) -> str:
    """A column's name without its letter case and spacing."""
    return "_".join(name.casefold().split())


def is_label_name(name: str) -> bool:
    """Whether a column of this name identifies things rather than measures them."""
    return bool(_LABEL_NAME.fullmatch(plain_name(name)))


def is_known_name(name: str) -> bool:
    """Whether this is a usual name of a column."""
    name = split_unit(name)[0] if name.endswith((")", "]")) else name
    measure = len(name.split()) <= 2 and _MEASURE_NAME.fullmatch(plain_name(name))
    return is_label_name(name) or bool(measure)


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return bool(_ANY_NUMBER.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor a blank."""
    return not is_number(cell) and cell.casefold() not in MISSING


def readings(cell: str) -> list[float]:
    """The values that a cell may have: two for 1.234, and none for a word."""
    digits = re.sub(f"[{_SPACES}]", "", cell)
    return [
        float(digits.replace(thousands, "").replace(",", "."))
        for decimal, thousands in (".,", ",.")
        if re.fullmatch(_NUMBER[decimal], cell)
    ]


def stem(cell: str) -> str:
    """A label without its numbers, in which P1 and P20 agree."""
    return re.sub(r"\d+", "9", cell)


def shape(cell: str) -> str:
    """A label's pattern of capitals, small letters and numbers, in which Oak and Pine agree."""
    kinds = ("A" if c.isupper() else "a" if c.isalpha() else c for c in stem(cell))
    return "".join(kind for kind, _ in groupby(kinds))


class Column:
    """A column of trimmed text, worked on through its distinct cells."""

    def __init__(self, cells: pd.Series) -> None:
        self.cells = cells
        self.codes, distinct = pd.factorize(cells)
        self._distinct = self._text = pd.Series(distinct, dtype="str")
        if not self._text.str.isascii().all():
            self._text = self._text.str.translate(_PLAIN_DIGITS)
        self._blank = self._text.str.lower().isin(MISSING).to_numpy()
        self._fits = {m: self._text.str.fullmatch(p).to_numpy(bool) for m, p in _NUMBER.items()}
        self._parsed: dict[str, tuple[NDArray[np.float64], NDArray[np.bool_]]] = {}

    def at(self, position: int) -> str:
        """One cell."""
        return self.cells.array[position]

    def each(self, function: Callable[[str], object]) -> NDArray[Any]:
        """A function's value for every cell."""
        return np.array([function(cell) for cell in self._distinct.tolist()], object)[self.codes]

    def matches(self, pattern: str) -> NDArray[np.bool_]:
        """Which cells a pattern matches in full, in any letter case."""
        return self._distinct.str.fullmatch(pattern, case=False).to_numpy(bool)[self.codes]

    def holds_in(self, position: int, others: NDArray[np.intp]) -> bool:
        """Whether the cell at a position is also at one of the others."""
        return bool(np.any(self.codes[others] == self.codes[position]))

    def distinct_in(self, positions: NDArray[np.intp]) -> list[str]:
        """The different cells at these positions."""
        return self._distinct.iloc[pd.unique(self.codes[positions])].tolist()

    def is_all_numbers(self) -> bool:
        """Whether every cell is a blank, or a number under one mark or the other."""
        return bool((self._fits["."] | self._fits[","] | self._blank).all())

    def evidence(self) -> dict[str, int]:
        """For each decimal mark, how many cells are a number with that mark alone."""
        point, comma = self._fits["."], self._fits[","]
        if (point | comma).sum() < (~self._blank).sum() / 2:
            return {".": 0, ",": 0}
        only = {".": point & ~comma, ",": comma & ~point}
        return {mark: int(found[self.codes].sum()) for mark, found in only.items()}

    def ambiguous(self) -> pd.Series:
        """The cells, such as 1.234, that are a different number under each decimal mark."""
        both = self._fits["."] & self._fits[","] & self._text.str.contains("[.,]").to_numpy(bool)
        return self.cells[both[self.codes]]

    def numbers(self, decimal: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The values, with NaN for blanks and for text, and which cells are text.

        Under a mark that is `UNSETTLED`, a cell that could be either of two numbers is text.
        """
        if decimal not in self._parsed:
            self._parsed[decimal] = self._parse(decimal)
        return self._parsed[decimal]

    def _parse(self, decimal: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        if decimal == UNSETTLED:
            (point, no_point), (comma, no_comma) = self.numbers("."), self.numbers(",")
            is_text = (no_point & no_comma) | (np.abs(point - comma) > 0)
            return np.where(is_text, np.nan, np.fmin(point, comma)), is_text
        fits, thousands = self._fits[decimal], "," if decimal == "." else "."
        digits = self._text[fits].str.replace(f"[{thousands}{_SPACES}]", "", regex=True)
        values = np.full(len(fits), np.nan)
        values[fits] = digits.str.replace(",", ".").to_numpy(object).astype(float)
        return values[self.codes], (~fits & ~self._blank)[self.codes]

    def truths(self) -> NDArray[np.float64] | None:
        """1, 0 and NaN for a column of True, False and blanks; None for any other."""
        values = self._text.str.lower().map(_TRUTHS | {"1": 1.0, "0": 0.0}).to_numpy(float)
        return values[self.codes] if (np.isfinite(values) | self._blank).all() else None

    def typed(self, name: str, decimal: str) -> pd.Series:
        """Numbers if every cell is one or is blank, and no label would be changed; else text."""
        if len(self._text) and self._text.str.lower().isin(("true", "false")).all():
            return self.cells.str.lower() == "true"
        values, is_text = self.numbers(decimal)
        if is_text.any() or self._holds_labels(name):
            return self.text()
        whole = self._text.str.fullmatch("[+-]?[0-9]+").all()
        return pd.Series(values.astype(np.int64) if whole else values, index=self.cells.index)

    def text(self) -> pd.Series:
        """The cells as written. Only an empty one is missing: NA may be a species."""
        return self.cells.where(self.cells != "")

    def _holds_labels(self, name: str) -> bool:
        written = self._text[~self._blank]
        if is_label_name(name):
            counts = r"(?:0|[1-9][0-9]{0,14})(?:\.0)?"
            return written.empty or not written.str.fullmatch(counts).all()
        if written.str.fullmatch("[+-]?[0-9]{16,}").any():  # more digits than a float holds
            return True
        if is_known_name(name):
            return False
        # 1.1 beside 1.10 numbers the first and the tenth plot of a block.
        tenths = written[written.str.fullmatch(r"[0-9]+\.[1-9]0")].str[:-1]
        return bool(written.str.fullmatch("0[0-9]+").any() or tenths.isin(written).any())
