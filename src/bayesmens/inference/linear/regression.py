"""The description of one regression, and the shape of its draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import numpy as np

from bayesmens.errors import DataError, listing
from bayesmens.inference.classical import Estimate
from bayesmens.inference.grouping import GroupFactor
from bayesmens.inference.linear.least_squares import LeastSquares, least_squares, scatter
from bayesmens.inference.priors import (
    CoefficientPrior,
    HalfStudentT,
    InverseGamma,
    LogNormal,
    MvNormal,
    Parameters,
    Priors,
    SdPrior,
    coefficient_prior,
    is_bounded,
    sd_prior,
)
from bayesmens.inference.tails import tail_df
from bayesmens.tables.table import Array, Table

GROUP_PRIOR_DF = 3
STUDENT_T_DF = 4.0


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
    name, labels
        The groups' dim and its labels, in draws and in PyMC. By default the groups are numbered.
        Regressions of one model that give a factor the same name must give it the same labels.
    """

    codes: Array
    count: int
    directions: Array
    priors: tuple[SdPrior | None, ...] = ()
    name: str = ""
    labels: Sequence[object] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", self.priors or (None,) * self.directions.shape[1])
        if not len(self.labels):
            object.__setattr__(self, "labels", range(self.count))

    @classmethod
    def of(cls, factor: GroupFactor, table: Table, directions: Array) -> Self:
        """The groups that a factor finds in a table, in order of appearance."""
        codes, labels = factor.groups(table)
        return cls(codes, len(labels), directions, name=factor.name, labels=labels)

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
    prior: CoefficientPrior


class JointPrior(NamedTuple):
    """A prior on several coefficients, and their positions among the terms."""

    positions: tuple[int, ...]
    prior: MvNormal


@dataclass(frozen=True)
class RowNames:
    """What a regression's parameters are called in summaries, and so in ``priors``.

    ``template`` makes a row of a term or of another plain name: "basal_area[{}]".
    ``group_sds`` has a name for each effect, factor after factor.
    """

    template: str = "{}"
    sigma: str = "sigma"
    group_sds: tuple[str, ...] = ()

    def row(self, name: str) -> str:
        return self.template.replace("{}", name)

    def standard_effects(self, sd_name: str) -> str:
        """The variable that holds the groups' effects in units of one of the ``group_sds``."""
        return self.row(f"{sd_name}_z")


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression:
    """response = design · β + error, with Var(error) = σ² / weights.

    ``priors`` has one entry for each term, or none. A missing prior is flat on β and ∝ 1/σ² on σ².
    A term of one of the ``joint_priors`` has its marginal there. ``groups`` and ``more_groups`` are
    the grouping `factors`, crossed or nested, in any order. With ``error_df`` the error is
    σ / √weight times a Student-t. ``what`` names the rows in messages.
    """

    design: Array
    response: Array
    terms: tuple[str, ...]
    weights: Array | None = None
    priors: tuple[CoefficientPrior | None, ...] = ()
    sigma_prior: SdPrior | None = None
    groups: GroupEffects | None = None
    more_groups: tuple[GroupEffects, ...] = ()
    power: VariancePower | None = None
    error_df: float | None = None
    joint_priors: tuple[JointPrior, ...] = ()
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

    @property
    def factors(self) -> tuple[GroupEffects, ...]:
        """Every grouping factor."""
        return () if self.groups is None else (self.groups, *self.more_groups)

    @property
    def group_dims(self) -> list[str]:
        """Each factor's name; those that have none are "group", "group_2" and so on."""
        return [
            factor.name or (f"group_{place}" if place > 1 else "group")
            for place, factor in enumerate(self.factors, 1)
        ]

    @property
    def sd_slices(self) -> list[slice]:
        """Where each factor's effects stand among the group SDs."""
        edges = accumulate((factor.directions.shape[1] for factor in self.factors), initial=0)
        return [slice(first, last) for first, last in pairwise(edges)]

    def with_factors(self, factors: Sequence[GroupEffects]) -> Self:
        """With these grouping factors, which may be none."""
        return replace(self, groups=factors[0] if factors else None, more_groups=tuple(factors[1:]))

    def with_priors(self, priors: Priors) -> Self:
        """With those of a model's priors that are keyed by its `parameters`."""
        locations, scales = self.parameters
        sigma_prior, *group_priors = (sd_prior(priors, row) for row in scales)
        factors = [
            replace(factor, priors=tuple(group_priors[own]))
            for factor, own in zip(self.factors, self.sd_slices, strict=True)
        ]
        return replace(
            self.with_factors(factors),
            priors=tuple(coefficient_prior(priors, row) for row in locations),
            sigma_prior=sigma_prior,
            joint_priors=_joint_priors(priors, list(locations)),
        )

    def without_priors(self) -> Self:
        """With flat coefficients, and the default priors on the scales."""
        factors = [replace(factor, priors=()) for factor in self.factors]
        return replace(self.with_factors(factors), priors=(), sigma_prior=None, joint_priors=())

    @property
    def has_simple_priors(self) -> bool:
        """Whether no prior is bounded, log-normal or joint."""
        scales = [self.sigma_prior, *(prior for one in self.factors for prior in one.priors)]
        priors = [*self.priors, *scales, self.power.prior if self.power else None]
        return not self.joint_priors and not any(map(is_bounded, priors))

    @property
    def tail_df(self) -> float:
        """The degrees of freedom of the tails of sigma and the coefficients."""
        return tail_df(len(self.response) - len(self.terms), self.sigma_prior, self.priors)

    @property
    def group_tail_dfs(self) -> Array:
        """Those of each group SD's. A flat coefficient takes one of the groups."""
        sizes = [factor.count for factor in self.factors for _ in factor.priors]
        varied = [k for factor in self.factors for k in np.argmax(factor.directions == 1, axis=0)]
        return np.array(
            [
                tail_df(size - 1, prior, [self.priors[k]])
                for size, prior, k in zip(sizes, self.group_priors, varied, strict=True)
            ]
        )

    @cached_property
    def has_least_squares(self) -> bool:
        """Whether the rows alone can fit the coefficients and a variance."""
        try:
            return self.least_squares.df > 0
        except DataError:
            return False

    @cached_property
    def rough_sigma(self) -> float:
        """The residual SD of the fit without groups; with no scatter to go by, its prior's."""
        if self.has_least_squares:
            return self.least_squares.sigma
        squares, df = scatter(self.design, self.response, self.weights)
        match self.sigma_prior:
            case LogNormal(median=typical) | HalfStudentT(scale=typical) if not squares:
                return typical
            case InverseGamma(shape=shape, scale=scale) if not squares:
                return float(np.sqrt(scale / shape))
        return float(np.sqrt(squares / max(df, 1)))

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
    def is_compact(self) -> bool:
        """Whether each group's cross-products about least squares are all that a sampler needs.

        Gibbs samples any other through a sparse factorisation, as NUTS does all.
        """
        is_normal = self.error_df is None
        return (
            is_normal and not self.more_groups and self.has_simple_priors and self.has_least_squares
        )

    @property
    def is_plain(self) -> bool:
        """Whether `least_squares` is all that a sampler needs."""
        return self.groups is None and self.power is None and self.is_compact

    @property
    def is_pointwise_by_group(self) -> bool:
        """Whether the pointwise likelihood is of groups, whose effects then integrate out."""
        return len(self.factors) == 1 and self.error_df is None

    @cached_property
    def group_priors(self) -> tuple[SdPrior, ...]:
        """The prior on each group SD, with the defaults filled in."""
        if self.groups is None:
            return ()
        root = self.least_squares.root if self.has_least_squares else self.weighted(self.design)
        directions = np.hstack([factor.directions for factor in self.factors])
        typical = np.linalg.norm(root @ directions, axis=0) / np.sqrt(len(self.response))
        given = [prior for factor in self.factors for prior in factor.priors]
        return tuple(
            prior or HalfStudentT(GROUP_PRIOR_DF, self.rough_sigma / size)
            for prior, size in zip(given, typical, strict=True)
        )

    def weights_at(self, power: float = 0.0) -> Array:
        """Each row's weight, at a value of a sampled variance power."""
        weights = np.ones(len(self.response)) if self.weights is None else self.weights
        return weights if self.power is None else weights * np.exp(-power * self.power.log_size)

    def weighted(self, columns: Array) -> Array:
        """Columns with each row multiplied by the root of its fixed weight."""
        return columns if self.weights is None else columns * np.sqrt(self.weights)[:, None]

    @cached_property
    def centre(self) -> Array:
        """Coefficients to measure residuals from: those of least squares, if there are any."""
        if self.has_least_squares:
            return self.least_squares.coefficients
        return np.linalg.lstsq(self.design, self.response)[0]

    def stacked_rows(self, basis: Array) -> Array:
        """The weighted columns [group effects, design · basis, least-squares residual]."""
        directions = (
            np.empty((len(self.terms), 0)) if self.groups is None else self.groups.directions
        )
        residual = self.response - self.design @ self.centre
        rows = np.column_stack([self.design @ np.hstack([directions, basis]), residual])
        return self.weighted(rows)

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

    Then ``coefficients`` has (term), ``group_sds`` (effect) and ``effects`` (group, effect). What a
    regression lacks is None. ``effects`` are the first factor's, and ``more_effects`` the others'.
    """

    coefficients: Array
    sigma: Array
    group_sds: Array | None = None
    effects: Array | None = None
    power: Array | None = None
    more_effects: tuple[Array, ...] = ()

    @property
    def factor_effects(self) -> tuple[Array, ...]:
        """The effects of every factor."""
        return () if self.effects is None else (self.effects, *self.more_effects)


def _joint_priors(priors: Priors, rows: list[str]) -> tuple[JointPrior, ...]:
    found = []
    for key, prior in priors.items():
        if isinstance(prior, MvNormal) and any(row in rows for row in key):
            if others := [row for row in key if row not in rows]:
                raise DataError(
                    f"An MvNormal is for the coefficients of one equation, and {listing(others)} "
                    f"cannot be joined to {listing([row for row in key if row in rows])}."
                )
            found.append(JointPrior(tuple(map(rows.index, key)), prior))
    return tuple(found)
