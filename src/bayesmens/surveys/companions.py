"""Draws of further means, jointly with the one that the model was fitted to.

A unit's values are taken to be jointly normal. Given the main mean, each other one is then its
regression on that, plus Student-t noise with the covariance that the main mean leaves unexplained.
Both follow from the design-based deviations, which are linear in the columns, so columns that add
up to the main one have means that add up to it in every draw.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from bayesmens.surveys.population import Noise
from bayesmens.surveys.weighting import Linearised

_LEAST_DF = 3.0  # with fewer, noise that is only a part of the error would have no SD
_MOST_DF = 1e6


def companions(
    main: Linearised, main_draws: Any, others: Sequence[Linearised], noise: Noise
) -> Any:
    """The others' draws, along a last axis. Draws may be arrays or PyMC variables."""
    own = np.nan_to_num(main.deviations)
    theirs = np.nan_to_num(np.column_stack([other.deviations for other in others]))
    slopes = own @ theirs / (own @ own or 1.0)
    root = np.linalg.qr(theirs - np.outer(own, slopes), mode="r")
    unexplained = noise(len(root)) @ root / noise.variance_ratio(_noise_df(main))[..., None] ** 0.5
    values = np.array([other.value for other in others])
    return (main_draws - main.value)[..., None] * slopes + unexplained + values


class Companions:
    """`companions` by key. With no ``estimates`` nothing is drawn, and ``main`` may be None."""

    def __init__(
        self,
        main: Linearised | None,
        main_draws: Any,
        estimates: Mapping[Hashable, Linearised],
        noise: Noise,
    ) -> None:
        self.estimates = estimates
        self._places = {key: place for place, key in enumerate(estimates)}
        if main is not None:
            self.df = _noise_df(main)
            self._draws = companions(main, main_draws, list(estimates.values()), noise)

    def __getitem__(self, key: Hashable) -> Any:
        return self._draws[..., self._places[key]]


def widening(own_df: float, whole_df: float, noise: Noise) -> Any:
    """What takes an error on the whole sample's degrees of freedom to one on a domain's own."""
    if own_df >= whole_df:
        return 1.0
    unbiasing = (1 + 1 / own_df) / (1 + 1 / whole_df)
    return (unbiasing / noise.variance_ratio(1 / (1 / own_df - 1 / whole_df))) ** 0.5


def _noise_df(main: Linearised) -> float:
    return float(np.clip(np.nan_to_num(main.df, nan=_LEAST_DF), _LEAST_DF, _MOST_DF))
