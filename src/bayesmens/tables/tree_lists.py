"""Tree lists: each tree's plot and dbh, and the stems per unit area that it stands for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing, warn
from bayesmens.tables.table import Array, Table
from bayesmens.tables.units import UnitsLike, basal_area_factor


@dataclass(frozen=True)
class PlotShape:
    """How trees were chosen: on plots of fixed area, with a prism, or on concentric subplots.

    ``baf`` is the prism's factor or the plots' column with it. ``concentric`` has each subplot's
    least dbh and its area.
    """

    baf: float | str | None = None
    concentric: Mapping[float, float] | None = None

    @property
    def is_fixed(self) -> bool:
        return self.baf is None and self.concentric is None


@dataclass(frozen=True, eq=False)
class TreeList:
    """``plot`` is each tree's row in the plots table. ``basal_area`` is that of the one tree."""

    plot: Array
    dbh: Array
    basal_area: Array
    expansion: Array


def read_tree_list(
    plots: Table,
    trees: Table,
    units: UnitsLike,
    shape: PlotShape,
    *,
    by_age: bool = False,
    measured: Array | None = None,
) -> TreeList:
    """Match the trees with their plots, and expand them to the unit of area.

    With ``by_age`` a plot may have several visits. ``measured`` marks the plots that can have
    trees, and by default all can.
    """
    measured = np.ones(len(plots), dtype=bool) if measured is None else measured
    plot = _plot_of_each_tree(plots, trees, by_age)
    trees.refuse(~measured[plot], "plot", "names a plot that is marked as not measured")
    dbh = trees.numbers("dbh", positive=True)
    basal_area = basal_area_factor(units) * dbh**2
    if isinstance(shape.baf, str):
        factors = plots.numbers(shape.baf, positive=True, allow_blank=True)
        plots.refuse(measured & np.isnan(factors), shape.baf, "is blank")
        expansion = factors[plot] / basal_area
    elif shape.baf is not None:
        expansion = shape.baf / basal_area
    elif shape.concentric is not None:
        least, areas = np.array(sorted(shape.concentric.items())).T
        trees.refuse(dbh < least[0], "dbh", f"is below the smallest subplot's {least[0]:g}")
        expansion = 1 / areas[np.searchsorted(least, dbh, side="right") - 1]
    else:
        expansion = _given_or_by_area(plots, trees, plot, measured)
    return TreeList(plot, dbh, basal_area, expansion)


def percentile_93(dbh: Array, expansion: Array, visit: Array) -> Array:
    """In each visit, the least dbh at which the cumulative expansion reaches 93%."""
    trees = pd.DataFrame({"dbh": dbh, "expansion": expansion, "visit": visit}).sort_values("dbh")
    by_visit = trees.groupby("visit")["expansion"]
    reached = by_visit.cumsum() >= 0.93 * by_visit.transform("sum") * (1 - 1e-12)
    return trees[reached].groupby("visit")["dbh"].first().to_numpy()


def _given_or_by_area(plots: Table, trees: Table, plot: Array, measured: Array) -> Array:
    if not trees.has("expansion") and not plots.has("area"):
        raise DataError(
            "Give a column 'area' in the plots table, or 'expansion' in the trees table."
        )
    given = trees.optional_numbers("expansion")
    if len(given) and not np.isnan(given).any():
        return given
    area = np.full(len(plots), np.nan)
    if plots.has("area"):
        area = plots.numbers("area", allow_blank=True)
    if trees.has("expansion"):
        lacking = np.isnan(given) & ~(area[plot] > 0)
        trees.refuse(lacking, "expansion", "is blank, and the plot has no area,")
    else:
        plots.refuse(measured & ~(area > 0), "area", "is blank, zero or negative")
    with np.errstate(divide="ignore"):  # only where an expansion is given
        return np.where(np.isnan(given), 1 / area[plot], given)


def _plot_of_each_tree(plots: Table, trees: Table, by_age: bool) -> Array:
    """Trees are matched by plot, and also by age where a plot has several visits."""
    keys, wanted = [plots.labels("plot")], [trees.labels("plot")]
    has_ages = by_age and trees.has("age")
    if has_ages and not pd.Index(keys[0]).is_unique:
        keys.append(plots.numbers("age"))
        wanted.append(trees.numbers("age"))
    elif has_ages:
        ages = pd.Series(trees.numbers("age", allow_blank=True)).groupby(wanted[0]).nunique()
        if (ages > 1).any():
            warn(
                f"The trees of plots {listing(ages.index[ages > 1], 5)} differ in age, but each "
                "plot has one visit, so all are counted in it. Remove any from other visits."
            )
    visits = pd.MultiIndex.from_arrays(keys)
    plots.refuse(
        visits.duplicated(),
        "plot",
        "repeats a visit (give each its own label, or give the trees an 'age' column)",
    )
    visit = visits.get_indexer(pd.MultiIndex.from_arrays(wanted))
    unknown = "plot and age" if len(keys) > 1 else "plot"
    trees.refuse(visit < 0, "plot", f"names an unknown {unknown} that is not in the plots table")
    return visit
