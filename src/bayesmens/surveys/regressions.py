"""The normal models of a survey, as regressions for the linear block."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.linear import GroupEffects, Regression
from bayesmens.inference.linear.regression import GROUP_PRIOR_DF
from bayesmens.inference.priors import HalfStudentT, InverseGamma
from bayesmens.inference.tails import is_heavy
from bayesmens.surveys.naming import ResponsePriors, row_name, slope_labels
from bayesmens.surveys.population import unmeasured_share
from bayesmens.surveys.sample import Sample
from bayesmens.surveys.trend import trend_terms, without_trend
from bayesmens.tables.table import Array

BORROWED_DF = 4  # a borrowed variance counts for this many degrees of freedom


@dataclass(frozen=True, eq=False)
class Part:
    """The regression of one stratum, or of all the strata when they are pooled.

    Attributes
    ----------
    label, strata
        The label in its parameters' names, and the strata that it serves.
    regression
        On the measured units, cluster by cluster. Its first coefficient is the ratio, or the mean
        at x = ``centre``.
    trends
        For each systematic run of rows, its length and its number of trend terms.
    """

    label: str
    strata: tuple[Sample, ...]
    regression: Regression
    centre: Array
    trends: tuple[tuple[int, int], ...]

    def without_trends(self) -> Regression:
        """The regression with the trends' flat coefficients integrated out."""
        regression, groups = self.regression, self.regression.groups
        if not any(terms for _, terms in self.trends):
            return regression
        runs = np.split(regression.response, np.cumsum([count for count, _ in self.trends])[:-1])
        kept = [without_trend(y, terms) for y, (_, terms) in zip(runs, self.trends, strict=True)]
        # Only each run's first component, √count times its mean, depends on the level.
        level = [np.eye(len(y), 1) * len(run) ** 0.5 for y, run in zip(kept, runs, strict=True)]
        if groups is not None:
            groups = replace(groups, codes=np.repeat(np.arange(len(kept)), [len(y) for y in kept]))
        design, response = np.vstack(level), np.concatenate(kept)
        return replace(regression, design=design, response=response, groups=groups)

    def for_sampling(self) -> Regression:
        """A regression with the same posterior, in the form that the linear block needs."""
        regression = self.without_trends()
        prior, groups, weights = regression.sigma_prior, regression.groups, regression.weights
        if scatter(regression)[0] > 0:
            return regression
        if not isinstance(prior, InverseGamma) or prior.shape <= 0.5:
            raise DataError(
                f"The {regression.what} show no scatter, so the prior on their sigma must be an "
                "InverseGamma with a shape above 0.5."
            )
        # The block needs a residual. Part of an inverse-gamma prior is exactly one such row.
        return replace(
            regression,
            design=np.vstack([regression.design, np.zeros(len(regression.terms))]),
            response=np.append(regression.response, math.sqrt(prior.scale)),
            weights=None if weights is None else np.append(weights, 1),
            groups=groups and replace(groups, codes=np.append(groups.codes, 0)),
            sigma_prior=InverseGamma(prior.shape - 0.5, prior.scale / 2),
        )

    @property
    def has_heavy_tails(self) -> bool:
        """Whether σ² has no posterior mean, so that what it scales has no SD."""
        return is_heavy(self.regression.tail_df - sum(terms for _, terms in self.trends))


def build_parts(
    strata: Sequence[Sample],
    kind: str,
    priors: ResponsePriors,
    *,
    auxiliaries: Sequence[str] = (),
    systematic: bool = False,
    pool: bool = False,
) -> list[Part]:
    """The regressions for one variable, with variances borrowed where a stratum shows none."""
    if pool:
        together = [(_whole(strata), tuple(strata), tuple(s.as_draws() for s in strata))]
    else:
        together = [(s, (s,), s.as_draws().clusters) for s in strata]
    parts = []
    for whole, served, grouped in together:
        runs = grouped or [whole.as_draws()]
        centre = whole.x_centre
        design, y, weights, codes = _rows(runs, kind, centre)
        slopes = slope_labels(auxiliaries) if kind == "regression" else ()
        x_mean = centre[0] if kind == "ratio" else math.nan
        sd_prior = priors.scale("stratum_sd" if pool else "cluster_sd", whole.label)
        direction = np.eye(design.shape[1], 1)
        regression = Regression(
            design=design,
            response=y,
            weights=weights,
            terms=("level", *(row_name("slope", label) for label in slopes)),
            priors=(
                priors.level(whole, x_mean, as_ratio=kind == "ratio"),
                *(priors.slope(whole.label, label) for label in slopes),
            ),
            sigma_prior=priors.scale("sigma", whole.label),
            groups=GroupEffects(codes, len(runs), direction, (sd_prior,)) if grouped else None,
            what=f"units in {whole.name}",
        )
        trends = [(len(r.y), trend_terms(len(r.y), alone=not grouped)) for r in runs if systematic]
        parts.append(Part(whole.label, served, regression, centre, tuple(trends)))
    return _with_group_priors(_with_borrowed_variances(parts))


def scatter(regression: Regression) -> tuple[float, int]:
    """The residual sum of squares and its df, when each group has a level of its own."""
    root = np.ones(len(regression.response))
    if regression.weights is not None:
        root = np.sqrt(regression.weights)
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


def borrowed_prior(variance: float) -> InverseGamma:
    """The prior that a few degrees of freedom with this variance would give."""
    return InverseGamma(BORROWED_DF / 2, BORROWED_DF * variance / 2)


def _whole(strata: Sequence[Sample]) -> Sample:
    """The strata as one population, for the priors and the centre that they share."""
    x_mean = np.average([s.x_centre for s in strata], axis=0, weights=[s.weight for s in strata])
    return replace(strata[0], label="", size=sum(s.size for s in strata), x_mean=x_mean)


def _rows(
    runs: Sequence[Sample], kind: str, centre: Array
) -> tuple[Array, Array, Array | None, Array]:
    """The design, response, weights and run numbers of the units that inform the model."""
    y, x = np.concatenate([run.y for run in runs]), np.vstack([run.x for run in runs])
    codes = np.repeat(np.arange(len(runs)), [len(run.y) for run in runs])
    if kind == "ratio":
        kept = ~np.isnan(y) & (x[:, 0] > 0)  # at x = 0 the model makes y = 0 for certain
        return x[kept], y[kept], 1 / x[kept, 0], codes[kept]
    kept = ~np.isnan(y)
    return np.column_stack([np.ones(len(y)), x - centre])[kept], y[kept], None, codes[kept]


def _with_borrowed_variances(parts: list[Part]) -> list[Part]:
    scatters = [scatter(part.without_trends()) for part in parts]
    squares, df = np.sum(scatters, axis=0)
    result, borrowers = [], []
    for part, (own, _) in zip(parts, scatters, strict=True):
        regression = part.regression
        if len(regression.response) < len(regression.terms):
            raise DataError(
                f"Too few {regression.what} to fit a slope. Use estimator='ratio', or pool=True "
                "for slopes that the strata share."
            )
        if own > 0 or regression.sigma_prior is not None:
            result.append(part)
            continue
        # With nothing else to go by, half of the scatter between groups is put within them.
        variance = squares / df if df else _overall_variance(regression) / 2
        if not variance:
            raise DataError(
                f"The {regression.what} are too few, or too alike, to show a variance, and no "
                "other stratum has one to lend. Measure more, or give sigma an InverseGamma prior."
            )
        lent = replace(regression, sigma_prior=borrowed_prior(variance))
        result.append(replace(part, regression=lent))
        if any(unmeasured_share(stratum.as_draws()) for stratum in part.strata):
            borrowers.append(f"stratum {part.label}" if part.label else "the sample")
    if borrowers:
        source = "the other strata" if df else "the scatter between groups"
        warn(
            f"No variance can be estimated in {listing(borrowers)}: there is one observation, "
            f"or no scatter. The model borrows the variance from {source}."
        )
    return result


def _overall_variance(regression: Regression) -> float:
    squares, df = scatter(replace(regression, groups=None))
    return squares / df if df else 0.0


def _with_group_priors(parts: list[Part]) -> list[Part]:
    """Fill in the half-t on each SD between groups, at the scale of the level's overall scatter."""
    grouped = [(p, p.regression.groups) for p in parts if p.regression.groups is not None]
    if not grouped:
        return parts
    scales = []
    for part, groups in grouped:
        typical = np.mean(part.regression.design[:, 0])  # 1, or x where the level is a ratio
        scales.append(math.sqrt(_overall_variance(part.regression) / typical) * (groups.count > 1))
    lent = math.sqrt(np.mean(np.square([s for s in scales if s] or [0])))
    result, borrowers = [], []
    for (part, groups), scale in zip(grouped, scales, strict=True):
        stratum = part.strata[0]
        if groups.priors[0] is None:
            if not lent:
                raise DataError(
                    f"There is one cluster in {stratum.name}, or no scatter, and no other stratum "
                    "has a variance between clusters to lend. Put a prior on cluster_sd."
                )
            groups = replace(groups, priors=(HalfStudentT(GROUP_PRIOR_DF, scale or lent),))
            if groups.count == 1 < stratum.cluster_count:
                borrowers.append(stratum.name)
        result.append(replace(part, regression=replace(part.regression, groups=groups)))
    if borrowers:
        warn(
            f"There is one cluster in {listing(borrowers)}. The model borrows the variance "
            "between clusters from the other strata."
        )
    return result
