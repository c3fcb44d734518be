"""A result that is only a few named draws."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd
import xarray as xr

from bayesmens.inference.display import Displayed, with_units
from bayesmens.inference.summary import summarize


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
