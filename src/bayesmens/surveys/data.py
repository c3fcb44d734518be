"""From a table and its design to checked strata and clusters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing, warn
from bayesmens.surveys.design import ByStratum, Design, as_tuple
from bayesmens.surveys.sample import Sample
from bayesmens.tables.table import Array, Table

_ROUNDING = 1e-3  # how far printed totals may be from adding up


def read_strata(table: Table, response: str, design: Design, estimator: str) -> list[Sample]:
    """The strata of one response, in order of appearance."""
    y = table.numbers(response, allow_blank=True)
    auxiliaries = as_tuple(design.auxiliary) if estimator in ("ratio", "regression") else ()
    x = np.array([table.numbers(name) for name in auxiliaries]).reshape(-1, len(y)).T
    codes, labels = stratum_codes(table, design)

    def setting(option: str, given: ByStratum | None, positive: bool = True) -> Array:
        return stratum_values(table, option, given, codes, labels, positive=positive)

    sizes = setting("population_size", design.population_size)
    weights = (
        sizes if design.stratum_weight is None else setting("stratum_weight", design.stratum_weight)
    )
    if np.isinf(weights).any():
        if len(labels) > 1:
            raise DataError("Strata need population_size or stratum_weight to be weighed by.")
        weights = np.ones(1)
    x_means = None
    if auxiliaries and not design.two_phase:
        is_total = design.auxiliary_total is not None
        option = "auxiliary_total" if is_total else "auxiliary_mean"
        known = [setting(option, given, False) for given in as_tuple(getattr(design, option))]
        x_means = np.column_stack(known) / (sizes[:, None] if is_total else 1)
    chances = None
    if design.probability is not None:
        chances = table.numbers(design.probability)
        table.refuse((chances <= 0) | (chances > 1), design.probability, "is outside (0, 1]")
    shares = weights / weights.sum()
    strata = [
        Sample(
            label=label,
            rows=rows,
            y=y[rows],
            x=x[rows],
            size=sizes[h],
            weight=shares[h],
            x_mean=None if x_means is None else x_means[h],
            probability=None if chances is None else chances[rows],
        )
        for h, (label, rows) in enumerate(zip(labels, members(codes), strict=True))
    ]
    if design.cluster is not None:
        strata = with_clusters(table, design, strata, whole=estimator == "ratio_to_size")
    for stratum in strata:
        _check_counts(table, response, stratum)
        _check_auxiliaries(table, auxiliaries, stratum, estimator)
    return strata


def stratum_codes(table: Table, design: Design) -> tuple[Array, tuple[str, ...]]:
    """Each row's stratum number, and the labels. With no strata there is one, labelled ""."""
    if design.stratum is None:
        return np.zeros(len(table), dtype=int), ("",)
    return table.groups(design.stratum)


def stratum_values(
    table: Table,
    option: str,
    given: ByStratum | None,
    codes: Array,
    labels: Sequence[str],
    *,
    positive: bool = True,
    what: str = "stratum",
) -> Array:
    """One number for each stratum; infinite if none is given."""
    if isinstance(given, str):
        values = table.numbers(given, positive=positive)
        whole = "a sample that has no Design(stratum=)"
        return _constant_within(table, given, values, codes, f"a {what}" if any(labels) else whole)
    if not isinstance(given, Mapping):
        return np.full(len(labels), math.inf if given is None else given)
    if unknown := [label for label in labels if label not in given]:
        which = f"{what} {listing(unknown)}" if any(labels) else "a design with no stratum"
        raise DataError(f"{option} has no value for {which}.")
    if unsampled := sorted(given.keys() - set(labels)):
        raise DataError(
            f"{option} names {what} {listing(unsampled)}, which has no rows in the {table.name} "
            f"table. Join it to a {what} that was sampled, or leave it out of the population."
        )
    return np.array([given[label] for label in labels])


def members(codes: Array) -> list[Array]:
    """The positions of each group's rows, in the table's order."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _constant_within(table: Table, column: str, values: Array, codes: Array, group: str) -> Array:
    first = values[np.unique(codes, return_index=True)[1]]
    changed = ~np.isclose(values, first[codes], rtol=1e-9, atol=0)
    table.refuse(changed, column, f"changes within {group}")
    return first


def with_clusters(
    table: Table, design: Design, strata: Sequence[Sample], *, whole: bool
) -> list[Sample]:
    """The strata with their clusters. If ``whole``, a cluster of no stated size is its rows."""
    codes, labels = stratum_codes(table, design)
    counts = stratum_values(table, "cluster_count", design.cluster_count, codes, labels)
    within, names = table.groups(str(design.cluster))
    clusters = pd.factorize(codes * len(names) + within)[0]  # a label may recur in another stratum
    if isinstance(design.cluster_size, str):
        sizes = table.numbers(design.cluster_size, positive=True)
        _constant_within(table, design.cluster_size, sizes, clusters, "a cluster")
    elif design.cluster_size is None and whole:
        sizes = np.bincount(clusters)[clusters].astype(float)
    else:
        sizes = stratum_values(table, "cluster_size", design.cluster_size, codes, labels)[codes]
    if design.probability is not None:
        chances = table.numbers(design.probability)
        _constant_within(table, design.probability, chances, clusters, "a cluster")

    def cluster(stratum: Sample, own: Array) -> Sample:
        rows = stratum.rows[own]
        label = names[within[rows[0]]] + (f" of {stratum.name}" if stratum.label else "")
        y, x = stratum.y[own], stratum.x[own]
        return Sample(label=label, rows=rows, y=y, x=x, size=sizes[rows[0]])

    def split(stratum: Sample) -> tuple[Sample, ...]:
        own_codes = pd.factorize(clusters[stratum.rows])[0]
        return tuple(cluster(stratum, own) for own in members(own_codes))

    pairs = zip(strata, counts, strict=True)
    return [replace(s, clusters=split(s), cluster_count=count) for s, count in pairs]


def _check_counts(table: Table, response: str, stratum: Sample) -> None:
    def refuse(sample: Sample, problem: str) -> None:
        raise DataError(f"{problem} ({table.where(sample.rows)}).")

    clusters, where = stratum.clusters, stratum.name
    for sample, name in [(stratum, where), *((c, f"cluster {c.label}") for c in clusters)]:
        if not sample.measured.any():
            refuse(sample, f"Column {response!r} is blank throughout {name}")
        if sample.probability is None and len(sample.y) > sample.size:
            option = "population_size" if sample is stratum else "cluster_size"
            refuse(
                sample,
                f"There are {len(sample.y)} units in {name}, more than its {option} of "
                f"{sample.size:g}, though they are drawn without replacement",
            )
    if not clusters or stratum.probability is not None:
        return
    if len(clusters) > stratum.cluster_count:
        refuse(
            stratum,
            f"There are {len(clusters)} clusters in {where}, more than its cluster_count of "
            f"{stratum.cluster_count:g}",
        )
    if math.isinf(stratum.size):
        return
    covered = sum(cluster.size for cluster in clusters)
    spare = stratum.size - covered
    all_taken = len(clusters) == stratum.cluster_count
    if math.isinf(stratum.cluster_count):
        all_taken = spare == 0
    if abs(spare) > _ROUNDING * stratum.size if all_taken else spare <= 0:
        among = f" of the {stratum.cluster_count:g}" if stratum.knows_mean_cluster_size else ""
        refuse(
            stratum,
            f"The cluster_size of {len(clusters)}{among} clusters in "
            f"{where} adds up to {covered:g}, against a population_size of {stratum.size:g} "
            "final units",
        )


def _check_auxiliaries(table: Table, names: Sequence[str], stratum: Sample, estimator: str) -> None:
    if estimator == "ratio":
        # In two phases each cluster has a ratio of its own.
        for sample in (stratum.x_mean is None and stratum.clusters) or [stratum]:
            if (sample.x < 0).any() or not sample.x[sample.measured].any():
                wrong = np.isin(np.arange(len(table)), sample.rows)
                values = table.numbers(names[0])
                table.refuse(wrong & (values < 0), names[0], "is negative, which a ratio forbids,")
                table.refuse(wrong, names[0], "is zero wherever the response was measured,")
    if stratum.x_mean is None:
        return
    for name, mean, x in zip(names, stratum.x_mean, stratum.x.T, strict=True):
        seen, slack = x.sum() / stratum.size, _ROUNDING * np.abs(x).sum() / stratum.size
        problem = (
            f"The known mean of {name!r} in {stratum.name}, {mean:g}, does not suit the sampled "
            f"units, whose mean is {x.mean():g}. Check auxiliary_total or auxiliary_mean."
        )
        too_small = (x >= 0).all() and mean <= seen - slack
        if estimator == "ratio" and too_small:
            raise DataError(problem)
        if too_small or (len(x) == stratum.size and abs(mean - seen) > slack):
            warn(problem)
