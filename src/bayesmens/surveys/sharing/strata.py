"""The priors of shared variances, and the strata's regressions as arrays for the samplers."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from bayesmens.inference.linear import Regression
from bayesmens.inference.linear.rotation import rotate
from bayesmens.inference.priors import InverseGamma, LogNormal, location_table
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

LEAST_DF = 1.0  # with one of its own, a stratum's mean then has an SD
DF_PRIOR = LogNormal(4.0, 1.5)  # on ν − LEAST_DF. The typical SD is flat on the log scale.
BORROWED_DF = 4  # a variance that is lent outright counts for this many degrees of freedom


def borrowed_prior(variance: float) -> InverseGamma:
    """The prior that a few degrees of freedom with this variance would give."""
    return InverseGamma(BORROWED_DF / 2, BORROWED_DF * variance / 2)


class SharedDraws(NamedTuple):
    """After (chain, draw), ``sigma`` has the axis (stratum), ``coefficients`` (stratum, term)."""

    df: Array
    typical_sigma: Array
    sigma: Array
    coefficients: Array


class RotatedStrata(NamedTuple):
    """Each stratum's least squares and `Rotation`, stacked along a first axis.

    ``priors`` are rows of a location table. ``variances`` are near each stratum's own posterior.
    """

    estimates: Array
    squares: Array
    dfs: Array
    basis: Array
    precision: Array
    pull: Array
    variances: Array
    priors: Array

    @classmethod
    def of(cls, regressions: Sequence[Regression]) -> Self:
        def columns(regression: Regression) -> tuple[Array | float, ...]:
            fit, rotation = regression.least_squares, rotate(regression)
            own = fit.coefficients, fit.residual_ss, fit.df
            rotated = rotation.basis, rotation.precision, rotation.pull, rotation.sigma**2
            return *own, *rotated, location_table(regression.priors)

        by_field = zip(*map(columns, regressions), strict=True)
        return cls(*(np.array(values, dtype=float) for values in by_field))

    def coefficients(self, rotated: Array) -> Array:
        """From rotated coordinates, with the axes (chain, draw, stratum, term)."""
        return self.estimates + np.einsum("hkj,...hj->...hk", self.basis, rotated)

    def completed(self, rotated: Array, sigma: Array, run: Run) -> Array:
        """The `coefficients`, once those that no prior bears on have been drawn given σ."""
        free = sigma[..., None] * run.rng("flat coefficients").standard_normal(rotated.shape)
        return self.coefficients(np.where(self.precision > 0, rotated, free))
