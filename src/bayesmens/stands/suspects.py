"""The plots and trees that the rest of a yield model's data contradict."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmens.equations.data import as_regression
from bayesmens.inference.linear import Regression
from bayesmens.inference.linear.suspects import SUSPECT_COLUMNS, find_suspects, warn_of_suspects
from bayesmens.stands.data import Plots
from bayesmens.stands.description import OF_STANDS, YieldDescription, response_of
from bayesmens.stands.system import own_volume_equation, rows_used
from bayesmens.stands.terms import surviving
from bayesmens.tables.table import Table

_COLUMNS = ["table", "equation", "plot", *SUSPECT_COLUMNS]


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
