"""Whether a row's numbers are a statistic of a block of rows, and how easily by chance.

The chance of one cell is that of a row of data falling as near to the statistic: the width of the
cell's rounding, times the density of its column there. It is a rough figure, to rank evidence by.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesmens.tables.cells import readings

type Values = NDArray[np.float64]

# The rarer a statistic is on field sheets, the more a match with it is discounted.
_DISCOUNTS = {"sum": 1, "mean": 1, "sd": 2, "min": 2, "max": 2, "count": 3, "median": 4}
_RARE_DISCOUNT = 8
_MISMATCH = 20  # the discount for each number of the row that the statistic does not explain
_PICKED_FROM_DATA = ("min", "max", "median")
_SURE_TERMS = 8  # among fewer values, one can equal the sum of the others by chance


@dataclass(frozen=True)
class Match:
    """``chance`` is for the best statistic; ``statistics`` has all that fit any one cell."""

    chance: float
    explains_most: bool
    statistics: frozenset[str]


def match(cells: Sequence[str], block: Sequence[Values]) -> Match:
    """Hold a row's numbers, as they are written, against their columns in a block."""
    fits = [dict(_fits(cell, column)) for cell, column in zip(cells, block, strict=True)]
    found = frozenset(statistic for cell in fits for statistic in cell)
    best, explains_most = math.inf, False
    for statistic in sorted(found):
        # A row of totals often has the mean of what cannot be summed, and a count.
        allowed = ("sum", "mean", "count") if statistic == "sum" else (statistic,)
        chances = [
            min(cell[name] for name in allowed if name in cell)
            for cell in fits
            if not cell.keys().isdisjoint(allowed)
        ]
        chance = _together(chances)
        if statistic in _PICKED_FROM_DATA:
            chance = max(chance, _share_alike(cells, block))
        chance *= _DISCOUNTS.get(statistic, _RARE_DISCOUNT)
        chance *= _MISMATCH ** min(len(cells) - len(chances), 100)
        if chance < best:
            best, explains_most = chance, len(chances) > len(cells) / 2
    terms = sum(np.count_nonzero(np.nan_to_num(column)) for column in block)
    if terms >= _SURE_TERMS and all(map(_is_exact_sum, cells, block)):
        return Match(0.0, True, found)
    return Match(best, explains_most, found)


def rounding(cell: str) -> float:
    """Just over half a unit in a number's last written place."""
    fraction = re.search(r"[.,]([0-9]+)$", cell)
    return 0.51 * 10.0 ** -len(fraction[1] if fraction else "")


def _is_exact_sum(cell: str, column: Values) -> bool:
    total = np.nansum(column)
    # A column that holds one value and zeros, or cancels, has its sum among its values.
    return total not in column and any(
        abs(value - total) <= rounding(cell) + 1e-9 * abs(value) for value in readings(cell)
    )


def _fits(cell: str, column: Values) -> Iterator[tuple[str, float]]:
    values = column[np.isfinite(column)]
    if not len(values):
        if cell == str(len(column)):  # the count of a column of labels
            yield "count", 1 / len(column)
        return
    for statistic, expected in _statistics(values):
        for stated in readings(cell):
            within = rounding(cell) + 1e-9 * abs(stated)
            if statistic == "sum" and np.any(values % 1):
                within *= math.sqrt(len(values))  # the terms may have been rounded after summing
            if statistic in ("min", "max", "count"):
                within = 1e-9 * abs(stated)
            if math.isfinite(stated) and abs(stated - expected) <= within:
                yield statistic, _chance(stated, max(within, rounding(cell)), values)


def _statistics(values: Values) -> Iterator[tuple[str, float]]:
    count, mean = len(values), values.mean()
    yield from {"sum": values.sum(), "mean": mean, "count": count}.items()
    yield from {"min": values.min(), "max": values.max(), "median": np.median(values)}.items()
    if count < 2:
        return
    sd = values.std(ddof=1)
    yield from (("sd", values.std()), ("sd", sd), ("variance", sd**2), ("variance", values.var()))
    yield from (("se", sd / math.sqrt(count)), ("range", np.ptp(values)))
    if mean:
        yield from (("cv", sd / mean), ("cv", 100 * sd / mean))


def _chance(stated: float, within: float, values: Values) -> float:
    step, every = 2 * within, np.append(values, stated)
    if not np.any(every % 1) and np.abs(every).max() < 2**53:
        step = max(step, float(np.gcd.reduce(every.astype(np.int64))))  # round numbers tie often
    distances = np.abs(values - stated)
    reach = max(step / 2, values.std() / 2, distances.min() / 2)
    nearby = (np.count_nonzero(distances <= reach) + 0.2) / (len(values) + 0.2)
    return max(nearby * step / (2 * reach), float(np.mean(distances == 0)))


def _together(chances: Sequence[float]) -> float:
    """Columns go together, so all but the best count for half."""
    best, *others = sorted(chances)
    return best * math.sqrt(math.prod(others))


def _share_alike(cells: Sequence[str], block: Sequence[Values]) -> float:
    alike = [np.isin(column, readings(cell)) for cell, column in zip(cells, block, strict=True)]
    return float(np.all(alike, axis=0).mean())
