"""Groups that the sample was not drawn by: post-strata, whose sizes are known, and domains."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing, warn
from bayesmens.surveys.data import stratum_values
from bayesmens.surveys.design import Design
from bayesmens.surveys.plausibility import warn_of_partial_shares
from bayesmens.surveys.sample import PostStrata, Sample
from bayesmens.tables.labels import as_label
from bayesmens.tables.table import Array, Table

_ROUNDING = 1e-3  # how far printed sizes may be from adding up
_FEW = 3  # first-stage units


class Domains(NamedTuple):
    """Each row's domain, which is -1 if it has none, and the domains' labels."""

    codes: Array
    labels: tuple[str, ...]

    @property
    def row_labels(self) -> list[str]:
        return [f"domain {label}" for label in self.labels]


def indicators(codes: Array, count: int, like: Array) -> Iterator[Array]:
    """For each group a column of 1 inside it and 0 outside, which is blank where ``like`` is."""
    return ((codes == group) + 0 * like for group in range(count))


def first_stage_counts(codes: Array, count: int, strata: Sequence[Sample]) -> Array:
    """In how many clusters, or measured units if there are none, each group was met."""
    met = []
    for stratum in strata:
        met += [np.unique(codes[c.rows[c.measured]]) for c in stratum.clusters]
        if not stratum.clusters:
            met.append(codes[stratum.rows[stratum.measured]])
    return np.bincount(np.concatenate(met), minlength=count)


def read_domains(table: Table, column: str, samples: Mapping[str, list[Sample]]) -> Domains:
    """The domains, in order of appearance. A unit that was not measured needs none."""
    written = table.labels(column, allow_blank=True)
    measured = np.zeros(len(table), dtype=bool)
    for stratum in (stratum for strata in samples.values() for stratum in strata):
        measured[stratum.rows] |= stratum.measured
    table.refuse(measured & (written == ""), column, "is blank, and every unit needs a domain,")
    labels = tuple(label for label in pd.unique(written) if label)
    codes = pd.Index(labels).get_indexer(pd.Index(written))
    counts = np.min([first_stage_counts(codes, len(labels), s) for s in samples.values()], axis=0)
    if not counts.all():
        raise DataError(
            f"No unit of domain {listing(np.compress(counts == 0, labels))} was measured, so the "
            "sample says nothing of it. Join it to another domain."
        )
    if unmet := [label for label in _categories(table, column) if label not in labels]:
        warn(
            f"No unit fell in domain {listing(unmet)}, so the result has no rows for it. "
            "SmallAreas can predict a domain that was not sampled."
        )
    if (few := counts <= _FEW).any():
        warn(
            f"Domain {listing(np.compress(few, labels))} rests on {_FEW} or fewer units or "
            "clusters, so its intervals are rough. With one, its mean has no classical standard "
            "error, and the posterior borrows the scatter of all the units. Join small domains."
        )
    return Domains(codes, labels)


def read_post_strata(table: Table, design: Design, strata: Sequence[Sample]) -> PostStrata | None:
    """The post-strata, checked against the sample and the population's size."""
    if design.post_stratum is None:
        return None
    codes, labels = table.groups(design.post_stratum)
    sizes = stratum_values(
        table, "post_stratum_size", design.post_stratum_size, codes, labels, what="post-stratum"
    )
    size = sum(stratum.size for stratum in strata)
    if (sizes < 1).all() or (len(sizes) == 1 == sizes[0]):
        warn_of_partial_shares(sizes, "post_stratum_size")
    else:
        if math.isfinite(size) and abs(sizes.sum() - size) > _ROUNDING * size:
            raise DataError(
                f"The post-strata's sizes add up to {sizes.sum():g}, against a population_size of "
                f"{size:g}. If a post-stratum has no units in the sample, join it to another. If "
                "the sizes are areas, give them as shares."
            )
        size = size if math.isfinite(size) else sizes.sum()
    shares = sizes / sizes.sum()
    is_over = np.bincount(codes) > shares * size * (1 + _ROUNDING)
    if design.probability is None and is_over.any():
        raise DataError(
            f"Post-stratum {listing(np.compress(is_over, labels))} has more units in the sample "
            "than in the population. If post_stratum_size is in areas, give it as shares."
        )
    if (lonely := first_stage_counts(codes, len(labels), strata) == 1).any():
        warn(
            f"There is only one unit or cluster in post-stratum "
            f"{listing(np.compress(lonely, labels))}. The classical variance counts no scatter "
            "there, so it is too small. Join it to another post-stratum."
        )
    return PostStrata(codes, labels, shares, size)


def _categories(table: Table, column: str) -> list[str]:
    """The labels that a categorical column could have had."""
    source = table.source
    if not isinstance(source, pd.DataFrame) or column not in source:
        return []
    kind = source[column].dtype
    return list(map(as_label, kind.categories)) if isinstance(kind, pd.CategoricalDtype) else []
