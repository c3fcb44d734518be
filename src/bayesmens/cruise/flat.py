"""The plots of one flat table, in which each tree's row repeats its plot's columns."""

import numpy as np
import pandas as pd

from bayesmens.cruise.description import CruiseDescription
from bayesmens.errors import DataError
from bayesmens.tables.plot_keys import comparable, plot_labels
from bayesmens.tables.table import Table
from bayesmens.tables.tree_options import key_columns
from bayesmens.tables.tree_status import excluded_rows


def plots_of(model: CruiseDescription, trees: Table) -> Table:
    """One row of each plot, in order of appearance: the one that says most about it.

    A plot whose trees are all excluded stays in the sample. A plot's columns may be blank on its
    other rows, but may not differ there.
    """
    if not len(trees):
        raise DataError("The trees table has no rows, and there is no plots table.")
    key = key_columns(model.plot_key, "trees")
    excluded = excluded_rows(trees, model.exclude)
    if all(map(trees.holds, key)):
        has_no_plot = np.any([trees.peek_labels(column) == "" for column in key], axis=0)
        trees = trees.subset(~(excluded & has_no_plot))
        excluded = excluded[~(excluded & has_no_plot)]
    plot = pd.factorize(plot_labels(trees, model.plot_key))[0]
    cells = {name: comparable(trees, name) for name in _plot_columns(model) if trees.holds(name)}
    blanks = sum((values == "" for values in cells.values()), np.zeros(len(trees)))
    order = np.lexsort((excluded, blanks, plot))
    chosen = order[np.unique(plot[order], return_index=True)[1]]
    for name, values in cells.items():
        differs = ~excluded & (values != "") & (values != values[chosen][plot])
        try:
            trees.refuse(differs, name, "changes within a plot")
        except DataError as error:
            first = chosen[plot[differs][:1]]
            place = name if name in (model.design.stratum, model.design.cluster) else "stand"
            raise DataError(
                f"{error} The same plot has {trees.peek_labels(name)[first[0]]!r} in "
                f"{trees.where(first)}. Correct one; or, if plots of the same number are different "
                f"plots, name the columns that tell them apart, as in plot_key={[place, *key]!r}."
            ) from None
    return trees.subset(chosen)


def _plot_columns(model: CruiseDescription) -> list[str]:
    columns = [*model.design_columns, "measured"]
    if model.plot_shape.is_fixed:
        columns.append("area")
    if isinstance(model.baf, str):
        columns.append(model.baf)
    return columns
