"""The one rule for when a posterior has no usable mean or SD.

Under a flat prior a regression's coefficients are Student-t, with the residual degrees of freedom.
Each proper prior thins those tails. A t has an SD above 2 df, and its square above 4. Its
exponential never has one, but above 5 df the part to blame is too far out to be drawn.
"""

import math
from collections.abc import Iterable
from typing import Any, Literal

from bayesmens.inference.priors import (
    CoefficientPrior,
    HalfStudentT,
    InverseGamma,
    LogNormal,
    SdPrior,
)

type Shape = Literal["linear", "squared", "exponential"]

_MOST_HEAVY_DF = {"linear": 2, "squared": 4, "exponential": 5}


def tail_df(
    flat_df: float,
    scale_prior: SdPrior | None = None,
    priors: Iterable[CoefficientPrior | None] = (),
) -> float:
    """The degrees of freedom of the tails of an SD, and of all that it scales.

    ``flat_df`` is what the data leave under flat priors, and ``priors`` are the coefficients'.
    """
    if isinstance(scale_prior, LogNormal):
        return math.inf
    df = flat_df + sum(prior is not None for prior in priors)
    if isinstance(scale_prior, InverseGamma):
        return df + 2 * scale_prior.shape
    return df + scale_prior.df if isinstance(scale_prior, HalfStudentT) else df


def is_heavy(df: Any, shape: Shape = "linear") -> Any:
    """Whether a quantity that is this function of a t has no usable SD; ``df`` may be an array."""
    return df <= _MOST_HEAVY_DF[shape]
