"""The description of one regression, and the shape of its draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesmens.inference.classical import Estimate
from bayesmens.inference.linear.least_squares import LeastSquares, least_squares
from bayesmens.inference.priors import (
    HalfStudentT,
    LocationPrior,
    Parameters,
    Prior,
    ScalePrior,
    location_prior,
    scale_prior,
)
from bayesmens.inference.tails import tail_df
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
    priors: tuple[ScalePrior | None, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", self.priors or (None,) * self.directions.shape[1])

    @classmethod
    def on_first_term(cls, labels: Array, terms: int) -> Self:
        """A level for each of the distinct ``labels``, which are numbered in sorted order."""
        distinct, codes = np.unique(labels, return_inverse=True)
        return cls(codes, len(distinct), np.eye(terms, 1))


@dataclass(frozen=True, eq=False)
class VariancePower:
    """A sampled power p that multiplies each row's variance by exp(p · log_size).

    ``log_size`` should have mean zero: σ is then the SD at a typical size, whatever p is.
    """

    log_size: Array
    prior: LocationPrior


@dataclass(frozen=True)
class RowNames:
    """What a regression's parameters are called in summaries, and so in ``priors``.

    ``template`` makes a row of a term or of another plain name: "basal_area[{}]".
    """

    template: str = "{}"
    sigma: str = "sigma"
    group_sds: tuple[str, ...] = ()

    def row(self, name: str) -> str:
        return self.template.replace("{}", name)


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
    names: RowNames = field(default_factory=RowNames)

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", tuple(self.priors) or (None,) * len(self.terms))

    @property
    def parameters(self) -> Parameters:
        """The rows of the coefficients, and of sigma and the group SDs."""
        names = self.names
        scales = [names.sigma, *(names.group_sds if self.groups else ())]
        return Parameters(list(map(names.row, self.terms)), list(map(names.row, scales)))

    def with_priors(self, priors: Mapping[str, Prior]) -> Self:
        """With those of a model's priors that are keyed by its `parameters`."""
        sigma_prior, *group_priors = (scale_prior(priors, row) for row in self.parameters.scales)
        return replace(
            self,
            priors=tuple(location_prior(priors, row) for row in self.parameters.locations),
            sigma_prior=sigma_prior,
            groups=self.groups and replace(self.groups, priors=tuple(group_priors)),
        )

    @property
    def tail_df(self) -> float:
        """The degrees of freedom of the tails of sigma and the coefficients."""
        return tail_df(len(self.response) - len(self.terms), self.sigma_prior, self.priors)

    @property
    def group_tail_dfs(self) -> Array:
        """Those of each group SD's. A flat coefficient takes one of the groups."""
        if self.groups is None:
            return np.empty(0)
        varied = np.argmax(self.groups.directions == 1, axis=0)
        return np.array(
            [
                tail_df(self.groups.count - 1, prior, [self.priors[k]])
                for prior, k in zip(self.group_priors, varied, strict=True)
            ]
        )

    @cached_property
    def least_squares(self) -> LeastSquares:
        """The classical fit, with no groups and a sampled power at zero."""
        return least_squares(
            self.design, self.response, self.terms, weights=self.weights, what=self.what
        )

    def estimates(self) -> dict[str, Estimate]:
        """The least-squares coefficients and sigma, under the names of their rows."""
        rows = map(self.names.row, (*self.terms, self.names.sigma))
        return dict(zip(rows, self.least_squares.estimates().values(), strict=True))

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
