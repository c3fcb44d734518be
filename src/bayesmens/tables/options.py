"""Checks on the single numbers that users pass as options."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from bayesmens.errors import DataError


def number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """``value`` as a finite float within the given limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise DataError(f"{name} must be a finite number, not {value!r}.")
    result = float(value)
    for words, limit, broken in (
        ("above", above, above is not None and result <= above),
        ("at least", at_least, at_least is not None and result < at_least),
        ("below", below, below is not None and result >= below),
        ("at most", at_most, at_most is not None and result > at_most),
    ):
        if broken:
            raise DataError(f"{name} must be {words} {limit:g}, not {result:g}.")
    return result


def whole_number(name: str, value: object, *, at_least: int) -> int:
    """``value`` as an int of at least the given size."""
    if not number(name, value, at_least=at_least).is_integer():
        raise DataError(f"{name} must be a whole number, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


def length(values: ArrayLike) -> int:
    """How many values there are. A range is counted without being listed."""
    return len(values) if isinstance(values, range) else int(np.size(values))


def probability(name: str, value: object) -> float:
    """``value`` as a float strictly between 0 and 1."""
    return number(name, value, above=0, below=1)
