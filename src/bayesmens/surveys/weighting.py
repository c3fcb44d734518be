"""The design-based mean of any column, and the ratio of any two.

Domains, post-strata, change and ratios with an estimated denominator all come from these. A ratio
R = Ȳ / X̄ has the error of the mean of y − Rx, over X̄. A post-stratified mean has the error of the
mean of the residuals from each post-stratum's own mean, each times its known share over its
estimated one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmens.inference.classical import Estimate
from bayesmens.surveys.estimators import Estimator, Mean, combined
from bayesmens.surveys.residuals import left_out_factors
from bayesmens.surveys.sample import PostStrata, Sample, with_response
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False)
class Linearised:
    """An estimate whose variance is the squared length of its ``deviations``.

    The product of two estimates' deviations is their covariance.
    """

    value: float
    deviations: Array
    df: float

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.value, float(np.linalg.norm(self.deviations)), self.df)

    def times(self, factor: float) -> "Linearised":
        return Linearised(self.value * factor, self.deviations * factor, self.df)


@dataclass(frozen=True, eq=False)
class Weighting:
    """A sample's design, ready for any column. A column has a value for each row of the table."""

    estimator: Estimator
    strata: Sequence[Sample]
    post_strata: PostStrata | None = None

    @property
    def size(self) -> float:
        """The number of final units in the population, which may be infinite."""
        if self.post_strata is not None:
            return self.post_strata.size
        return sum(stratum.size for stratum in self.strata)

    @property
    def weights(self) -> Array:
        return np.array([stratum.weight for stratum in self.strata])

    @property
    def calibration(self) -> Array:
        """For each row, its post-stratum's known share over its estimated one."""
        assert self.post_strata is not None
        codes, shares = self.post_strata.codes, self.post_strata.shares
        return (shares / np.bincount(codes, self._row_weights))[codes]

    def mean(self, column: Array) -> Linearised:
        """The population's mean per final unit."""
        known, rest = self.split(column)
        means, weights = self.by_stratum(rest), self.weights
        value, _, df = combined(means, weights)
        deviations = [weight * mean.deviations for weight, mean in zip(weights, means, strict=True)]
        return Linearised(known + value, np.concatenate(deviations), df)

    def ratio(self, y: Array, x: Array) -> Linearised:
        """The ratio of two columns' means."""
        x_mean = self.mean(x).value
        ratio = self.mean(y).value / x_mean
        plain = self
        if self.estimator.robust and not self.estimator.uses_auxiliaries:  # or it would count twice
            plain = replace(self, estimator=replace(self.estimator, robust=False))
        error = plain.mean((y - ratio * x) * self.leverage_factors(x)).times(1 / x_mean)
        return Linearised(ratio, error.deviations, error.df)

    def by_stratum(self, column: Array) -> list[Mean]:
        """Each stratum's mean, with no regard to post-strata."""
        return self.estimator.by_stratum(with_response(self.strata, column))

    def split(self, column: Array) -> tuple[float, Array]:
        """What the post-strata say of a mean, and the column whose plain mean is the rest."""
        if self.post_strata is None:
            return 0.0, column
        codes, weights = self.post_strata.codes, self._row_weights
        means = np.bincount(codes, weights * column) / np.bincount(codes, weights)
        return float(self.post_strata.shares @ means), (column - means[codes]) * self.calibration

    def leverage_factors(self, x: Array) -> Array:
        """What the robust variance multiplies the residuals about a ratio to ``x`` by."""
        factors = np.ones(len(x))
        if not self.estimator.robust or self.estimator.uses_auxiliaries:
            return factors
        amounts = self._row_weights * x
        count = sum(stratum.first_stage_count for stratum in self.strata)
        for stratum in self.strata:
            shares = stratum.by_first_stage(amounts[stratum.rows] / amounts.sum())
            factors[stratum.rows] = left_out_factors(shares, count)
        return factors

    @cached_property
    def _row_weights(self) -> Array:
        """Each row's weight in the plain mean. Unequal chances or clusters need not add to 1."""
        count = 1 + max(stratum.rows.max() for stratum in self.strata)
        weights = np.zeros(count if self.post_strata is None else len(self.post_strata.codes))
        for stratum, one in zip(self.strata, self.by_stratum(weights + 1), strict=True):
            weights[stratum.rows] = stratum.weight * one.value * stratum.unit_weights()
        return weights
