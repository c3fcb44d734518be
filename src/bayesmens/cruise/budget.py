"""Where the variance of the tract's estimate comes from, and what more fieldwork would remove."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from bayesmens.inference.codec import stored
from bayesmens.tables.options import number

SOURCES = ("sampling", "equation", "heights", "residual")


@stored("cruise_budget")
@dataclass(frozen=True)
class Budget:
    """Each source's variance, and the shares of all plots and of the tallied heights measured.

    The variance of a source that is ``not_counted`` is unknown, and is taken as zero.
    """

    variances: Mapping[str, float]
    plots_measured: float
    heights_measured: float
    not_counted: tuple[str, ...] = ()

    def table(self) -> pd.DataFrame:
        variance = pd.Series(self.variances, dtype=float).rename_axis("source")
        doubled = {
            "sampling": self.sd_with(2, 1, 1),
            "equation": self.sd_with(1, 1, 2),
            "heights": self.sd_with(1, 2, 1),
        }
        columns = {"sd": variance**0.5, "variance": variance, "share": variance / variance.sum()}
        table = pd.DataFrame(columns).assign(sd_if_doubled=pd.Series(doubled))
        if self.not_counted:
            table.loc[list(self.not_counted)] = math.nan
            table["note"] = ["not counted" if s in self.not_counted else "" for s in table.index]
        return table

    def sd_with(self, plots: float, heights: float, felled_trees: float) -> float:
        plots = number("plots", plots, above=0)
        heights = number("heights", heights, above=0)
        factors = {
            "sampling": _shrinkage(plots, self.plots_measured),
            "equation": 1 / number("felled_trees", felled_trees, above=0),
            "heights": _shrinkage(heights, self.heights_measured) / plots,
            "residual": 1.0,
        }
        return math.sqrt(sum(factors[source] * v for source, v in self.variances.items()))


def _shrinkage(multiple: float, measured: float) -> float:
    """How 1/n − 1/N changes when n, now this share of N, is multiplied."""
    return max(1 / multiple - measured, 0) / (1 - measured) if measured < 1 else 0.0
