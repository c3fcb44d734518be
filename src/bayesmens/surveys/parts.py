"""The regression of one stratum, with its parameters' names."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesmens.errors import DataError
from bayesmens.inference.linear import Regression, RegressionDraws
from bayesmens.inference.priors import InverseGamma, LocationPrior, Normal
from bayesmens.surveys.cluster_sizes import ClusterSizes
from bayesmens.surveys.naming import parameter_name
from bayesmens.surveys.parameters import STANDARD_NORMAL, Parameter, Values
from bayesmens.surveys.population import StratumParameters
from bayesmens.surveys.sample import Sample
from bayesmens.surveys.trend import cosines, without_trend
from bayesmens.tables.table import Array

SHARED = ("sigma_excess_df", "typical_sigma")  # the parameters that strata share

_STAND_IN_WIDTH = 3  # in units of what a single row, or a trend of all the scatter, would give


@dataclass(frozen=True, eq=False, kw_only=True)
class Part:
    """The regression of one stratum, or of all the strata when they are pooled.

    Attributes
    ----------
    prefix, label, slope_labels
        What its parameters' names are made of.
    strata
        Those that it serves.
    regression, rows
        On the measured units, cluster by cluster, and their positions in the table. Its first
        coefficient is the ratio, or the mean at x = ``centre``.
    trends
        For each systematic run of rows, its length and its number of trend terms.
    sizes, size_prior
        Where clusters differ in size, the level is a line in it, with this prior on its slope.
    shares_variance
        Whether σ is one of several from a common distribution.
    takes_priors
        False for the model of an auxiliary.
    """

    prefix: str
    label: str
    slope_labels: tuple[str, ...]
    strata: tuple[Sample, ...]
    regression: Regression
    rows: Array
    centre: Array
    trends: tuple[tuple[int, int], ...]
    sizes: ClusterSizes | None = None
    size_prior: LocationPrior | None = None
    shares_variance: bool = False
    takes_priors: bool = True

    @property
    def trend_terms(self) -> int:
        return sum(terms for _, terms in self.trends)

    @property
    def tail_df(self) -> float:
        """The degrees of freedom of the tails of σ, before any sharing."""
        return self.regression.tail_df - self.trend_terms

    @property
    def group(self) -> str:
        """What the regression's groups are."""
        return "stratum" if len(self.strata) > 1 else "cluster"

    def name(self, stem: str, *more: str) -> str:
        return parameter_name(self.prefix + stem, self.label, *more)

    def parameters(self) -> list[Parameter]:
        """Those of `to_pymc`, but for the two that strata share."""
        regression, groups = self.regression, self.regression.groups
        wide, wide_sigma = self._stand_ins()
        found = [
            Parameter(name, "location", prior, stand_in=own)
            for name, prior, own in zip(self._coefficients, regression.priors, wide, strict=True)
        ]
        if self.shares_variance:
            common = tuple(parameter_name(self.prefix + name) for name in SHARED)
            found.append(Parameter(self.name("sigma"), "shared", common))
        else:
            prior = regression.sigma_prior
            found.append(Parameter(self.name("sigma"), "scale", prior, stand_in=wide_sigma))
        if groups is not None:
            axis = self.name(f"{self.group}_number"), groups.count
            found.append(Parameter(self.name(f"{self.group}_sd"), "scale", groups.priors[0]))
            found.append(
                Parameter(self.name(f"{self.group}_z"), "location", STANDARD_NORMAL, *axis)
            )
        if self.sizes is not None:
            found.append(Parameter(self.name("size_slope"), "location", self.size_prior))
        if self.trend_terms:
            y = regression.response
            scale = max(y.std() * math.sqrt(len(y)), regression.rough_sigma)
            axis = self.name("trend_term"), self.trend_terms
            stand_in = Normal(0, _STAND_IN_WIDTH * scale)
            found.append(Parameter(self.name("trend"), "location", None, *axis, stand_in))
        return found

    def named(self, draws: RegressionDraws, rng: np.random.Generator) -> dict[str, Array]:
        """The draws of `for_sampling` by name, with those of the trends that it integrated out."""
        names = [*self._coefficients, *([self.name("size_slope")] if self.sizes else [])]
        values = dict(zip(names, np.moveaxis(draws.coefficients, -1, 0), strict=True))
        values[self.name("sigma")] = draws.sigma
        if draws.group_sds is not None and draws.effects is not None:
            values[self.name(f"{self.group}_sd")] = draws.group_sds[..., 0]
            values[self.name(f"{self.group}_z")] = draws.effects[..., 0] / draws.group_sds
        if self.trend_terms:
            fitted = np.concatenate([y @ cosines(len(y), terms) for y, terms in self._runs()])
            noise = rng.standard_normal((*draws.sigma.shape, len(fitted)))
            values[self.name("trend")] = fitted + draws.sigma[..., None] * noise
        return values

    def read(self, values: Values) -> StratumParameters:
        """The stratum's parameters, from draws or from PyMC variables."""
        level, *slopes = (values[name] for name in self._coefficients)
        given = StratumParameters(level, values[self.name("sigma")], tuple(slopes))
        if self.regression.groups is None:
            return given
        sd = values[self.name(f"{self.group}_sd")]
        effects = sd[..., None] * values[self.name(f"{self.group}_z")]
        if self.sizes is None:
            return given._replace(cluster_sd=sd, effects=effects)
        slope = values[self.name("size_slope")]
        effects = effects + slope[..., None] * self.sizes.offsets
        return given._replace(cluster_sd=sd, effects=effects, size_slope=slope)

    def row_moments(self, values: Values, design: Any) -> tuple[Any, Any]:
        """Each row's mean and SD, along a last axis; ``design`` stands for the regression's."""
        given, regression = self.read(values), self.regression
        coefficients = given.level, *given.slopes
        mean = sum(value[..., None] * design[:, k] for k, value in enumerate(coefficients))
        if regression.groups is not None:
            mean = mean + given.effects[..., regression.groups.codes] * design[:, 0]
        if self.trend_terms:
            from scipy.linalg import block_diag

            columns = block_diag(*(cosines(count, terms) for count, terms in self.trends))
            mean = mean + values[self.name("trend")] @ columns.T
        # Only a ratio has weights, and its variance is in step with x.
        spread = np.ones(len(self.rows)) if regression.weights is None else design[:, 0] ** 0.5
        return mean, given.sigma[..., None] * spread

    def without_trends(self) -> Regression:
        """The regression with the trends' flat coefficients integrated out."""
        regression, groups = self.regression, self.regression.groups
        if not self.trend_terms:
            return regression
        runs = self._runs()
        kept = [without_trend(y, terms) for y, terms in runs]
        # Only each run's first component, √count times its mean, depends on the level.
        level = [np.eye(len(y) - terms, 1) * len(y) ** 0.5 for y, terms in runs]
        if groups is not None:
            groups = replace(groups, codes=np.repeat(np.arange(len(kept)), [len(y) for y in kept]))
        design = np.vstack(level)
        response = np.concatenate(kept)
        return replace(regression, design=design, response=response, groups=groups)

    def for_sampling(self) -> Regression:
        """A regression with the same posterior, in the form that the linear block needs."""
        regression = _with_a_residual(self.without_trends())
        if self.sizes is None or (groups := regression.groups) is None:
            return regression
        column = regression.design[:, 0] * self.sizes.offsets[groups.codes]
        return replace(
            regression,
            design=np.column_stack([regression.design, column]),
            terms=(*regression.terms, "size_slope"),
            priors=(*regression.priors, self.size_prior),
            groups=replace(groups, directions=np.eye(len(regression.terms) + 1, 1)),
        )

    @property
    def _coefficients(self) -> list[str]:
        return [self.name("level"), *(self.name("slope", label) for label in self.slope_labels)]

    def _runs(self) -> list[tuple[Array, int]]:
        ends = np.cumsum([count for count, _ in self.trends])
        runs = np.split(self.regression.response, ends[:-1])
        return [(y, terms) for y, (_, terms) in zip(runs, self.trends, strict=True)]

    def _stand_ins(self) -> tuple[list[Normal | None], Normal | None]:
        """For the coefficients and for ln σ, if the user cannot give them priors."""
        regression = self.regression
        if self.takes_priors:
            return [None] * len(regression.terms), None
        sigma, typical = regression.rough_sigma, np.sqrt(np.mean(regression.design**2, axis=0))
        pairs = zip(regression.centre, _STAND_IN_WIDTH * sigma / typical, strict=True)
        return [Normal(*pair) for pair in pairs], Normal(math.log(sigma), _STAND_IN_WIDTH / 2)


def scatter(regression: Regression) -> tuple[float, int]:
    """The residual sum of squares and its df, when each group has a level of its own."""
    root = np.sqrt(regression.weights_at())
    columns = np.column_stack([regression.design, regression.response]) * root[:, None]
    size, groups = np.square(columns[:, -1]).sum(), regression.groups
    codes = np.zeros(len(root), dtype=int) if groups is None else groups.codes
    level, rest = columns[:, 0], columns[:, 1:]
    information = np.bincount(codes, level**2)
    for column in rest.T:
        column -= (
            level * np.bincount(codes, level * column)[codes] / information[codes].clip(1e-300)
        )
    residual = rest[:, -1] - rest[:, :-1] @ np.linalg.lstsq(rest[:, :-1], rest[:, -1])[0]
    squares, df = residual @ residual, len(root) - np.count_nonzero(information) - rest.shape[1] + 1
    return (squares, df) if df > 0 and squares > 1e-24 * size else (0.0, 0)


def _with_a_residual(regression: Regression) -> Regression:
    """The block needs a residual. Part of an inverse-gamma prior is exactly one such row."""
    prior, groups, weights = regression.sigma_prior, regression.groups, regression.weights
    if scatter(regression)[0] > 0:
        return regression
    if not isinstance(prior, InverseGamma) or prior.shape <= 0.5:
        raise DataError(
            f"The {regression.what} show no scatter, so the prior on their sigma must be an "
            "InverseGamma with a shape above 0.5."
        )
    return replace(
        regression,
        design=np.vstack([regression.design, np.zeros(len(regression.terms))]),
        response=np.append(regression.response, math.sqrt(prior.scale)),
        weights=None if weights is None else np.append(weights, 1),
        groups=groups and replace(groups, codes=np.append(groups.codes, 0)),
        sigma_prior=InverseGamma(prior.shape - 0.5, prior.scale / 2),
    )
