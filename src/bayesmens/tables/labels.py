"""When two cells are one label."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_WHOLE_WITH_POINT = re.compile(r"(-?[0-9]+)[.,]0")
_WHOLE_WITH_ZEROS = re.compile(r"(-?[0-9]+)[.,]00")
_DECIMAL = re.compile(r"[0-9]+[.,][0-9]+")
_INVISIBLE = re.compile("[\u200b\u2060\ufeff\xad]")


def as_label(cell: object) -> str:
    """A cell as a label: 7, 7.0 and "7.0" are all "7", and any run of spaces is one space."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    text = " ".join(text.split())
    whole = _WHOLE_WITH_POINT.fullmatch(text)
    return whole[1] if whole else text


def label_names(distinct: Iterable[object]) -> list[str]:
    """The labels of a column's distinct cells. 7.00 is 7 where the column has both."""
    names = [as_label(cell) for cell in distinct]
    present = set(names)
    wholes = map(_WHOLE_WITH_ZEROS.fullmatch, names)
    return [
        whole[1] if whole and whole[1] in present else name
        for name, whole in zip(names, wholes, strict=True)
    ]


def doubt_about(cells: pd.Series) -> str | None:
    """The end of a warning, if two of the cells may or may not be meant as one label."""
    distinct = cells.dropna().unique()
    names = label_names(distinct)
    first: dict[str, str] = {}
    for name in names:
        if (other := first.setdefault(name.casefold(), name)) != name:
            return (
                f"has both {other!r} and {name!r}, which differ only in letter case. "
                "They are kept apart."
            )
    if not any(map(_DECIMAL.fullmatch, names)):
        return None
    # Beside 1.1 and 1.2, the label 1.0 may be a part of 1.
    spellings: dict[str, str] = {}
    for name, cell in zip(names, distinct, strict=True):
        written = str(cell).strip()
        if name.isdigit() and (other := spellings.setdefault(name, written)) != written:
            return (
                f"has both {other!r} and {written!r}, which are taken as one label. "
                "Rename one if they differ."
            )
    return None


def fill_down_hint(blank: NDArray[np.bool_]) -> str:
    """A sentence for a column that seems to be filled only on the first row of each block."""
    if blank[0] or blank.mean() < 1 / 3 or blank.sum() < 2:
        return ""
    return (
        " If a value is written only on the first row of its block, or in merged cells, "
        "fill it down so that every row repeats it."
    )
