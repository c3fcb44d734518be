"""From plot and tree tables to the stand variables of each visit."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, warn
from bayesmens.stands.context import StandContext
from bayesmens.stands.description import YieldDescription
from bayesmens.stands.tree_summaries import FROM_TREES, read_trees, summarised
from bayesmens.tables.plot_keys import plot_labels
from bayesmens.tables.ranges import is_outside
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_options import key_columns
from bayesmens.tables.units import METRIC, basal_area_factor, conversion, warn_if_implausible

_PLAUSIBLE_STEMS_PER_HECTARE = (10, 100_000)
_PLAUSIBLE_MEAN_DBH = (0.2, 300)  # cm
_TALLEST = 120  # m
_MOST_OF_CYLINDER = 1.2


@dataclass(frozen=True, eq=False)
class Plots:
    """Checked visits. Every column is present, with NaN where it is unknown.

    ``stand`` has ``age``, ``dominant_height``, ``planted``, ``stems``, ``basal_area``, ``d93``,
    ``dmin`` and ``volume``. ``trees`` has ``visit`` (a row of ``stand``), ``row`` (of its table),
    ``dbh``, ``height``, ``volume`` and ``expansion``; it has no rows if no trees were given.
    """

    labels: Array
    stand: Mapping[str, Array]
    trees: Mapping[str, Array]
    context: StandContext = field(default_factory=StandContext)

    def subset(self, keep: Array) -> "Plots":
        """The visits where ``keep`` is true, with their trees."""
        kept = keep[self.trees["visit"]]
        trees = {name: values[kept] for name, values in self.trees.items()}
        trees["visit"] = (np.cumsum(keep) - 1)[trees["visit"]]
        stand = {name: values[keep] for name, values in self.stand.items()}
        return Plots(self.labels[keep], stand, trees, self.context.take(keep))

    def per_area(self, values: Array | float) -> Array:
        """The sum of a tree variable over each visit's unit area; NaN where there are no trees."""
        visit, count = self.trees["visit"], len(self.labels)
        sums = np.bincount(visit, self.trees["expansion"] * values, count)
        return np.where(np.bincount(visit, minlength=count) > 0, sums, np.nan)


def read_plots(model: YieldDescription, plots: Table, trees: Table | None = None) -> Plots:
    """Check both tables, and summarise the tree lists."""
    labels = plot_labels(plots, model.plot_key)
    stand = {"age": plots.numbers("age", positive=True)}
    stand |= {name: plots.optional_numbers(name) for name in ("dominant_height", "planted")}
    plots.refuse(
        stand["planted"] <= conversion("area", model.units, METRIC),
        "planted",
        "must be above one stem per hectare, and is not",
    )
    context = StandContext.of_plots(model, plots)
    if trees is None:
        _warn_of_unused_options(model)
        _warn_of_repeated_rows(model, plots, [labels, stand["age"], *context.groups.values()])
        stand |= {name: plots.optional_numbers(name) for name in FROM_TREES}
        listed = {name: np.empty(0) for name in ("dbh", "height", "volume", "expansion")}
        listed |= {name: np.empty(0, int) for name in ("visit", "row")}
    else:
        listed = read_trees(model, plots, trees)
        stand |= summarised(model, plots, trees, listed, stand["dominant_height"])
    plots.refuse(stand["dmin"] > stand["d93"], "dmin", "is above d93")
    plots.refuse(stand["dmin"] < model.min_dbh, "dmin", f"is below min_dbh = {model.min_dbh:g}")
    result = Plots(labels, stand, listed, context)
    stand["volume"] = _plot_volumes(model, plots, result)
    if not _warn_of_units(model, stand):
        _warn_of_impossible_plots(model, plots, stand)
    return result


def _warn_of_unused_options(model: YieldDescription) -> None:
    for option in ("baf", "concentric", "exclude"):
        if getattr(model, option):
            warn(f"{option}= is not used: it is for a trees table, and none was given.")


def _warn_of_repeated_rows(model: YieldDescription, plots: Table, keys: list[Array]) -> None:
    remedy = "Remove the repeats, or name the columns that tell plots apart in plot_key=."
    if plots.holds("dbh"):
        remedy = "If these are trees, give a table of plots first, and this one second."
    plots.warn_of(
        pd.MultiIndex.from_arrays(keys).duplicated(),
        key_columns(model.plot_key, plots.name)[-1],
        "repeats a plot at the same age (a duplicate)",
        f"Each row counts as a visit. {remedy}",
    )


def _warn_of_units(model: YieldDescription, stand: Mapping[str, Array]) -> bool:
    if warn_if_implausible(model.units, dbh=stand["d93"], height=stand["dominant_height"]):
        return True
    if np.isnan(stand["stems"]).all():
        return False
    stems = np.nanmedian(stand["stems"]) / conversion("area", model.units, METRIC)
    if is_odd := bool(is_outside(_PLAUSIBLE_STEMS_PER_HECTARE, stems)):
        warn(
            f"The median plot has {stems:.4g} stems per hectare, which is implausible. "
            "Check the unit of area and expansion against units=."
        )
    return is_odd


def _warn_of_impossible_plots(
    model: YieldDescription, plots: Table, stand: Mapping[str, Array]
) -> None:
    def metric(name: str, measure: str) -> Array:
        return stand[name] * conversion(measure, model.units, METRIC)

    height, basal_area = metric("dominant_height", "height"), metric("basal_area", "basal_area")
    mean_dbh = np.sqrt(basal_area / (basal_area_factor(METRIC) * stand["stems"]))
    # Saplings hold more than their cylinder, which begins at breast height.
    cylinder = basal_area * np.where(mean_dbh > 5, height, np.nan)
    for column, wrong, problem in (
        ("dominant_height", height > _TALLEST, "is more than any tree's"),
        ("basal_area", is_outside(_PLAUSIBLE_MEAN_DBH, mean_dbh), "cannot be that of its stems"),
        (
            "volume",
            metric("volume", "volume") > _MOST_OF_CYLINDER * cylinder,
            "is more than basal area times dominant height",
        ),
    ):
        if plots.holds(column):
            remedy = "Check its unit and its decimal point. Such rows are used as they stand."
            plots.warn_of(wrong, column, problem, remedy)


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
