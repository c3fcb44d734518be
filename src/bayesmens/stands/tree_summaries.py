"""A yield model's tree list, and the stand variables that it gives each visit."""

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing, warn
from bayesmens.stands.description import YieldDescription
from bayesmens.stands.terms import Variables
from bayesmens.tables.plot_keys import plot_labels
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_lists import percentile_93, read_tree_list
from bayesmens.tables.tree_options import key_columns
from bayesmens.tables.units import METRIC, basal_area_factor, conversion

FROM_TREES = ("stems", "basal_area", "d93", "dmin")

_DOMINANTS_PER_HECTARE = 100
_AGREE_WITHIN = 0.05


def read_trees(model: YieldDescription, plots: Table, trees: Table) -> dict[str, Array]:
    """The trees that count. A broken top says nothing of the stand's heights, so has none here."""
    listed = read_tree_list(
        plots,
        trees,
        model.units,
        model.plot_shape,
        by_age=True,
        exclude=model.exclude,
        min_dbh=model.min_dbh,
        plot_key=model.plot_key,
    )
    height, volume = listed.heights(), listed.volumes()
    listed.check_sizes(model.units, height, volume)
    return {
        "visit": listed.plot,
        "row": listed.rows,
        "dbh": listed.dbh,
        "height": np.where(listed.broken, np.nan, height),
        "volume": volume,
        "expansion": listed.expansion,
    }


def summarised(
    model: YieldDescription, plots: Table, trees: Table, listed: Variables, dominant_height: Array
) -> dict[str, Array]:
    """Each visit's variables, from its trees; or from its own row, if it has no trees."""
    visit, dbh, expansion = (listed[name] for name in ("visit", "dbh", "expansion"))
    has_trees = np.bincount(visit, minlength=len(plots)) > 0
    by_visit = pd.DataFrame(
        {
            "stems": expansion,
            "basal_area": expansion * basal_area_factor(model.units) * dbh**2,
            "dmin": dbh,
        }
    ).groupby(visit)
    found = by_visit.agg({"stems": "sum", "basal_area": "sum", "dmin": "min"})
    found = found.assign(d93=percentile_93(dbh, expansion, visit)).reindex(range(len(plots)))
    stand = {name: found[name].to_numpy(float, copy=True) for name in FROM_TREES}
    _warn_of_other_totals(plots, stand)
    if not has_trees.all():
        for name in FROM_TREES:
            stand[name][~has_trees] = plots.subset(~has_trees).optional_numbers(name)
        _check_empty_plots(model, plots, trees, np.isnan([*stand.values()]).all(axis=0))
    if np.isnan(dominant_height).all() and np.isnan(listed["height"]).all():
        warn(
            "There are no heights, of plots or of trees, so only survival can be fitted. The "
            "other equations need each plot's dominant_height, or heights of its thickest trees."
        )
    elif np.isnan(dominant_height).any():
        stand["dominant_height"] = _with_dominant_heights(model, plots, listed, dominant_height)
    return stand


def _warn_of_other_totals(plots: Table, stand: Variables) -> None:
    for name in filter(plots.holds, FROM_TREES):
        plots.warn_of(
            np.abs(plots.peek(name)[0] - stand[name]) > _AGREE_WITHIN * stand[name],
            name,
            f"is more than {_AGREE_WITHIN:.0%} from what the plot's trees give",
            "The trees' value is used. Check that the list is whole, and its areas or expansions.",
        )


def _check_empty_plots(model: YieldDescription, plots: Table, trees: Table, empty: Array) -> None:
    """A plot that the list names is known to be empty. Any other may have lost its trees."""
    if not empty.any():
        return

    def keys(table: Table) -> pd.MultiIndex:
        columns = [*key_columns(model.plot_key, table.name)]
        if trees.holds("age") and not pd.Index(plot_labels(plots, model.plot_key)).is_unique:
            columns.append("age")
        return pd.MultiIndex.from_arrays([table.peek_labels(column) for column in columns])

    column, problem = key_columns(model.plot_key, plots.name)[-1], "has a plot with no trees"
    if model.min_dbh:
        problem += f" of min_dbh {model.min_dbh:g} or more"
    plots.refuse(empty & ~keys(plots).isin(keys(trees)), column, problem)
    for name in key_columns(model.plot_key, trees.name):  # so that a fit's data name these plots
        trees.remember(name, trees.peek_labels(name))
    if trees.holds("age"):
        trees.remember("age", trees.peek("age")[0])
    plots.warn_of(
        empty,
        column,
        problem,
        "Zero has no logarithm, so the equations leave such plots out, and hold for stocked land.",
    )


def _with_dominant_heights(
    model: YieldDescription, plots: Table, listed: Variables, given: Array
) -> Array:
    """Fill the blanks with the mean height of the 100 thickest stems per hectare."""
    trees = pd.DataFrame(listed).sort_values("dbh", ascending=False, kind="stable")
    thicker = trees.groupby("visit")["expansion"].cumsum() - trees["expansion"]
    quota = _DOMINANTS_PER_HECTARE * conversion("area", model.units, METRIC)
    weight = (quota - thicker).clip(0, trees["expansion"])
    weight = weight.where(weight > 1e-9 * quota, 0)

    def summed(values: pd.Series) -> pd.Series:
        return values.groupby(trees["visit"]).sum().reindex(range(len(plots)))

    measured, wanted = summed(weight * trees["height"].notna()), summed(weight)
    mean = (summed(weight * trees["height"]) / measured).to_numpy()
    blank = np.isnan(given)
    labels = plot_labels(plots, model.plot_key)
    if (lacking := blank & (measured == 0).to_numpy()).any():
        problem = (
            f"Plots {listing(labels[lacking])} have no dominant_height, and no height among their "
            "100 thickest stems per hectare."
        )
        if blank.all() and np.isnan(mean).all():
            raise DataError(f"{problem} Give one or the other.")
        warn(f"{problem} Give one or the other: without it they serve only for survival.")
    if (partial := blank & ~lacking & (measured < wanted).to_numpy()).any():
        warn(
            f"The dominant height of plots {listing(labels[partial], 5)} rests on only those "
            "of the 100 thickest stems per hectare that have a height."
        )
    return np.where(blank, mean, given)
