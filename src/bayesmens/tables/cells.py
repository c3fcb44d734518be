"""What a cell's text means: a number, a blank or a label."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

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
    measure = len(name.split()) <= 2 and _MEASURE_NAME.fullmatch(plain_name(name))
    return is_label_name(name) or bool(measure)


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return bool(_ANY_NUMBER.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor a blank."""
    return not is_number(cell) and cell.casefold() not in MISSING


class Column:
    """A column of trimmed text, worked on through its distinct cells."""

    def __init__(self, cells: pd.Series) -> None:
        self.cells = cells
        self._codes, distinct = pd.factorize(cells)
        self._text = pd.Series(distinct, dtype="str")
        if not self._text.str.isascii().all():
            self._text = self._text.str.translate(_PLAIN_DIGITS)
        self._blank = self._text.str.lower().isin(MISSING).to_numpy()
        self._fits = {m: self._text.str.fullmatch(p).to_numpy(bool) for m, p in _NUMBER.items()}

    def evidence(self) -> dict[str, int]:
        """For each decimal mark, how many cells are a number with that mark alone."""
        point, comma = self._fits["."], self._fits[","]
        if (point | comma).sum() < (~self._blank).sum() / 2:
            return {".": 0, ",": 0}
        only = {".": point & ~comma, ",": comma & ~point}
        return {mark: int(found[self._codes].sum()) for mark, found in only.items()}

    def ambiguous(self) -> pd.Series:
        """The cells, such as 1.234, that are a different number under each decimal mark."""
        if not (self._fits["."] | self._fits[","] | self._blank).all():
            return self.cells.iloc[:0]
        both = self._fits["."] & self._fits[","] & self._text.str.contains("[.,]").to_numpy(bool)
        return self.cells[both[self._codes]]

    def numbers(self, decimal: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The values, with NaN for blanks and for text, and which cells are text."""
        fits, thousands = self._fits[decimal], "," if decimal == "." else "."
        digits = self._text[fits].str.replace(f"[{thousands}{_SPACES}]", "", regex=True)
        values = np.full(len(fits), np.nan)
        values[fits] = digits.str.replace(",", ".").to_numpy(object).astype(float)
        return values[self._codes], (~fits & ~self._blank)[self._codes]

    def truths(self) -> NDArray[np.float64] | None:
        """1, 0 and NaN for a column of True, False and blanks; None for any other."""
        values = self._text.str.lower().map(_TRUTHS | {"1": 1.0, "0": 0.0}).to_numpy(float)
        return values[self._codes] if (np.isfinite(values) | self._blank).all() else None

    def typed(self, name: str, decimal: str) -> pd.Series:
        """Numbers if every cell is one or is blank, and no label would be changed; else text."""
        if len(self._text) and self._text.str.lower().isin(("true", "false")).all():
            return self.cells.str.lower() == "true"
        if not (self._fits[decimal] | self._blank).all() or self._holds_labels(name):
            return self.text()
        values, _ = self.numbers(decimal)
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


def decimal_marks(columns: Mapping[int, Column], separator: str) -> dict[int, str | None]:
    """Each column's decimal mark, or None where nothing in the file settles it.

    ``separator`` is the one between the fields of a text file, and empty for a workbook.
    """
    evidence = {key: column.evidence() for key, column in columns.items()}
    in_file = {mark for counts in evidence.values() for mark in counts if counts[mark]}
    marks: dict[int, str | None] = {}
    for key, column in columns.items():
        counts, ambiguous = evidence[key], column.ambiguous()
        if not separator and column.cells.str.fullmatch(r"-?[0-9]+\.[0-9]+").any():
            marks[key] = "."  # a workbook's true numbers are written with a point
        elif any(counts.values()) or ambiguous.empty:
            marks[key] = "," if counts[","] > counts["."] else "."
        else:
            written = {mark for mark in ".," if ambiguous.str.contains(mark, regex=False).any()}
            marks[key] = _mark_from_context(written, in_file, separator)
    return marks


def _mark_from_context(written: set[str], in_file: set[str], separator: str) -> str | None:
    usual = "," if separator == ";" else "."
    if written == {usual} and (usual in in_file or not in_file):
        return usual
    if len(in_file) != 1 or (separator == ";" and in_file == {"."} and written != {"."}):
        return None
    return next(iter(in_file))
