"""From the plot table to the tract: strata with their areas, clusters and domains."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmens.cruise.description import CruiseDescription
from bayesmens.cruise.layout import Factor
from bayesmens.cruise.tract import Clusters, Tract
from bayesmens.errors import DataError, listing, warn
from bayesmens.surveys.data import members, stratum_codes, stratum_values, with_clusters
from bayesmens.surveys.design import ByStratum, Design
from bayesmens.surveys.plausibility import warn_of_partial_shares
from bayesmens.tables.plot_keys import plot_labels, refuse_repeated_plots
from bayesmens.tables.table import Array, Table
from bayesmens.tables.units import plot_area_factor

_YES, _NO = ("1", "true", "yes", "y"), ("0", "false", "no", "n")
_EQUAL_WITHIN = 0.05  # areas that differ by less are taken to agree
_MOST_FOREST = 1.5  # a share that was adjusted for partial plots can pass 1


@dataclass(frozen=True, eq=False)
class Plots:
    """The plot table's rows. ``area`` is in the unit of results, and NaN if it is not needed."""

    table: Table
    labels: Array
    measured: Array
    area: Array


def read_plots(model: CruiseDescription, table: Table, *, with_area: bool) -> Plots:
    """The plots' labels, areas, and which were measured."""
    labels = plot_labels(table, model.plot_key)
    refuse_repeated_plots(table, labels, model.plot_key, model.design_columns)
    measured = np.ones(len(table), dtype=bool)
    if table.has("measured"):
        words = pd.Series(table.labels("measured")).str.casefold()
        table.refuse(~words.isin(_YES + _NO).to_numpy(), "measured", "must be yes or no")
        measured = words.isin(_YES).to_numpy()
    area = np.full(len(table), np.nan)
    if with_area:
        area = table.numbers("area", allow_blank=True) * plot_area_factor(model.units)
        table.refuse(measured & ~(area > 0), "area", "is blank, zero or negative")
    return Plots(table, labels, measured, area)


def read_tract(model: CruiseDescription, plots: Plots, *, fixed_area: bool) -> Tract:
    """The strata, and any clusters, domains and shares of forest."""
    design = model.design
    if design.post_stratum is None:
        tract = _stratified(plots, design, model.tract_area, fixed_area=fixed_area)
    else:
        strata = _post_strata_as_strata(plots.table, design)
        tract = _stratified(plots, strata, model.tract_area, fixed_area=fixed_area)
    if design.cluster is not None:
        clusters = _read_clusters(plots, design, tract)
        tract = replace(tract, clusters=clusters, sizes=np.full(len(tract.labels), np.inf))
    domain = None if model.domain is None else _read_domain(plots, model.domain)
    forest = None if model.forest_share is None else _read_forest(plots, model.forest_share)
    return replace(tract, design=design, domain=domain, forest=forest)


def _post_strata_as_strata(table: Table, design: Design) -> Design:
    """The post-strata's sizes are only weights, for they may be areas, plots or shares."""
    strata = Design(stratum=design.post_stratum, stratum_weight=design.post_stratum_size)
    codes, labels = stratum_codes(table, strata)
    given = design.post_stratum_size
    sizes = stratum_values(table, "post_stratum_size", given, codes, labels, what="post-stratum")
    if design.population_size is None:
        return strata
    whole = stratum_values(table, "population_size", design.population_size, 0 * codes, ("",))
    plots = dict(zip(labels, whole * sizes / sizes.sum(), strict=True))
    return Design(stratum=design.post_stratum, population_size=plots)


def _read_clusters(plots: Plots, design: Design, tract: Tract) -> Clusters:
    strata = with_clusters(plots.table, design, tract.strata, whole=True)
    for stratum in strata:
        if len(stratum.clusters) > stratum.cluster_count:
            raise DataError(
                f"There are {len(stratum.clusters)} clusters in {stratum.name}, more than its "
                f"cluster_count of {stratum.cluster_count:g}."
            )
        if over := [c.label for c in stratum.clusters if len(c.rows) > c.size]:
            raise DataError(
                f"Cluster {listing(over)} has more plots than its cluster_size, which is the "
                "number of plots that it could hold."
            )
    clusters = Clusters.of(strata, len(plots.table))
    if design.cluster_size is None:  # a plot that was not measured is left out of its cluster
        return replace(clusters, sizes=1.0 * np.bincount(clusters.of_plot[plots.measured]))
    return clusters


def _read_domain(plots: Plots, column: str) -> Factor:
    labels = plots.table.labels(column, allow_blank=True)
    plots.table.refuse(plots.measured & (labels == ""), column, "is blank")
    if unseen := sorted(set(labels) - set(labels[plots.measured]) - {""}):
        raise DataError(f"No plot was measured in domain {listing(unseen)}.")
    return Factor.of(np.where(labels == "", labels[plots.measured][0], labels))


def _read_forest(plots: Plots, column: str) -> Array:
    table = plots.table
    shares = table.numbers(column, allow_blank=True)
    is_share = (shares >= 0) & (shares <= _MOST_FOREST)
    table.refuse(plots.measured & ~is_share, column, "is not a share from 0 to 1")
    shares = np.where(plots.measured, shares, 0)
    if not shares.any():
        raise DataError(f"Column {column!r} of the {table.name} table gives no plot any forest.")
    return shares


def _stratified(
    plots: Plots, design: Design, tract_area: ByStratum | None, *, fixed_area: bool
) -> Tract:
    """Weigh the strata, and count the plots that each could hold.

    Only plots of one fixed area tile a stratum, so only they imply a finite correction.
    """
    table = plots.table
    codes, labels = stratum_codes(table, design)
    rows = [own[plots.measured[own]] for own in members(codes)]
    names = [f"stratum {label}" if label else "the tract" for label in labels]
    if empty := [name for name, own in zip(names, rows, strict=True) if not len(own)]:
        raise DataError(f"No plot was measured in {listing(empty)}.")

    def setting(option: str, given: ByStratum | None) -> Array:
        return stratum_values(table, option, given, codes, labels)

    sizes = setting("population_size", design.population_size)
    areas = setting("tract_area", tract_area)
    plot_area = np.array([plots.area[own].mean() if fixed_area else np.nan for own in rows])
    tiled = sizes * plot_area if fixed_area else np.full(len(labels), np.inf)
    if isinstance(tract_area, float) and len(labels) > 1:
        areas[:] = np.inf  # one number is the whole tract, to be shared out by the design's weights
    shares = setting("stratum_weight", design.stratum_weight)
    warn_of_partial_shares(shares)
    known = areas, tiled, sizes, shares
    weights = next((values for values in known if np.isfinite(values).all()), np.ones(1))
    if len(weights) != len(labels):
        raise DataError(
            "The strata need areas. Give tract_area as a column or a dict by stratum, or give the "
            "design a stratum_weight or a population_size."
        )
    weights = weights / weights.sum()
    if isinstance(tract_area, float):
        areas = tract_area * weights
    elif tract_area is None:
        areas = tiled
    if np.isfinite(tiled).all() and not np.allclose(tiled, areas, rtol=_EQUAL_WITHIN):
        warn(
            f"population_size times the plots' area is {tiled.sum():.4g}, but tract_area is "
            f"{areas.sum():.4g}. The totals follow tract_area."
        )
    for h, (own, size, area) in enumerate(zip(rows, sizes, areas, strict=True)):
        covered = plots.area[own].sum()
        if len(own) > size or covered > area * (1 + 1e-9):
            raise DataError(
                f"The {len(own)} plots of {names[h]} are more than it holds ({table.where(own)}). "
                "Check population_size, and that area and tract_area are in one unit, or declare "
                "the plots' own with Units(plot_area=)."
            )
        if np.isinf(size) and np.ptp(plots.area[own]) <= _EQUAL_WITHIN * plot_area[h]:
            sizes[h] = max(np.round(area / plot_area[h], 6), len(own))
    return Tract(
        design=design,
        labels=labels,
        stratum_of_plot=codes,
        measured=plots.measured,
        sizes=sizes,
        weights=weights,
        areas=areas,
    )
