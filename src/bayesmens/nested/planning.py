"""`allocate`: from variances and costs to the best design."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmens.errors import DataError
from bayesmens.nested.allocation import Allocation, PosteriorAllocation
from bayesmens.nested.classical import NestedAnova
from bayesmens.nested.design_search import Stages, best_plan, continuous_design
from bayesmens.nested.fit import NestedFit
from bayesmens.tables.options import number, whole_number
from bayesmens.tables.table import Array


def allocate(
    variances: Sequence[float] | NestedFit | NestedAnova,
    costs: Sequence[float],
    *,
    budget: float | None = None,
    standard_error: float | None = None,
    available: Sequence[float | None] | None = None,
    population: int | None = None,
    sampled: Sequence[float] | None = None,
) -> Allocation:
    """How many units to take at each stage of a survey (Wigton, section VI).

    With n₁, n₂, … units per parent out of M₁, M₂, …, the mean has the variance
    Σ (1 − nⱼ/Mⱼ) vⱼ / (n₁⋯nⱼ) and the survey costs Σ cⱼ n₁⋯nⱼ.

    Parameters
    ----------
    variances
        One for each stage, outer first; or the fit or classical result of a `NestedSurvey`. A fit
        gives the design of least posterior expected variance, and says how sure that choice is.
    costs
        Of one more unit at each stage, in any one unit, such as minutes.
    budget, standard_error
        Find the most precise survey within this cost, or the cheapest with at most this error.
        With neither, find the design that is most precise for its cost.
    available
        The units in a parent, for each stage below the first; None where they are very many.
        Numbers in ``variances`` are then the variances between a parent's units' true means. A
        survey's components are converted to those, since they already allow for finite parents.
    population
        The first-stage units that there are, for use with a budget or a target.
    sampled
        Fix the finite corrections at these units per parent, as the report does: each variance is
        multiplied once by 1 − sampled/available.

    Examples
    --------
    >>> design = allocate([118113, 115519, 91334, 554293], costs=[150, 18, 9, 16])
    >>> design.integer, design.within_cost
    ((3, 1, 2), 177.0)
    """
    names, values = _read_variances(variances)
    prices = _per_stage("cost", costs, names, above=0)
    if budget is not None and standard_error is not None:
        raise DataError("Give a budget or a standard_error, not both.")
    if population is not None and budget is None and standard_error is None:
        raise DataError("population matters only with a budget or a standard_error.")
    if budget is not None and number("budget", budget) < prices.sum():
        raise DataError(
            f"The budget is under {prices.sum():g}, the cost of one unit at each stage."
        )
    target = None if standard_error is None else number("standard_error", standard_error, above=0)

    in_all = np.full(len(names), np.inf)
    if population is not None:
        in_all[0] = whole_number("population", population, at_least=1)
    if available is not None:
        in_all[1:] = _per_stage("available number", available, names[1:], at_least=1, blank=np.inf)
    most = np.floor(in_all)
    if sampled is not None:
        fractions = _per_stage("sampled number", sampled, names[1:], at_least=1) / in_all[1:]
        if available is None or (fractions > 1).any():
            raise DataError("sampled needs available, and cannot be more than it.")
        values[..., 1:] *= 1 - fractions
        in_all[1:] = np.inf
    elif isinstance(variances, NestedFit | NestedAnova):
        for stage in range(len(names) - 1, 0, -1):
            values[..., stage - 1] += values[..., stage] / in_all[stage]

    # The mean's variance is linear in the components, so their means give its expectation.
    expected = values.reshape(-1, len(names)).mean(axis=0)
    if not expected.any():
        raise DataError("Every variance is zero, so any design is as good as another.")
    stages = Stages(names, expected, prices, most, in_all, budget, target and target**2)
    first_stage, *integer = map(int, best_plan(stages))
    chosen = (tuple(continuous_design(stages).tolist()), tuple(integer), first_stage, stages)
    return PosteriorAllocation(*chosen, values) if values.ndim > 1 else Allocation(*chosen)


def _read_variances(variances: Any) -> tuple[tuple[str, ...], Array]:
    """The stages' names, and their variances along the last axis."""
    if isinstance(variances, NestedFit):
        draws = variances.posterior["variance"]
        return tuple(map(str, draws["component"].to_numpy())), np.array(draws)
    if isinstance(variances, NestedAnova):
        variances = variances.components
    if np.ndim(variances) != 1 or len(variances) < 2:
        raise DataError(
            "variances must list two or more stages, outer first, or be a NestedSurvey's result."
        )
    names = tuple(f"stage_{stage + 1}" for stage in range(len(variances)))
    if isinstance(variances, pd.Series) and pd.api.types.is_string_dtype(variances.index):
        names = tuple(variances.index)
    values = _per_stage("variance", variances, names)
    if (values < 0).any():
        raise DataError(
            f"The variance of {names[values.argmin()]} is negative, as an ANOVA's can be. "
            "Allocate from a fit, whose variances never are, or put 0 in its place."
        )
    return names, values


def _per_stage(
    what: str, given: Any, names: Sequence[str], *, blank: float | None = None, **limits: float
) -> Array:
    if np.ndim(given) != 1 or len(given) != len(names):
        raise DataError(f"Give one {what} for each of {', '.join(names)}, not {given!r}.")
    return np.array(
        [
            blank
            if blank is not None and value in (None, blank)
            else number(f"The {what} of {name}", value, **limits)
            for name, value in zip(names, given, strict=True)
        ]
    )
