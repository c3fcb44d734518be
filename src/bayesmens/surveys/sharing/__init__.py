"""Strata that share what they know of their variances.

A stratum of two plots has one degree of freedom, so by itself its mean is a Cauchy, and Cauchys do
not average out. Here the strata's variances come from one scaled inverse χ² distribution, as if
each stratum had ν more degrees of freedom at a typical variance. Both are sampled: ν is large if
the strata's scatters are alike and near 1 if they are not, and it matters less as a stratum grows.
The strata's coefficients are not pooled, so the estimate stays the classical one.
"""

from bayesmens.surveys.sharing.sampling import sample_shared, shared_sigmas, tail_dfs
from bayesmens.surveys.sharing.strata import (
    BORROWED_DF,
    DF_PRIOR,
    LEAST_DF,
    SharedDraws,
    borrowed_prior,
)

__all__ = [
    "BORROWED_DF",
    "DF_PRIOR",
    "LEAST_DF",
    "SharedDraws",
    "borrowed_prior",
    "sample_shared",
    "shared_sigmas",
    "tail_dfs",
]
