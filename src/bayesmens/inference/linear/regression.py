"""The description of one regression, and the shape of its draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmens.inference.linear.least_squares import LeastSquares, least_squares
from bayesmens.inference.priors import HalfStudentT, LocationPrior, ScalePrior
from bayesmens.tables.table import Array

GROUP_PRIOR_DF = 3


@dataclass(frozen=True, eq=False)
class GroupEffects:
    """Coefficients that vary by group: group j has β + directions · uⱼ, with uⱼₖ ~ N(0, τₖ²).

    Attributes
    ----------
    codes, count
        Each row's group, numbered from 0, and the number of groups.
    directions
        With axes (term, effect). A column of the identity lets one coefficient vary.
    priors
        On each τ. None is a half-t with 3 df whose scale moves a typical row by the residual SD of
        the fit without groups.
    """

    codes: Array
    count: int
    directions: Array
    priors: tuple[ScalePrior | None, ...]


@dataclass(frozen=True, eq=False)
class VariancePower:
    """A sampled power p that multiplies each row's variance by exp(p · log_size).

    ``log_size`` should have mean zero: σ is then the SD at a typical size, whatever p is.
    """

    log_size: Array
    prior: LocationPrior


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression:
    """response = design · β + error, with Var(error) = σ² / weights.

    ``priors`` has one entry for each term, or none. A missing prior is flat on β and ∝ 1/σ² on σ².
    ``what`` names the rows in messages.
    """

    design: Array
    response: Array
    terms: tuple[str, ...]
    weights: Array | None = None
    priors: tuple[LocationPrior | None, ...] = ()
    sigma_prior: ScalePrior | None = None
    groups: GroupEffects | None = None
    power: VariancePower | None = None
    what: str = "rows"

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", tuple(self.priors) or (None,) * len(self.terms))

    @cached_property
    def least_squares(self) -> LeastSquares:
        """The classical fit, with no groups and a sampled power at zero."""
        return least_squares(
            self.design, self.response, self.terms, weights=self.weights, what=self.what
        )

    @property
    def is_plain(self) -> bool:
        """Whether `least_squares` is a sufficient statistic."""
        return self.groups is None and self.power is None

    @cached_property
    def group_priors(self) -> tuple[ScalePrior, ...]:
        """The prior on each group SD, with the defaults filled in."""
        if self.groups is None:
            return ()
        fit = self.least_squares
        typical = np.linalg.norm(fit.root @ self.groups.directions, axis=0) / np.sqrt(fit.count)
        return tuple(
            prior or HalfStudentT(GROUP_PRIOR_DF, fit.sigma / size)
            for prior, size in zip(self.groups.priors, typical, strict=True)
        )

    def stacked_rows(self, basis: Array) -> Array:
        """The weighted columns [group effects, design · basis, least-squares residual]."""
        directions = (
            np.empty((len(self.terms), 0)) if self.groups is None else self.groups.directions
        )
        residual = self.response - self.design @ self.least_squares.coefficients
        rows = np.column_stack([self.design @ np.hstack([directions, basis]), residual])
        return rows if self.weights is None else rows * np.sqrt(self.weights)[:, None]

    def group_products(self, rows: Array) -> Array:
        """The cross-products of ``rows`` in each group, with axes (group, column, column)."""
        if self.groups is None:
            return (rows.T @ rows)[None]
        size = rows.shape[1]
        products = np.empty((self.groups.count, size, size))
        for i, j in zip(*np.triu_indices(size), strict=True):
            sums = np.bincount(self.groups.codes, rows[:, i] * rows[:, j], self.groups.count)
            products[:, i, j] = products[:, j, i] = sums
        return products


@dataclass(frozen=True, eq=False)
class RegressionDraws:
    """Posterior draws. Every array starts with the axes (chain, draw).

    Then ``coefficients`` has (term), ``group_sds`` (effect) and ``effects`` (group, effect). The
    last three are None for a regression that lacks them.
    """

    coefficients: Array
    sigma: Array
    group_sds: Array | None = None
    effects: Array | None = None
    power: Array | None = None
