"""From plot and tree tables to the stand variables of each visit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing, warn
from bayesmens.stands.description import YieldDescription
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_lists import percentile_93, read_tree_list
from bayesmens.tables.tree_options import PlotShape
from bayesmens.tables.units import (
    METRIC,
    UnitsLike,
    basal_area_factor,
    conversion,
    warn_if_implausible,
)

_FROM_TREES = ("stems", "basal_area", "d93", "dmin")
_DOMINANTS_PER_HECTARE = 100
_PLAUSIBLE_STEMS_PER_HECTARE = (10, 100_000)


@dataclass(frozen=True, eq=False)
class Plots:
    """Checked visits. Every column is present, with NaN where it is unknown.

    ``stand`` has ``age``, ``dominant_height``, ``planted``, ``stems``, ``basal_area``, ``d93``,
    ``dmin`` and ``volume``. ``trees`` has ``visit`` (a row of ``stand``), ``dbh``, ``height``,
    ``volume`` and ``expansion``; it has no rows if no trees were given.
    """

    labels: Array
    stand: Mapping[str, Array]
    trees: Mapping[str, Array]

    def subset(self, keep: Array) -> "Plots":
        """The visits where ``keep`` is true, with their trees."""
        kept = keep[self.trees["visit"]]
        trees = {name: values[kept] for name, values in self.trees.items()}
        trees["visit"] = (np.cumsum(keep) - 1)[trees["visit"]]
        return Plots(self.labels[keep], {k: v[keep] for k, v in self.stand.items()}, trees)

    def per_area(self, values: Array | float) -> Array:
        """The sum of a tree variable over each visit's unit area."""
        return np.bincount(self.trees["visit"], self.trees["expansion"] * values, len(self.labels))


def read_plots(model: YieldDescription, plots: Table, trees: Table | None = None) -> Plots:
    """Check both tables, and summarise the tree lists."""
    min_dbh, units = model.min_dbh, model.units
    labels = plots.labels("plot")
    stand = {"age": plots.numbers("age", positive=True)}
    stand |= {name: plots.optional_numbers(name) for name in ("dominant_height", "planted")}
    plots.refuse(
        stand["planted"] <= conversion("area", units, METRIC),
        "planted",
        "must be above one stem per hectare, and is not",
    )
    if trees is None:
        stand |= {name: plots.optional_numbers(name) for name in _FROM_TREES}
        plots.refuse(stand["dmin"] > stand["d93"], "dmin", "is above d93")
        plots.refuse(stand["dmin"] < min_dbh, "dmin", f"is below min_dbh = {min_dbh:g}")
        empty = {name: np.empty(0) for name in ("dbh", "height", "volume", "expansion")}
        result = Plots(labels, stand, empty | {"visit": np.empty(0, int)})
    else:
        result = Plots(labels, stand, _read_trees(plots, trees, min_dbh, units))
        stand |= _summaries(result, units)
    stand["volume"] = _plot_volumes(model, plots, result)
    warn_if_implausible(units, dbh=result.trees["dbh"], height=result.trees["height"])
    warn_if_implausible(units, dbh=stand["d93"], height=stand["dominant_height"])
    if np.isfinite(stand["stems"]).any():
        stems = np.nanmedian(stand["stems"]) / conversion("area", units, METRIC)
        if not _PLAUSIBLE_STEMS_PER_HECTARE[0] <= stems <= _PLAUSIBLE_STEMS_PER_HECTARE[1]:
            warn(
                f"The median plot has {stems:.4g} stems per hectare, which is implausible. "
                "Check the unit of area and expansion against units=."
            )
    return result


def _plot_volumes(model: YieldDescription, table: Table, plots: Plots) -> Array:
    """The plots' own totals, which serve where the trees give no volume."""
    unknown = np.full(len(table), np.nan)
    if not table.has("volume"):
        return unknown
    if model.method == "bmom":
        warn("The plots' volume is not used: method='bmom' takes volume from the trees alone.")
        return unknown
    if _trees_give_volume(model, plots):
        warn(
            "The plots' volume is not used, because volume follows from the diameters and the "
            "volume equation. To fit it instead, leave out volume= and the trees' volumes."
        )
        return unknown
    try:
        volume = table.optional_numbers("volume", allow_zero=True)
    except DataError as error:
        warn(f"The stand_volume equation is not fitted. {error}")
        return unknown
    if (volume == 0).any():
        warn(f"A volume of zero has no logarithm, so counts as blank: {table.where(volume == 0)}.")
    return np.where(volume > 0, volume, np.nan)


def _trees_give_volume(model: YieldDescription, plots: Plots) -> bool:
    has_height = np.isfinite(plots.trees["height"])
    if model.volume is None:
        return bool((has_height & np.isfinite(plots.trees["volume"])).any())
    has_weibull = np.isfinite(plots.stand["d93"] + plots.stand["dmin"]).any()
    return bool(has_weibull and (has_height.any() or not model.volume_needs_height))


def _read_trees(plots: Table, trees: Table, min_dbh: float, units: UnitsLike) -> dict[str, Array]:
    listed = read_tree_list(plots, trees, units, PlotShape(), by_age=True)
    columns = {
        "visit": listed.plot,
        "dbh": listed.dbh,
        "height": trees.optional_numbers("height"),
        "volume": trees.optional_numbers("volume", allow_zero=True),
        "expansion": listed.expansion,
    }
    measured = listed.dbh >= min_dbh
    problem = "has a plot with no trees"
    if min_dbh:
        problem += f" of min_dbh {min_dbh:g} or more"
    plots.refuse(np.bincount(listed.plot[measured], minlength=len(plots)) == 0, "plot", problem)
    if not measured.all():
        warn(f"Trees below min_dbh = {min_dbh:g} are left out: {trees.where(~measured)}.")
    return {name: values[measured] for name, values in columns.items()}


def _summaries(plots: Plots, units: UnitsLike) -> dict[str, Array]:
    visit, dbh, expansion = (plots.trees[name] for name in ("visit", "dbh", "expansion"))
    summaries = {
        "stems": plots.per_area(1.0),
        "basal_area": plots.per_area(basal_area_factor(units) * dbh**2),
        "d93": percentile_93(dbh, expansion, visit),
        "dmin": pd.Series(dbh).groupby(visit).min().to_numpy(),
    }
    given = plots.stand["dominant_height"]
    if np.isnan(given).all() and np.isnan(plots.trees["height"]).all():
        warn("There are no heights, of plots or of trees, so only survival can be fitted.")
    elif np.isnan(given).any():
        summaries["dominant_height"] = _with_dominant_heights(plots, given, units)
    return summaries


def _with_dominant_heights(plots: Plots, given: Array, units: UnitsLike) -> Array:
    """Fill the blanks with the mean height of the 100 thickest stems per hectare."""
    trees = pd.DataFrame(plots.trees).sort_values("dbh", ascending=False, kind="stable")
    thicker = trees.groupby("visit")["expansion"].cumsum() - trees["expansion"]
    quota = _DOMINANTS_PER_HECTARE * conversion("area", units, METRIC)
    weight = (quota - thicker).clip(0, trees["expansion"])
    weight = weight.where(weight > 1e-9 * quota, 0)
    measured = (weight * trees["height"].notna()).groupby(trees["visit"]).sum()
    mean = ((weight * trees["height"]).groupby(trees["visit"]).sum() / measured).to_numpy()
    blank = np.isnan(given)
    if np.isnan(mean[blank]).any():
        raise DataError(
            f"Plots {listing(plots.labels[blank & np.isnan(mean)])} have no dominant_height, and "
            "no height among their 100 thickest stems per hectare. Give one or the other."
        )
    partial = blank & (measured < weight.groupby(trees["visit"]).sum()).to_numpy()
    if partial.any():
        warn(
            f"The dominant height of plots {listing(plots.labels[partial], 5)} rests on only those "
            "of the 100 thickest stems per hectare that have a height."
        )
    return np.where(blank, mean, given)
