"""The normal models of a survey, as regressions for the linear block."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.linear import GroupEffects, Regression
from bayesmens.inference.linear.regression import GROUP_PRIOR_DF
from bayesmens.inference.priors import HalfStudentT, Normal
from bayesmens.surveys.cluster_sizes import ClusterSizes
from bayesmens.surveys.naming import ResponsePriors, row_name, slope_labels
from bayesmens.surveys.parts import Part, scatter
from bayesmens.surveys.population import unmeasured_share
from bayesmens.surveys.sample import Sample
from bayesmens.surveys.sharing import borrowed_prior
from bayesmens.surveys.trend import trend_terms
from bayesmens.tables.table import Array

_SIZE_PRIOR_WIDTH = 2  # in slopes that would put all of the level's scatter down to size


def build_parts(
    strata: Sequence[Sample],
    kind: str,
    priors: ResponsePriors,
    *,
    auxiliaries: Sequence[str] = (),
    systematic: bool = False,
    pool: bool = False,
    share: bool = True,
) -> list[Part]:
    """The regressions for one variable, with variances borrowed where a stratum shows none."""
    if pool:
        together = [(_whole(strata), tuple(strata), tuple(s.as_draws() for s in strata))]
    else:
        together = [(s, (s.as_population(),), s.as_draws().clusters) for s in strata]
    slopes = tuple(slope_labels(auxiliaries)) if kind == "regression" else ()
    parts = []
    for whole, served, grouped in together:
        runs = grouped or [whole.as_draws()]
        centre = whole.x_centre
        rows, design, y, codes = _rows(runs, kind, centre)
        sd_prior = priors.scale("stratum_sd" if pool else "cluster_sd", whole.label)
        direction = np.eye(design.shape[1], 1)
        regression = Regression(
            design=design,
            response=y,
            weights=1 / design[:, 0] if kind == "ratio" else None,
            terms=("level", *(row_name("slope", label) for label in slopes)),
            priors=(
                priors.level(whole, as_ratio=kind == "ratio"),
                *(priors.slope(whole.label, label) for label in slopes),
            ),
            sigma_prior=priors.scale("sigma", whole.label),
            groups=GroupEffects(codes, len(runs), direction, (sd_prior,)) if grouped else None,
            what=f"units in {whole.name}",
        )
        trends = [(len(r.y), trend_terms(len(r.y), alone=not grouped)) for r in runs if systematic]
        part = Part(
            prefix=priors.prefix,
            label=whole.label,
            slope_labels=slopes,
            strata=served,
            regression=regression,
            rows=rows,
            centre=centre,
            trends=tuple(trends),
            sizes=ClusterSizes.of(whole),
            size_prior=priors.location("size_slope", whole.label),
        )
        parts.append(part)
    parts = [_with_size_prior(part) for part in _with_group_priors(_with_borrowed_variances(parts))]
    return _with_shared_variances(parts) if share else parts


def _whole(strata: Sequence[Sample]) -> Sample:
    """The strata as one population, for the priors and the centre that they share."""
    x_mean = np.average([s.x_centre for s in strata], axis=0, weights=[s.weight for s in strata])
    return replace(strata[0], label="", size=sum(s.size for s in strata), x_mean=x_mean)


def _rows(runs: Sequence[Sample], kind: str, centre: Array) -> tuple[Array, Array, Array, Array]:
    """The positions, design, response and run numbers of the units that inform the model."""
    y = np.concatenate([run.y for run in runs])
    x = np.vstack([run.x for run in runs])
    rows = np.concatenate([run.rows for run in runs])
    codes = np.repeat(np.arange(len(runs)), [len(run.y) for run in runs])
    kept = ~np.isnan(y)
    if kind == "ratio":
        design = x
        kept &= x[:, 0] > 0  # at x = 0 the model makes y = 0 for certain
    else:
        design = np.column_stack([np.ones(len(y)), x - centre])
    return rows[kept], design[kept], y[kept], codes[kept]


def _with_shared_variances(parts: list[Part]) -> list[Part]:
    """Strata share their variances if they have scatter, no prior on it and no clusters."""
    able = [p.regression.sigma_prior is None and p.regression.groups is None for p in parts]
    if sum(able) < 2:
        return parts
    return [replace(part, shares_variance=own) for part, own in zip(parts, able, strict=True)]


def _with_size_prior(part: Part) -> Part:
    if part.sizes is None or part.size_prior is not None:
        return part
    spread = _level_scatter(part) or part.regression.rough_sigma
    return replace(part, size_prior=Normal(0, _SIZE_PRIOR_WIDTH * spread / part.sizes.sizes.std()))


def _level_scatter(part: Part) -> float:
    """The overall SD of y, or of y/x where the level is a ratio."""
    return math.sqrt(_overall_variance(part.regression) / np.mean(part.regression.design[:, 0]))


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
    scales = [_level_scatter(part) * (groups.count > 1) for part, groups in grouped]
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
