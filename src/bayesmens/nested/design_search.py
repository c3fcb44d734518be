"""The variance and cost of a multistage design, and the search for the best one.

A design lists the units to take per parent at each stage below the first.
"""

from dataclasses import dataclass

import numpy as np

from bayesmens.errors import DataError
from bayesmens.tables.table import Array

_MOST_DESIGNS = 10_000_000
_SLACK = 1e-12  # keeps a design that meets its goal exactly from being lost to rounding


@dataclass(frozen=True, eq=False)
class Stages:
    """A problem of allocation. Each array has an entry for every stage, outer first.

    Attributes
    ----------
    most
        The units that can be taken per parent.
    available
        The same, for the finite correction; infinite where there is none.
    budget, target
        The most that the survey may cost, or the largest variance that it may have.
    """

    names: tuple[str, ...]
    variances: Array
    costs: Array
    most: Array
    available: Array
    budget: float | None = None
    target: float | None = None

    @property
    def has_goal(self) -> bool:
        return self.budget is not None or self.target is not None

    def multiples(self, plans: Array) -> Array:
        """Each variance's part in that of the mean. A plan is a design after its first stage."""
        return (1 - plans / self.available) / np.cumprod(plans, axis=-1)

    def cost(self, plans: Array) -> Array:
        return np.cumprod(plans, axis=-1) @ self.costs

    def plans(self, designs: Array) -> Array:
        """Designs preceded by the first-stage units that meet the goal: 0 where none can."""
        plans = np.insert(np.asarray(designs, dtype=float), 0, 1, axis=-1)
        if self.budget is not None:
            affordable = np.floor(self.budget / self.cost(plans) * (1 + _SLACK))
            plans[..., 0] = np.minimum(affordable, self.most[0])
        elif self.target is not None:
            relief = self.variances[0] / self.available[0]
            ratio = (self.multiples(plans) @ self.variances + relief) / (self.target + relief)
            needed = np.maximum(np.ceil(ratio * (1 - _SLACK)), 1)
            plans[..., 0] = np.where(needed <= self.most[0], needed, 0)
        return plans


def best_plan(stages: Stages) -> Array:
    """The exact optimum in whole numbers.

    It has the least variance for a budget, the least cost for a target, and otherwise the least
    product of the two.
    """
    plans = stages.plans(_efficient_designs(stages))
    plans = plans[plans[:, 0] > 0]
    cost = stages.cost(plans)
    variance = stages.multiples(plans) @ stages.variances
    if stages.budget is not None:
        return plans[np.lexsort([cost, variance])[0]]
    return plans[np.lexsort([variance, cost if stages.has_goal else cost * variance])[0]]


def continuous_design(stages: Stages) -> Array:
    """The real-valued design with the least variance × cost.

    It is √(c₋₁v / (c v₋₁)) at each stage. Where that is undefined or takes more units than there
    are, it is the optimum between one unit and all of them.
    """
    # Gathering the finite corrections by powers of the sizes moves each to the stage above.
    net = stages.variances - np.append((stages.variances / stages.available)[1:], 0)
    if (net > 0).all():
        each = np.sqrt(net / stages.costs)
        if (each[1:] / each[:-1] <= stages.most[1:]).all():
            return each[1:] / each[:-1]
    from scipy.optimize import minimize

    def objective(logs: Array) -> tuple[float, Array]:
        units = np.exp(np.cumsum([0, *logs]))
        # The floor lets a census, which has no variance, be an optimum.
        variance = max(net @ (1 / units), 0) + _SLACK * stages.variances.sum()
        slopes = stages.costs * units / (stages.costs @ units) - net / units / variance
        return np.log(variance * (stages.costs @ units)), np.cumsum(slopes[::-1])[-2::-1]

    most = np.minimum(stages.most, _cost_ceiling(stages) / stages.costs)[1:]
    found = [
        minimize(objective, start, jac=True, bounds=[(0, np.log(m)) for m in most], tol=1e-14)
        for start in (np.zeros(len(most)), np.log(best_plan(stages)[1:]))
    ]
    return np.exp(min(found, key=lambda result: result.fun).x)


def _efficient_designs(stages: Stages) -> Array:
    """Every design that no other beats in both cost and variance, built from the inside out."""
    ceiling = _cost_ceiling(stages)
    designs, cost, variance = np.empty((1, 0)), stages.costs[-1:], stages.variances[-1:]
    for stage in range(len(stages.costs) - 1, 0, -1):
        counts = _most_worth_taking(stages, stage, cost, variance, ceiling)
        if counts.sum() > _MOST_DESIGNS:
            raise DataError(
                f"The stages above {stages.names[stage]} are too few or vary too little to limit "
                "how many of it to take. Say how many there are with available=, or give a budget."
            )
        inner = np.repeat(np.arange(len(cost)), counts.astype(int))
        taken = np.arange(len(inner)) - (np.cumsum(counts) - counts)[inner] + 1
        relief = stages.variances[stage] / stages.available[stage]
        cost = stages.costs[stage - 1] + taken * cost[inner]
        variance = stages.variances[stage - 1] + variance[inner] / taken - relief
        order = np.lexsort([variance, cost])
        kept = order[np.diff(np.minimum.accumulate(variance[order]), prepend=np.inf) < 0]
        designs = np.column_stack([taken[kept], designs[inner[kept]]])
        cost, variance = cost[kept], variance[kept]
    return designs


def _most_worth_taking(
    stages: Stages, stage: int, cost: Array, variance: Array, ceiling: float
) -> Array:
    """A bound on the best number of units of ``stage``, for each cost and variance of one."""
    outer_cost = stages.costs[:stage].sum()
    # Whatever is taken at the outer stages, this much of their variance is left per parent.
    uncorrected = np.isinf(stages.available[1:stage])
    outer = stages.variances[0] + stages.variances[1:stage] @ uncorrected
    outer -= stages.variances[stage] / stages.available[stage]
    dearness = outer_cost / cost
    noise = np.maximum(variance, 0)
    if outer <= 0:
        bound = np.full(len(cost), np.inf)
    elif stages.has_goal:
        # Beyond this, under half as many in twice the first-stage units cost less and say more.
        bound = np.maximum(2 * dearness + 4, 2 * np.sqrt(noise / outer * (dearness + 2)))
        bound = np.maximum(bound, 2 * ceiling / (stages.most[0] * cost))  # if there are no more
    else:
        bound = 1 + np.sqrt(noise / outer * dearness)
    affordable = (ceiling * (1 + _SLACK) - outer_cost) / cost
    return np.floor(np.minimum(np.minimum(bound, affordable), stages.most[stage])).clip(min=0)


def _cost_ceiling(stages: Stages) -> float:
    """A cost that the best plan does not exceed."""
    if stages.target is None:
        return np.inf if stages.budget is None else stages.budget
    doublings = np.minimum(2.0 ** np.arange(40)[:, None], stages.most[1:])
    plans = stages.plans(doublings)
    if not plans[:, 0].any():
        raise DataError("No design reaches that standard_error with the units that are available.")
    return float(stages.cost(plans[plans[:, 0] > 0]).min())
