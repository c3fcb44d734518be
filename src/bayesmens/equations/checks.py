"""Warnings about felled trees: rows that cannot be right, and residuals that reject the model."""

import numpy as np
import pandas as pd

from bayesmens.equations import forms
from bayesmens.equations.data import FelledTrees, kept_trees, log_sizes, read_felled
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.forms import Trees
from bayesmens.errors import DataError, warn
from bayesmens.inference.codec import storable_index
from bayesmens.inference.linear import Regression
from bayesmens.inference.linear.suspects import find_suspects, power_test, warn_of_suspects
from bayesmens.tables.sizes import SAPLING_ALLOWANCE, warn_of_impossible_sizes
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_columns import read_broken
from bayesmens.tables.tree_status import warn_of_dead_trees
from bayesmens.tables.units import in_si

_SAPLING_BELOW = 0.05  # metres of dbh
_NAMING_COLUMNS = ("stand", "site", "plot", "species", "tree", "stem")


def checked_felled(
    model: EquationDescription, table: Table, *, grouped: bool = True
) -> tuple[Table, FelledTrees]:
    """The rows to fit and their arrays, with a warning for each doubt about them."""
    table = kept_trees(model, table)
    if not len(table):
        raise DataError("exclude= leaves no trees.")
    trees = read_felled(model, table, grouped=grouped)
    warn_of_dead_trees(table, model.exclude)
    warn_of_sizes(model, table, trees.predictors, trees.response)
    _warn_of_repeats(model, table, trees)
    if table.holds("count") and "count" not in model.column_names:
        counts, _ = table.peek("count")
        table.warn_of(counts > 1, "count", "is above 1", "Each row is fitted as one tree.")
    return table, trees


def warn_of_sizes(
    model: EquationDescription, table: Table, trees: Trees, response: Array | None = None
) -> None:
    """Warn of rows whose dbh, height and response no tree has."""
    sizes = {name: trees[name] for name in ("dbh", "height") if name in trees}
    measure = model.response_measure
    # Another volume or height, such as a crown's, need not suit the stem.
    if response is not None and measure and (measure in (model.response, "biomass")):
        sizes[measure] = response
    broken = read_broken(table) if "height" in sizes else None
    warn_of_impossible_sizes(table, model.units, broken=broken, **sizes)
    if broken is not None and response is not None and model.response == "height":
        remedy = "They lower the curve. Leave them out with exclude=, by that column."
        table.warn_of(broken, "broken", "marks broken tops", remedy)


def suspects_of(
    model: EquationDescription, table: Table, trees: FelledTrees, regression: Regression
) -> pd.DataFrame:
    """The trees that the others contradict, by position, and on the response's own scale."""
    form, found = model.equation_form, find_suspects(regression)
    rows = found.index.to_numpy()
    offset = np.broadcast_to(forms.offset_values(form, trees.predictors), len(table))[rows]
    expected = forms.back_transformed(form, found["expected"].to_numpy() + offset)
    found = found.assign(observed=trees.response[rows], expected=expected)
    if model.response_measure == "height":
        return found
    # Most of a sapling lies below breast height, so it may hold far more than its dbh says.
    dbh = trees.predictors["dbh"][rows] * in_si(model.units, "dbh")
    most = expected * (1 + SAPLING_ALLOWANCE / dbh) ** 2
    return found[~((dbh < _SAPLING_BELOW) & found["observed"].between(expected, most))]


def check_residuals(
    model: EquationDescription, table: Table, trees: FelledTrees, regression: Regression
) -> pd.DataFrame:
    """Warn of suspects and of a rejected variance power. Return the suspects by their index."""
    found = suspects_of(model, table, trees, regression)
    rows = found.index.to_numpy()
    if len(rows):
        remedy = 'family="student_t" gives such rows little weight.'
        warn_of_suspects(found, regression, model.response, remedy, where=table.where(rows))
    if model.fixed_power is not None:
        test = power_test(regression, log_sizes(model, trees.predictors))
        if test.rejects:
            narrow, wide = ("large", "small") if test.shift > 0 else ("small", "large")
            warn(
                f"The residuals reject the variance power of {model.fixed_power:g}, and point to "
                f"about {model.fixed_power + test.shift:.1f}: intervals are too narrow for "
                f'{narrow} trees and too wide for {wide} ones. Use variance_power="sampled".'
            )
    return found.set_axis(storable_index(table.index[rows]))


def _warn_of_repeats(model: EquationDescription, table: Table, trees: FelledTrees) -> None:
    """A tree with the same number and the same measurements as another is entered twice."""
    if not table.holds("tree") or model.response == "tree":
        return
    naming = filter(table.holds, (*_NAMING_COLUMNS, *model.context_columns))
    labels = {name: table.peek_labels(name) for name in naming}
    rows = pd.DataFrame({**labels, **trees.predictors, model.response: trees.response})
    table.warn_of(
        rows.duplicated().to_numpy() & (labels["tree"] != ""),
        "tree",
        "repeats a tree with the same measurements (a duplicate)",
        "Each row is fitted as another tree, which narrows the intervals: keep one.",
    )
