"""A result that is only a few named draws, and how one set of draws is paired with another."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.inference.display import Displayed, with_units
from bayesmens.inference.summary import summarize
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False, repr=False)
class Draws(Displayed):
    """Draws of a few named quantities: a total, a price, a derived table."""

    draws: xr.Dataset
    title: str = "Posterior draws"
    note: str = ""
    units: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Mean, SD, median and equal-tailed interval of each quantity."""
        return summarize(self.draws, prob)

    def heading(self) -> list[str]:
        return [f"{self.title}, with 95% intervals", *textwrap.wrap(self.note, 80)]

    def printed_table(self) -> pd.DataFrame:
        return with_units(self.summary(), self.units)


def spread_over(available: int, count: int) -> Array:
    """``count`` positions among the ``available`` draws: evenly thinned, or each repeated."""
    return np.arange(count) * available // count


def thinned_or_recycled(available: int, count: int) -> Array:
    """As `spread_over`, but too few draws are run through again from the start."""
    return spread_over(available, count) if count <= available else np.arange(count) % available
