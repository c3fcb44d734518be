"""Warnings of what a yield model cannot learn from its plots, given before it samples."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmens.errors import warn
from bayesmens.inference.linear import Regression
from bayesmens.stands.data import Plots
from bayesmens.stands.description import YieldDescription
from bayesmens.tables.tree_options import key_columns


def warn_of_repeated_visits(model: YieldDescription, plots: Plots) -> None:
    """Warn unless some factor of ``group`` has each plot's visits to itself."""
    groups = plots.context.groups
    visits = pd.DataFrame({"plot": plots.labels, "age": plots.stand["age"]})
    revisited = int((visits.groupby("plot")["age"].nunique() > 1).sum())
    is_a_plot = (visits.groupby(labels)["plot"].nunique().max() == 1 for labels in groups.values())
    if not revisited or any(is_a_plot):
        return
    key = key_columns(model.plot_key, "plots")
    outer = plots.context.factors[-1].columns if groups else ()
    remedy = f"group={'/'.join(dict.fromkeys([*outer, *key]))!r}"
    if not groups and key == ("plot",):
        remedy += ", or group='stand/plot' if the plots lie in stands"
    if model.method == "bmom":
        remedy = f"method='likelihood' and {remedy}"
    warn(
        f"{revisited} of the plots are visited repeatedly, but their visits are taken as "
        f"independent, so the coefficients look surer than they are. Fit with {remedy}."
    )


def warn_of_missing_heights(
    model: YieldDescription, plots: Plots, regressions: Mapping[str, Regression]
) -> None:
    """Say what a tree list with no heights cannot give, if nothing else gives it."""
    trees = plots.trees
    if not len(trees["dbh"]) or np.isfinite(trees["height"]).any():
        return
    has_volume = "stand_volume" in regressions or not model.volume_needs_height
    if "basal_area" in regressions and not has_volume:
        warn(
            "No tree has a height, so predictions have diameters but no heights and no volume. "
            "Measure some heights, give the plots' volume, or pass a volume= that needs only dbh."
        )
