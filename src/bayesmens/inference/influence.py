"""How each prior compares with what the data say alone."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmens.errors import PriorConflictWarning, warn
from bayesmens.inference.classical import Estimate
from bayesmens.inference.priors import (
    CoefficientPrior,
    LocationPrior,
    LogNormal,
    MvNormal,
    Normal,
    Prior,
    StudentT,
    is_bounded,
    location_table,
    prior_quantiles,
    support,
)
from bayesmens.tables.table import Array

_COLUMNS = ("prior_mean", "prior_scale", "data_estimate", "data_sd", "z", "p_value", "prior_share")
_CONFLICT_BELOW = 0.01
_HEAVY_TAILED_CONFLICT_BELOW = 0.001  # it gives way by itself, so only a gross conflict matters


class Evidence(NamedTuple):
    """A row of the summary: its prior, its estimate without that prior, and its draws."""

    row: str
    prior: CoefficientPrior
    data_alone: Estimate
    draws: Array
    is_joint: bool = False  # then it is tested with the rest of its prior, and not alone


class JointEvidence(NamedTuple):
    """How far the data are from a joint prior, in the ``rank`` directions that they measure."""

    row: str
    misfit: float  # a chi-square, but for a variance that has ``df`` degrees of freedom
    rank: int
    df: float
    prior_share: float


def prior_influence(evidence: Iterable[Evidence | JointEvidence] = ()) -> pd.DataFrame:
    """A line for each row that has a prior, and one for the rows of a joint prior together.

    ``p_value`` is the prior predictive chance of an estimate as far from the prior's mean as the
    data's is. ``prior_share`` is the prior's precision over the sum of it and the data's.
    """
    lines = {one.row: _weighed(one) for one in evidence}
    index = pd.Index(list(lines), name="quantity", dtype=str)
    return pd.DataFrame(list(lines.values()), index=index, columns=_COLUMNS, dtype=float)


def warn_of_conflict(influence: pd.DataFrame, prior_on: Callable[[str], Prior | None]) -> None:
    """Warn of each prior in a `prior_influence` table that the data contradict."""
    for name, row in influence.iterrows():
        prior = prior_on(str(name))
        gives_way = isinstance(prior, StudentT | LogNormal)
        if row["p_value"] < (_HEAVY_TAILED_CONFLICT_BELOW if gives_way else _CONFLICT_BELOW):
            told = f"The prior on {name} is in conflict with the data: {_conflict(prior, row)}"
            warn(told, PriorConflictWarning)


def _conflict(prior: Prior | None, row: pd.Series) -> str:
    if isinstance(prior, MvNormal):
        return (
            f"it gives rows as far from it as these a chance of {row['p_value']:.1g}. Check its "
            "units and source. Rows of another population need wider priors, or a group."
        )
    lower, upper = support(prior)
    advice = " A StudentT prior would give way to the data." if isinstance(prior, Normal) else ""
    if not lower < row["data_estimate"] < upper:
        advice = " No data can take the posterior beyond a bound."
    return (
        f"it is centred on {row['prior_mean']:.4g}, and the data alone give "
        f"{row['data_estimate']:.4g} (z = {row['z']:.1f}). Check its units and source.{advice}"
    )


def _weighed(evidence: Evidence | JointEvidence) -> tuple[float, ...]:
    if isinstance(evidence, JointEvidence):
        return _weighed_jointly(evidence)
    if isinstance(evidence.prior, LogNormal) or is_bounded(evidence.prior):
        return _weighed_by_quantiles(evidence)
    mean, inverse_scale, prior_df = location_table([evidence.prior])[0]
    estimate, error, df, _ = evidence.data_alone
    gap = estimate - mean
    precision = inverse_scale**2
    if prior_df:  # a Student-t is a normal whose precision falls as the coefficient moves away
        squared = (evidence.draws - mean) ** 2 * precision
        precision *= np.mean((prior_df + 1) / (prior_df + squared))
    return (
        mean,
        1 / inverse_scale,
        estimate,
        error,
        gap / np.hypot(error, 1 / inverse_scale),
        np.nan if evidence.is_joint else _chance_of_gap(abs(gap), error, df, evidence.prior),
        precision / (precision + error**-2) if error else 0.0,
    )


def _weighed_jointly(evidence: JointEvidence) -> tuple[float, ...]:
    """Its z is that of one coefficient with the same p-value."""
    from scipy import special

    _, misfit, rank, df, share = evidence
    p_value = special.fdtrc(rank, df, misfit / rank) if rank else np.nan
    return np.nan, np.nan, np.nan, np.nan, abs(special.ndtri(p_value / 2)), p_value, share


def _weighed_by_quantiles(evidence: Evidence) -> tuple[float, ...]:
    """A skewed prior is told by its median, and by half the width of its central 68%."""
    from scipy import special

    estimate, error, df, interval = evidence.data_alone
    low, median, high = prior_quantiles(evidence.prior, special.ndtr([-1.0, 0.0, 1.0]))
    scale = (high - low) / 2
    scores = np.linspace(-7, 7, 2801)
    values = prior_quantiles(evidence.prior, special.ndtr(scores))
    if interval == "sd":
        chances = special.chdtr(df, df * (estimate / values) ** 2)
    else:
        chances = special.stdtr(df, (estimate - values) / error)
    below = np.average(chances, weights=np.exp(-(scores**2) / 2))
    z = (estimate - median) / np.hypot(error, scale)
    share = error**2 / (error**2 + scale**2)
    return median, scale, estimate, error, z, 2 * min(below, 1 - below), share


def _chance_of_gap(gap: float, error: float, df: float, prior: LocationPrior) -> float:
    from scipy import special

    scale, prior_df = (prior.scale, prior.df) if isinstance(prior, StudentT) else (prior.sd, np.inf)
    # Average the wider distribution's tail over quantiles of the narrower one.
    (narrow, narrow_df), (wide, wide_df) = sorted([(error, df), (scale, prior_df)])
    offsets = narrow * special.stdtrit(narrow_df, (np.arange(400) + 0.5) / 400)
    return float(2 * special.stdtr(wide_df, (offsets - gap) / wide).mean())
