"""What a yield model says of its tables before it samples: odd rows, and what it cannot know."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmens.equations.data import as_regression
from bayesmens.errors import warn
from bayesmens.inference.linear import Regression
from bayesmens.inference.linear.suspects import find_suspects, warn_of_suspects
from bayesmens.stands.data import Plots
from bayesmens.stands.description import OF_STANDS, YieldDescription, response_of
from bayesmens.stands.system import own_volume_equation, rows_used
from bayesmens.stands.terms import surviving
from bayesmens.tables.table import Table
from bayesmens.tables.tree_options import key_columns

_COLUMNS = ["table", "equation", "plot", "observed", "expected", "studentised", "p_value"]


def name_suspects(
    model: YieldDescription,
    tables: Sequence[Table],
    plots: Plots,
    regressions: Mapping[str, Regression],
) -> dict[str, pd.DataFrame]:
    """Warn of the rows that the rest contradict, and give those of each equation that has any."""
    found = {}
    remedy = "" if model.method == "bmom" else "family='student_t' resists such rows."
    regressions = dict(regressions)
    if own := own_volume_equation(model, plots):
        equation, trees = own
        if model.method == "bmom":  # unweighted, as the paper has it, every large tree looks odd
            equation = replace(equation, variance_power=2)
        regressions["volume"] = as_regression(equation, trees)
    for name, regression in regressions.items():
        suspects = find_suspects(
            regression, pd.Index(np.flatnonzero(rows_used(model, plots, name)))
        )
        if suspects.empty:
            continue
        table, rows = tables[0], suspects.index.to_numpy()
        visits = rows
        if name not in OF_STANDS:
            table, rows, visits = tables[1], plots.trees["row"][rows], plots.trees["visit"][rows]
        values = suspects[["observed", "expected"]].to_numpy()
        if name == "survival":
            values = surviving(plots.stand["planted"][visits, None], values, model.units)
        elif name != "volume" or model.own_volume_model.equation_form.transform == "log":
            values = np.exp(values)
        response = "stems" if name == "survival" else response_of(name)
        where = f"{table.where(rows)} of the {table.name} table"
        warn_of_suspects(suspects, regression, response, remedy, where=where)
        found[name] = suspects.assign(
            table=table.name,
            equation=name,
            plot=plots.labels[visits],
            observed=values[:, 0],
            expected=values[:, 1],
        ).set_axis(table.index[rows])[_COLUMNS]
    return found


def joined(suspects: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Every equation's suspects in one table."""
    return pd.concat(suspects.values()) if suspects else pd.DataFrame(columns=_COLUMNS)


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
