"""From the tree table to checked trees, each with the stems per unit area that it stands for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmens.cruise.description import CruiseDescription
from bayesmens.cruise.flat import plots_of
from bayesmens.cruise.layout import Factor
from bayesmens.cruise.plots import Plots, read_plots, read_tract
from bayesmens.cruise.responses import read_groups, read_own_values, read_predictors
from bayesmens.cruise.tract import Tract
from bayesmens.tables.dbh_classes import class_labels, classify
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_lists import TreeList, read_tree_list

MOST_LABELS = 100  # a column with more is taken for a measurement, and not for a breakdown


@dataclass(frozen=True, eq=False, kw_only=True)
class Tally:
    """The trees of a cruise, which are the rows of ``trees``.

    ``plot`` is each one's row among the plots. ``predictors`` are what the equation reads, with
    NaN for a height that was not measured; ``covariates`` and ``groups`` are the equation's too.
    Without an equation the trees may have ``own_values`` of the response. A tree under the least
    dbh for volume has no response.
    """

    plots: Plots
    tract: Tract
    trees: Table
    is_flat: bool
    plot: Array
    dbh: Array
    count: Array
    expansion: Array
    basal_area: Array
    broken: Array
    factors: Mapping[str, Factor]
    response: str | None
    has_response: Array
    own_values: Array
    predictors: Mapping[str, Array]
    covariates: Mapping[str, Array]
    groups: Factor | None

    @property
    def lacks_height(self) -> Array:
        """The trees whose response needs a height that was not measured."""
        return self.has_response & np.isnan(self.predictors.get("height", self.dbh))

    def other_factors(self, columns: Mapping[str, str]) -> dict[str, Factor]:
        """Every column of either table that could be a breakdown, under each of its names."""
        found = {}
        for table, rows in ((self.plots.table, self.plot), (self.trees, slice(None))):
            as_written = Table(table.source, table.name, allow_empty=True)
            for header in table.headers:
                if table.headers.count(header) == 1 and _has_few_labels(as_written, header):
                    found[header] = Factor.of(as_written.peek_labels(header)[rows])
        found |= {ours: found[theirs] for ours, theirs in columns.items() if theirs in found}
        return {name: f for name, f in found.items() if name not in (*self.factors, "stratum")}


def read_tally(model: CruiseDescription, plot_table: Table | None, tree_table: Table) -> Tally:
    """Check both tables against each other. With no table of plots, the trees' is a flat one."""
    is_flat = plot_table is None
    plot_table = plots_of(model, tree_table) if plot_table is None else plot_table
    shape = model.plot_shape
    with_area = shape.is_fixed and (plot_table.has("area") or not tree_table.has("expansion"))
    plots = read_plots(model, plot_table, with_area=with_area)
    listed = read_tree_list(
        plot_table,
        tree_table,
        model.units,
        shape,
        measured=plots.measured,
        exclude=model.exclude,
        min_dbh=model.min_dbh,
        plot_key=model.plot_key,
        design_columns=model.design_columns,
    )
    covered = listed.expansion / listed.count * plots.area[listed.plot]
    fixed_area = with_area and np.allclose(covered, 1, rtol=1e-3)
    tract = read_tract(model, plots, fixed_area=fixed_area)
    if tract.forest is not None:
        plot_table.warn_of(
            np.isin(np.arange(len(plot_table)), listed.plot) & (tract.forest == 0),
            str(model.forest_share),
            "gives no forest to a plot that has trees,",
            "Those trees are counted in the values per area of forest too.",
        )

    has_response = listed.dbh >= (model.min_volume_dbh or 0)
    predictors: dict[str, Array] = {}
    covariates: dict[str, Array] = {}
    if model.equation is None:
        response, own_values = read_own_values(model, listed, has_response)
        groups = None
    else:
        response, own_values = model.response, np.full(len(listed.dbh), np.nan)
        predictors = read_predictors(model.equation, listed)
        groups, covariates = read_groups(model.equation, listed, plot_table)
    volumes = own_values if response == "volume" else None
    listed.check_sizes(model.units, _any_heights(listed.table), volumes)
    return Tally(
        plots=plots,
        tract=tract,
        trees=listed.table,
        is_flat=is_flat,
        plot=listed.plot,
        dbh=listed.dbh,
        count=listed.count,
        expansion=listed.expansion,
        basal_area=listed.basal_area,
        broken=listed.broken,
        factors=_usual_factors(model, listed, tract),
        response=response,
        has_response=has_response,
        own_values=own_values,
        predictors=predictors,
        covariates=covariates,
        groups=groups,
    )


def _usual_factors(model: CruiseDescription, listed: TreeList, tract: Tract) -> dict[str, Factor]:
    classes, edges = classify(listed.dbh, model.class_limits, listed.table)
    factors = {"dbh_class": Factor(classes, tuple(class_labels(edges, "-")))}
    if listed.table.has("species") or "species" in model.columns:
        factors["species"] = Factor.of(listed.table.labels("species", allow_blank=True))
    if tract.labels != ("",):
        factors["stratum"] = Factor(tract.stratum_of_plot[listed.plot], tract.labels)
    if tract.domain is not None:
        factors["domain"] = Factor(tract.domain.codes[listed.plot], tract.domain.labels)
    return factors


def _any_heights(trees: Table) -> Array | None:
    """Heights tell a giant from a slip in dbh, even where the equation has no use for them."""
    if not trees.holds("height"):
        return None
    heights = trees.peek("height")[0]
    return np.where(np.isfinite(heights) & (heights > 0), heights, np.nan)


def _has_few_labels(table: Table, header: str) -> bool:
    """The start of a long column of measurements is enough to tell."""
    start = table.subset(np.arange(min(len(table), 10 * MOST_LABELS)))
    return all(len(pd.unique(part.peek_labels(header))) <= MOST_LABELS for part in (start, table))
