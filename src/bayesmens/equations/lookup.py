"""Volume and biomass tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmens.equations.data import read_predictors
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.forms import Trees
from bayesmens.errors import DataError
from bayesmens.inference.display import Displayed, format_number
from bayesmens.tables.ranges import Ranges, is_outside
from bayesmens.tables.table import Table
from bayesmens.tables.units import unit_label


@dataclass(frozen=True, eq=False, repr=False)
class LookupTable(Displayed):
    """A response by dbh, and by height if the form uses it. It prints ready to use.

    Attributes
    ----------
    cells
        The summary of each cell, indexed by dbh and height. ``outside`` marks a dbh, a height, or
        a ratio of the two beyond those of the fitted trees.
    """

    cells: pd.DataFrame
    title: str

    def formatted(self) -> pd.DataFrame:
        """Cells as "estimate (lower–upper)", starred outside the data, with heights across."""
        numbers = self.cells[["estimate", "lower", "upper"]].map(format_number)
        text = numbers["estimate"] + " (" + numbers["lower"] + "–" + numbers["upper"] + ")"
        text += np.where(self.cells["outside"], "*", "")
        return text.unstack() if text.index.nlevels > 1 else text.to_frame("estimate")

    def heading(self) -> list[str]:
        return [self.title, "* outside the fitted trees"]

    def printed_table(self) -> pd.DataFrame:
        return self.formatted()


def with_slenderness(trees: Trees) -> Trees:
    """Add height / dbh, so that a short, thick cell is outside though each size alone is not."""
    return {**trees, "height/dbh": trees["height"] / trees["dbh"]} if "height" in trees else trees


def lookup_table(
    model: EquationDescription,
    ranges: Ranges,
    summary: Callable[[Table, Trees], pd.DataFrame],
    dbh: ArrayLike,
    height: ArrayLike | None,
    at: Mapping[str, object] | None,
    target: str,
    prob: float,
) -> LookupTable:
    """Tabulate ``summary`` over a grid of trees."""

    if ("height" in model.equation_form.predictors) != (height is not None):
        needs = "needs" if height is None else "does not use"
        raise DataError(f"The {model.equation_form.name} form {needs} heights.")
    axes = {"dbh": dbh} | ({} if height is None else {"height": height})
    index = pd.MultiIndex.from_product(
        [pd.unique(np.ravel(v)) for v in axes.values()], names=list(axes)
    )
    table = Table(index.to_frame(index=False).assign(**(at or {})), "dbh, height and at=")
    trees = read_predictors(model.equation_form, table)
    cells = summary(table, trees).set_axis(index if len(axes) > 1 else index.get_level_values(0))
    outside = [is_outside(ranges[name], v) for name, v in with_slenderness(trees).items()]
    unit = f" ({unit_label(model.units, model.response_measure)})" if model.response_measure else ""
    by = " and ".join(f"{name} ({unit_label(model.units, name)})" for name in axes)
    subject = "one new tree" if target == "new" else f"the {target} tree"
    title = f"{model.response}{unit} of {subject} by {by}, with {100 * prob:g}% intervals"
    return LookupTable(cells.assign(outside=np.any(outside, axis=0)), title)
