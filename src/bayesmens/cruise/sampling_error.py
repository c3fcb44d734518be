"""The sampling error of a cruise, as random weights on its plots.

Under `Survey`'s flat-prior normal model a stratum's mean is ȳ + √(1/n − 1/N) · s · t. That is
Σ (1/n + gᵢ) yᵢ, where g is normal noise projected onto the residuals' space and divided by the root
of a χ². One g serves every species and class, so each has its own survey's posterior and they add
up in every draw. And g does not depend on y, which changes from draw to draw.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayesmens.cruise.plots import Tract
from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.tails import is_heavy
from bayesmens.surveys.regressions import BORROWED_DF
from bayesmens.surveys.trend import cosines, trend_terms
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False)
class SamplingError:
    """By stratum: 1/n − 1/N, and the number of trend terms and residual degrees of freedom."""

    tract: Tract
    shares: Array
    terms: Array
    dfs: Array

    @classmethod
    def of(cls, tract: Tract, systematic: bool) -> "SamplingError":
        counts = np.array([len(stratum.rows) for stratum in tract.strata])
        shares = 1 / counts - [1 / stratum.size for stratum in tract.strata]
        terms = np.array([trend_terms(count) * systematic for count in counts])
        return cls(tract, shares, terms, counts - 1 - terms)

    def check_lonely_strata(self) -> None:
        """Warn of a stratum that must borrow its variance, and refuse if none can lend it."""
        if not (names := [self.tract.strata[h].name for h in self.borrowers]):
            return
        if not self.dfs.any():
            raise DataError(
                f"There is only one plot in {listing(names)}, so there is no sampling variance "
                "to estimate. Measure at least two."
            )
        warn(
            f"There is only one plot in {listing(names)}. The model borrows the variance from "
            "the other strata."
        )

    @property
    def borrowers(self) -> Array:
        """The strata with one plot."""
        return np.flatnonzero((self.dfs == 0) & (self.shares > 0))

    @property
    def has_heavy_tails(self) -> Array:
        """By stratum, whether its t has no SD."""
        return is_heavy(self.dfs) & (self.dfs > 0) & (self.shares > 0)

    def draw(self, samples: int, rng: np.random.Generator) -> list[Array]:
        """Weights (plot, sample): on each plot for its own stratum, and then for each borrower."""
        own = self._residual_noise(samples, rng)
        for stratum, share, df in zip(self.tract.strata, self.shares, self.dfs, strict=True):
            own[stratum.rows] *= np.sqrt(share / rng.chisquare(df, samples)) if df else 0
        weights = [own]
        for h in self.borrowers:
            widening = np.sqrt(BORROWED_DF / rng.chisquare(BORROWED_DF, samples))
            scale = math.sqrt(self.shares[h] / self.dfs.sum())
            weights.append(scale * widening * self._residual_noise(samples, rng))
        return weights

    def _residual_noise(self, samples: int, rng: np.random.Generator) -> Array:
        noise = np.zeros((len(self.tract.stratum_of_plot), samples))
        for stratum, terms in zip(self.tract.strata, self.terms, strict=True):
            own = rng.standard_normal((len(stratum.rows), samples))
            trend = cosines(len(own), terms)
            noise[stratum.rows] = own - own.mean(axis=0) - trend @ (trend.T @ own)
        return noise
