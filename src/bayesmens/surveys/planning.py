"""How many units a target error needs, and their allocation to strata."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.classical import satterthwaite
from bayesmens.surveys.design import by_stratum
from bayesmens.surveys.estimators import Mean
from bayesmens.tables.options import number, probability
from bayesmens.tables.table import Array

PLANNING_COLUMNS = ["weight", "mean", "count", "limit", "spread", "df", "other_variance"]

_MOST_UNITS = 1e12


def planning_row(weight: float, mean: Mean, value: float) -> tuple[float, ...]:
    """A stratum's `PLANNING_COLUMNS`. Errors are percentages of the weighted ``value``s."""
    return weight, value, mean.count, mean.limit, mean.unit_variance, mean.df, mean.other_variance


def plots_needed(
    strata: pd.DataFrame,
    error_percent: float,
    prob: float,
    allocation: str,
    costs: Mapping[str, float] | None,
) -> pd.DataFrame:
    """The least whole numbers in the allocation's proportions that reach the target.

    No stratum gets more units than it has, nor fewer than its variance needs. The table's
    heading and its ``attrs`` have the sampling error that the plan starts from.
    """
    from scipy import special

    target = number("error_percent", error_percent, above=0)
    level = (1 + probability("prob", prob)) / 2
    weight, mean, taken, limit, unit_variance, df, other = strata.to_numpy(float).T
    unit_variance = np.where(np.isnan(unit_variance) & (limit == 1), 0, unit_variance)
    if (unknown := np.isnan(unit_variance + other)).any():
        raise DataError(
            f"The variance of stratum {listing(strata.index[unknown])} is unknown. "
            "Choose a remedy with Design(lonely=...)."
        )
    if weight @ mean == 0:
        raise DataError("The mean is zero, so no error can be a percentage of it.")
    shares = weight * _relative_rates(strata.index, unit_variance, allocation, costs)
    coefficients = np.maximum(taken - df, 1)
    most = np.minimum(np.floor(limit), _MOST_UNITS)

    def counts(log_scale: float) -> Array:
        return np.minimum(np.maximum(np.ceil(np.exp(log_scale) * shares), coefficients + 1), most)

    def error(units: Array) -> float:
        parts = weight**2 * (unit_variance * (1 / units - 1 / limit) + other)
        if not parts.any():
            return 0.0
        pooled_df = satterthwaite(parts, np.maximum(units - coefficients, 1))
        return 100 * special.stdtrit(pooled_df, level) * np.sqrt(parts.sum()) / abs(weight @ mean)

    low, high = -60.0, 60.0
    if (least := error(counts(high))) > target:
        raise DataError(
            f"An error of {target:g}% is out of reach: the design's other stage or phase leaves "
            f"{least:.3g}% by itself. Enlarge that one."
        )
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if error(counts(middle)) <= target else (middle, high)
    plan = pd.DataFrame({"taken": taken, "needed": counts(high)}, index=strata.index).astype(int)
    plan.attrs["classical_error_percent"] = float(error(taken))
    plan.columns.name = f"from a classical sampling error of {error(taken):.3g}%"
    return plan


def _relative_rates(
    labels: pd.Index, unit_variance: Array, allocation: str, costs: Mapping[str, float] | None
) -> Array:
    check_choice("allocation", allocation, ("proportional", "optimal"))
    if allocation == "proportional":
        if costs is not None:
            raise DataError("costs apply to allocation='optimal' only.")
        return np.ones(len(labels))
    prices = dict.fromkeys(labels, 1.0) if costs is None else by_stratum("costs", costs, above=0)
    if not isinstance(prices, Mapping) or set(prices) != set(labels):
        raise DataError(f"costs must be a dict with each stratum: {listing(labels)}.")
    rates = np.sqrt(unit_variance / [prices[label] for label in labels])
    return rates / (rates.max() or 1)
