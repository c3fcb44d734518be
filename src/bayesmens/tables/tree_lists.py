"""Tree lists: each tree's plot and dbh, and the stems per unit area that it stands for."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmens.errors import warn
from bayesmens.tables.expansion import Expander
from bayesmens.tables.plot_keys import plot_of_each_tree, warn_of_other_places
from bayesmens.tables.sizes import warn_of_impossible_sizes
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_columns import marker_rows, read_broken, read_counts, read_dbh
from bayesmens.tables.tree_options import Exclusions, PlotKey, PlotShape, key_columns
from bayesmens.tables.tree_repeats import warn_of_repeats
from bayesmens.tables.tree_status import excluded_rows, warn_of_dead_trees
from bayesmens.tables.units import METRIC, UnitsLike, basal_area_factor, conversion, unit_label

_WELL_ABOVE = 3.0  # cm
_LEAST_AT_A_LIMIT = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class TreeList:
    """The trees that count. Further columns are read from ``table``, which has only their rows.

    ``rows`` are their positions in the whole list, and ``plot`` their rows in the plots table.
    ``basal_area`` is that of one tree, and ``expansion`` that of all the ``count`` trees of a row.
    """

    table: Table
    rows: Array
    plot: Array
    dbh: Array
    basal_area: Array
    count: Array
    expansion: Array
    broken: Array
    expander: Expander
    design_columns: Collection[str]

    def heights(self) -> Array:
        """NaN where none was measured, which crews also write as zero."""
        heights = self.table.optional_numbers("height", allow_zero=True)
        return np.where(heights > 0, heights, np.nan)

    def volumes(self) -> Array:
        """The volume of one tree of each row, or NaN."""
        return self.table.optional_numbers("volume", allow_zero=True)

    def check_sizes(
        self, units: UnitsLike, height: Array | None = None, volume: Array | None = None
    ) -> Array:
        """Warn of impossible plots, prisms and trees, and return which trees were named."""
        self.expander.warn_of_areas(self.table, is_plots_own="area" not in self.design_columns)
        self.expander.warn_of_prism(self.dbh, self.expansion)
        return warn_of_impossible_sizes(
            self.table, units, dbh=self.dbh, height=height, volume=volume, broken=self.broken
        )


def read_tree_list(
    plots: Table,
    trees: Table,
    units: UnitsLike,
    shape: PlotShape,
    *,
    by_age: bool = False,
    measured: Array | None = None,
    exclude: Exclusions | None = None,
    min_dbh: float | None = None,
    plot_key: PlotKey | None = None,
    design_columns: Collection[str] = (),
) -> TreeList:
    """Match the trees with their plots, and expand them to the unit of area.

    Excluded rows, markers of empty plots, counts of zero and trees under the least dbh are left
    out. With ``by_age`` a plot may have several visits. ``measured`` marks the plots that can have
    trees, and by default all can. ``design_columns`` are the plots' columns that describe strata.
    """
    measured = np.ones(len(plots), dtype=bool) if measured is None else measured
    rows = np.flatnonzero(~excluded_rows(trees, exclude))
    listed = trees.subset(rows)
    plot = plot_of_each_tree(plots, listed, plot_key, by_age=by_age)
    count = read_counts(listed, plot)
    is_alone = np.bincount(plot)[plot] == 1
    is_tree = ~marker_rows(listed, is_alone) & (count > 0)
    rows, plot, count = rows[is_tree], plot[is_tree], count[is_tree]

    listed = trees.subset(rows)
    key = key_columns(plot_key, trees.name)[-1]
    listed.refuse(~measured[plot], key, "names a plot that is marked as not measured")
    dbh = read_dbh(listed)
    is_counted = _reaches_the_limit(listed, dbh, shape, min_dbh)
    rows, plot, count, dbh = (values[is_counted] for values in (rows, plot, count, dbh))

    listed = trees.subset(rows)
    expander = Expander(plots, measured, shape, units)
    expansion = count * expander.expansion(listed, plot, dbh)
    warn_of_dead_trees(listed, exclude)
    warn_of_other_places(plots, listed, plot, plot_key, design_columns)
    warn_of_repeats(listed, plot, dbh)
    if min_dbh is not None:
        _warn_of_a_higher_limit(plot, dbh, count, min_dbh, units)
    return TreeList(
        table=listed,
        rows=rows,
        plot=plot,
        dbh=dbh,
        basal_area=basal_area_factor(units) * dbh**2,
        count=count,
        expansion=expansion,
        broken=read_broken(listed),
        expander=expander,
        design_columns=design_columns,
    )


def percentile_93(dbh: Array, expansion: Array, visit: Array) -> Array:
    """In each visit, the least dbh at which the cumulative expansion reaches 93%."""
    trees = pd.DataFrame({"dbh": dbh, "expansion": expansion, "visit": visit}).sort_values("dbh")
    by_visit = trees.groupby("visit")["expansion"]
    reached = by_visit.cumsum() >= 0.93 * by_visit.transform("sum") * (1 - 1e-12)
    return trees[reached].groupby("visit")["dbh"].first().to_numpy()


def _reaches_the_limit(trees: Table, dbh: Array, shape: PlotShape, min_dbh: float | None) -> Array:
    least, source = min_dbh or 0, "min_dbh ="
    if shape.concentric and min(shape.concentric) > least:
        least, source = min(shape.concentric), "the smallest subplot's least dbh of"
    if (below := dbh < least).any():
        warn(f"Trees below {source} {least:g} are left out: {trees.where(below)}.")
    return ~below


def _warn_of_a_higher_limit(
    plot: Array, dbh: Array, count: Array, min_dbh: float, units: UnitsLike
) -> None:
    """A stand's smallest trees thin out gradually. Many at the very least dbh mean a cut-off."""
    sizes = np.unique(dbh)
    centimetre = conversion("dbh", METRIC, units)
    if len(sizes) < 3:
        return
    step = np.diff(sizes).min()  # of a tally by classes, which begin half a step lower
    if sizes[0] - step / 2 < min_dbh + _WELL_ABOVE * centimetre:
        return
    band = np.floor((dbh - sizes[0]) / max(centimetre, step) + 1e-6)
    first, second = count[band == 0].sum(), count[band == 1].sum()
    is_abrupt = first >= max(_LEAST_AT_A_LIMIT, 0.6 * second, 0.01 * count.sum())
    if is_abrupt and len(set(plot[band == 0])) >= 3:
        warn(
            f"The trees begin abruptly at a dbh of {sizes[0]:g} {unit_label(units, 'dbh')}, well "
            f"above min_dbh = {min_dbh:g}. If smaller ones were not measured, set min_dbh to the "
            "limit that the crew used."
        )
