"""A chosen design: what it costs, how precise it is, and how sure the choice is."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.display import Displayed, format_number
from bayesmens.inference.quantities import quantity
from bayesmens.inference.summary import summarize
from bayesmens.nested.design_search import Stages
from bayesmens.tables.options import number, whole_number
from bayesmens.tables.table import Array

_MOST_RIVALS = 4000
_MULTIPLES = (1.5, 0.67, 2, 0.5, 3, 0.33, 4, 0.25, 6, 8, 12, 16)  # of the chosen size, for rivals


class DoubleSample(NamedTuple):
    """Trees to measure per tree counted; the trees measured; and a block's variance and cost."""

    ratio: float
    measured: int
    variance: float
    within_cost: float


@dataclass(frozen=True, eq=False, repr=False)
class Allocation(Displayed):
    """The result of `allocate`.

    Attributes
    ----------
    continuous, integer
        The units to take per parent, for each stage below the first.
    first_stage
        The first-stage units that meet the budget or target; 1 with neither.
    """

    continuous: tuple[float, ...]
    integer: tuple[int, ...]
    first_stage: int
    _stages: Stages

    @property
    def cost(self) -> float:
        """Of the whole survey."""
        return float(self._stages.cost(self._plan))

    @property
    def within_cost(self) -> float:
        """Inside one first-stage unit. With costs in minutes, the field time in a block."""
        return float(np.cumprod(self.integer) @ self._stages.costs[1:])

    @property
    def variance(self) -> float:
        """Of the survey's mean."""
        return float(self._stages.multiples(self._plan) @ self._stages.variances)

    @property
    def standard_error(self) -> float:
        """Of the survey's mean."""
        return math.sqrt(self.variance)

    def instead(self, design: list[int] | tuple[int, ...]) -> "Allocation":
        """The same problem with other units per parent, to weigh a design against this one."""
        most = self._stages.most[1:]
        if np.shape(design) != most.shape:
            raise DataError(
                f"A design has {len(most)} numbers, one for each stage below the first."
            )
        sizes = tuple(whole_number("A size in the design", size, at_least=1) for size in design)
        first_stage = int(self._stages.plans(np.array(sizes))[0])
        if (sizes > most).any() or not first_stage:
            raise DataError(f"The design {sizes} needs more units or money than there are.")
        return Allocation(self.continuous, sizes, first_stage, self._stages)

    def double_sampling(
        self, r_squared: float, measuring_cost: float, *, measured: int | None = None
    ) -> DoubleSample:
        """How many second-stage units (trees) to measure for each one that is counted.

        The variance of a block's mean is then r²v_T/n′ + (1 − r²)v_T/n + the lower stages' part.

        Parameters
        ----------
        r_squared
            Between a tree's size and its true crop, within blocks.
        measuring_cost
            Of one tree.
        measured
            The n′ to report on. By default the best, between those counted and all there are.
        """
        stages, counted = self._stages, self.integer[0]
        explained = number("r_squared", r_squared, at_least=0, below=1) * stages.variances[1]
        each_cost = number("measuring_cost", measuring_cost, above=0)
        plain = stages.multiples(np.array([1, *self.integer]))[1:] @ stages.variances[1:]
        # What is left for each counted tree, before any finite correction for the trees.
        left = counted * (plain + stages.variances[1] / stages.available[1]) - explained
        gain = explained * self.within_cost / counted
        ratio = math.sqrt(gain / (each_cost * left)) if gain else 0.0
        if measured is None:
            measured = int(np.clip(round(ratio * counted), counted, stages.most[1]))
        measured = whole_number("measured", measured, at_least=counted)
        number("measured", measured, at_most=stages.most[1])
        variance = float(plain - explained * (1 / counted - 1 / measured))
        return DoubleSample(ratio, measured, variance, self.within_cost + measured * each_cost)

    @property
    def _plan(self) -> Array:
        return np.array([self.first_stage, *self.integer], dtype=float)

    def heading(self) -> list[str]:
        cost, within, error = map(format_number, (self.cost, self.within_cost, self.standard_error))
        outer = self._stages.names[0]
        return [
            f"Allocation for {self.first_stage} × {outer}: cost {cost} ({within} inside each), "
            f"standard error {error}"
        ]

    def printed_table(self) -> pd.DataFrame:
        index = pd.Index(self._stages.names[1:], name="per parent")
        return pd.DataFrame({"continuous": self.continuous, "integer": self.integer}, index)


@dataclass(frozen=True, eq=False, repr=False)
class PosteriorAllocation(Allocation):
    """The design of least posterior expected variance, weighed against its rivals in each draw.

    The rivals are up to 4,000 designs, from its neighbours to 16 times its size at a stage. With a
    budget the best has the least variance; otherwise the least variance × cost.
    """

    _variances: Array  # with axes (chain, draw, stage)

    @property
    def rivals(self) -> pd.DataFrame:
        """The chosen design and then every other that is ever best, the most often best first.

        ``probability_best`` is that share of the draws, and ``relative_loss`` the design's expected
        variance (or variance × cost) over the chosen one's.
        """
        return self._contest[0].copy()

    @property
    def probability_best(self) -> float:
        """The posterior probability that no rival beats the chosen design."""
        return float(self._contest[0]["probability_best"].iloc[0])

    @cached_property
    def draws(self) -> xr.Dataset:
        """The design's ``standard_error``, and its ``efficiency`` against each draw's best."""
        variance = self._variances @ self._stages.multiples(self._plan)
        efficiency = self._contest[1].reshape(variance.shape)
        return xr.Dataset(
            {"standard_error": quantity(np.sqrt(variance)), "efficiency": quantity(efficiency)}
        )

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The posterior of the design's standard error and efficiency."""
        return summarize(self.draws, prob)

    @cached_property
    def _contest(self) -> tuple[pd.DataFrame, Array]:
        stages, width = self._stages, max(2, int(_MOST_RIVALS ** (1 / len(self.integer))))
        ladders = map(_ladder, self.integer, stages.most[1:])
        plans = stages.plans(np.array(list(product(*(sizes[:width] for sizes in ladders)))))
        plans = plans[plans[:, 0] > 0]  # the chosen plan is the first
        losses = stages.multiples(plans)
        if stages.budget is None:
            losses = losses * stages.cost(plans)[:, None]
        samples = self._variances.reshape(-1, len(stages.names))
        batches = np.array_split(samples, -(-len(samples) // 256))
        winners = np.concatenate([(batch @ losses.T).argmin(axis=1) for batch in batches])
        least = (samples * losses[winners]).sum(axis=1)
        own = samples @ losses[0]
        expected = losses @ stages.variances
        columns = {
            "cost": stages.cost(plans),
            "standard_error": np.sqrt(stages.multiples(plans) @ stages.variances),
            "relative_loss": expected / expected[0] if expected[0] else np.nan,
            "probability_best": np.bincount(winners, minlength=len(plans)) / len(samples),
        }
        index = pd.MultiIndex.from_arrays(plans.T.astype(int), names=stages.names)
        table = pd.DataFrame(columns, index)
        others = table.iloc[1:].query("probability_best > 0")
        table = pd.concat([table.iloc[:1], others.sort_values("probability_best", ascending=False)])
        return table, np.divide(least, own, out=np.ones_like(own), where=own > 0)

    def heading(self) -> list[str]:
        efficiency = self._contest[1].mean()
        return [
            *super().heading(),
            f"Best in {self.probability_best:.0%} of the draws, and {efficiency:.0%} as efficient "
            "as the best on average",
        ]


def _ladder(chosen: int, most: float) -> list[int]:
    """Sizes to try at one stage, the chosen first and then roughly the nearest first."""
    near = [chosen + step for step in (0, 1, -1, 2, -2)]
    far = [round(chosen * multiple) for multiple in _MULTIPLES]
    return list(dict.fromkeys(int(min(max(n, 1), most)) for n in [*near, 1, *far, *range(2, 9)]))
