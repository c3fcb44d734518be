"""Which strata a response is modelled in, and by which model."""

from collections.abc import Sequence

import numpy as np

from bayesmens.surveys.description import SurveyDescription
from bayesmens.surveys.gamma import GammaModel
from bayesmens.surveys.naming import ResponsePriors
from bayesmens.surveys.normal import NormalModel
from bayesmens.surveys.sample import Sample, with_response
from bayesmens.surveys.weighting import Weighting
from bayesmens.tables.table import Array

_FEW_CLUSTERS = 3  # in a stratum


def modelled_strata(
    model: SurveyDescription, weighting: Weighting, column: Array
) -> tuple[float, list[Sample]]:
    """A known part of the column's mean, and the strata whose means are the rest."""
    if weighting.post_strata is not None and not model.is_calibrated:
        return 0.0, with_response(weighting.post_strata.as_strata(), column)
    offset, rest = weighting.split(column)
    return offset, with_response(weighting.strata, rest)


def without_bare_strata(strata: list[Sample], columns: Sequence[Array]) -> list[Sample]:
    """A stratum where several units all have nothing, such as water, adds nothing for certain."""
    stocked = np.nan_to_num(columns).any(axis=0)
    is_bare = [
        s.first_stage_count > 1 and not stocked[s.rows].any() and not np.nan_to_num(s.y).any()
        for s in strata
    ]
    return [stratum for stratum, bare in zip(strata, is_bare, strict=True) if not bare] or strata


def has_few_unequal_clusters(model: SurveyDescription, strata: Sequence[Sample]) -> bool:
    """Whether strata have too few clusters for a line in size, and must share variances."""
    is_plain = not (model.priors or model.auxiliaries or model.design.systematic)
    if not (model.is_hierarchical and model.share_variances and is_plain) or len(strata) < 2:
        return False
    counts = np.array([len(stratum.clusters) for stratum in strata])
    are_few = np.median(counts) <= _FEW_CLUSTERS and counts.min() > 1
    are_many_left = all(2 * len(s.clusters) <= s.cluster_count for s in strata)
    are_unequal = any(len({cluster.size for cluster in s.clusters}) > 1 for s in strata)
    return bool(are_few and are_many_left and are_unequal)


def with_cluster_means(y: Array, strata: Sequence[Sample]) -> Array:
    means = y.copy()
    for cluster in (cluster for stratum in strata for cluster in stratum.clusters):
        means[cluster.rows] = y[cluster.rows].mean()
    return means


def family_model(
    model: SurveyDescription, strata: list[Sample], priors: ResponsePriors
) -> tuple[NormalModel | GammaModel, Array | float]:
    """The family's model, and what it multiplies each row's residual by."""
    design, kind, share = model.design, model.kind, model.share_variances
    if model.family == "gamma":
        return GammaModel.of(strata, design, kind, priors, share), 1.0
    has_y_without_x = kind == "ratio" and any(
        np.nan_to_num(s.y)[s.x[:, 0] == 0].any() for s in strata
    )
    # Between clusters that each have a ratio of their own, leverage plays no part.
    is_robust = model.is_robust and not (design.cluster and design.two_phase)
    if model.auxiliaries and (is_robust or has_y_without_x):
        return NormalModel.about_lines(strata, design, kind, priors, robust=is_robust, share=share)
    return NormalModel.of(strata, design, kind, priors, model.pool, share), 1.0
