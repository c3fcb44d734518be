"""The one table that every answer is given in."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import HeavyTailWarning, listing, warn
from bayesmens.inference.display import Comparison
from bayesmens.inference.quantities import as_rows
from bayesmens.tables.options import probability
from bayesmens.tables.table import Array

COLUMNS = ("estimate", "sd", "lower", "median", "upper")

_LEAST_DRAWS_FOR_TAILS = 400


def summarize(draws: xr.Dataset, prob: float = 0.95) -> pd.DataFrame:
    """The summary of every quantity in a dataset of draws."""
    names, values, heavy = as_rows(draws)
    statistics = summary_statistics(values.reshape(len(names), -1), prob, heavy)
    return summary_table(statistics, pd.Index(names, name="quantity"))


def summary_statistics(
    samples: Array, prob: float, heavy: Array | bool = False, *, bounded: bool = False
) -> Array:
    """The five columns for each row of ``samples``, which has axes (row, sample).

    Rows flagged ``heavy``, or found to be, get their median as the estimate and no SD. The
    search is skipped for quantities that are known to be ``bounded``.
    """
    tail = (1 - probability("prob", prob)) / 2
    ordered = np.sort(samples, axis=1)
    lower, median, upper = (_quantile(ordered, level) for level in (tail, 0.5, 1 - tail))
    constant = ordered[:, 0] == ordered[:, -1]
    with np.errstate(all="ignore"):  # the rows that overflow are the heavy ones
        mean = ordered.mean(axis=1)
        squares = (ordered - mean[:, None]) ** 2
        sd = np.sqrt(squares.sum(axis=1) / max(ordered.shape[1] - 1, 1))
        found = False if bounded else _looks_heavy(ordered, median, squares)
        heavy = (heavy | found | ~np.isfinite(sd)) & ~constant
    estimate = np.where(heavy | constant, median, mean)
    sd = np.where(heavy, np.nan, np.where(constant, 0.0, sd))
    return np.column_stack([estimate, sd, lower, median, upper])


def summary_table(statistics: Array, index: pd.Index) -> pd.DataFrame:
    """Label the result of `summary_statistics`, and warn of the rows that have no SD."""
    table = pd.DataFrame(statistics, index=index, columns=COLUMNS)
    heavy = index[table["sd"].isna() & table["median"].notna()]
    if len(heavy):
        if index.nlevels > 1:
            heavy = heavy.map(lambda key: f"{key[-1]}[{', '.join(map(str, key[:-1]))}]")
        warn(
            f"The tails of {listing(heavy, 5)} are too heavy for a mean and SD: "
            "the estimate is the median, and the interval holds as it is.",
            HeavyTailWarning,
        )
    return table


def side_by_side(bayesian: pd.DataFrame, classical: pd.DataFrame) -> pd.DataFrame:
    """Two summaries under the headings "bayesian" and "classical", in the first one's order."""
    both = pd.concat({"bayesian": bayesian, "classical": classical}, axis=1, sort=False)
    return Comparison(both)


def _quantile(ordered: Array, level: float) -> Array:
    position = level * (ordered.shape[1] - 1)
    below, above = ordered[:, math.floor(position)], ordered[:, math.ceil(position)]
    with np.errstate(invalid="ignore"):
        return np.where(below == above, below, below + (position % 1) * (above - below))


def _looks_heavy(ordered: Array, median: Array, squares: Array) -> Array:
    """Whether the tail index is above 1/2, where the variance ends, or one draw rules the SD."""
    count = ordered.shape[1]
    if count < _LEAST_DRAWS_FOR_TAILS:
        return np.zeros(len(ordered), dtype=bool)
    size = int(3 * math.sqrt(count))
    ends: Sequence[Array] = (ordered[:, : size + 1], ordered[:, -size - 1 :])
    extremes = np.sort(np.abs(np.hstack(ends) - median[:, None]), axis=1)[:, -size - 1 :]
    # The moment estimator of Dekkers, Einmahl and de Haan (1989), less one standard error.
    excess = np.log(extremes[:, 1:] / extremes[:, :1])
    first, second = excess.mean(axis=1), (excess**2).mean(axis=1)
    index = first + 1 - 0.5 / (1 - first**2 / second) - math.sqrt(1.25 / size)
    largest_share = np.maximum(squares[:, 0], squares[:, -1]) / squares.sum(axis=1)
    has_spread = extremes[:, 0] > 0  # a rare event among equal draws is no heavy tail
    return has_spread & ((index > 0.5) | (largest_share > 0.3))
