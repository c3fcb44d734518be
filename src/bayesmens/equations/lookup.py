"""Volume and biomass tables."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmens.equations.description import EquationDescription
from bayesmens.equations.forms import Trees
from bayesmens.equations.prediction import is_not_positive
from bayesmens.errors import DataError, warn
from bayesmens.inference.display import Displayed, format_number
from bayesmens.tables.options import length
from bayesmens.tables.ranges import Ranges, is_outside
from bayesmens.tables.table import Array, Table
from bayesmens.tables.units import unit_label

_MOST_CELLS = 1_000_000


class Tabulated(Protocol):
    """What a table needs of an equation."""

    @property
    def model(self) -> EquationDescription: ...

    @property
    def ranges(self) -> Ranges: ...

    def read_trees(self, table: Table) -> dict[str, Array]: ...


@dataclass(frozen=True, eq=False, repr=False)
class LookupTable(Displayed):
    """A response by dbh, and by height if the form uses it. It prints ready to use.

    Attributes
    ----------
    cells
        The summary of each cell, indexed by dbh and height. ``outside`` marks a dbh, a height, or
        a ratio of the two beyond those of the fitted trees. ``not_positive`` marks a cell where a
        straight or square-root form has run through zero, and which therefore means nothing.
    """

    cells: pd.DataFrame
    title: str
    note: str = ""

    def formatted(self) -> pd.DataFrame:
        """Cells as "estimate (lower–upper)", starred outside the data, with heights across."""
        numbers = self.cells[["estimate", "lower", "upper"]].map(format_number)
        text = numbers["estimate"] + " (" + numbers["lower"] + "–" + numbers["upper"] + ")"
        text += np.where(self.cells["outside"], "*", "")
        text += np.where(self.cells["not_positive"], "†", "")
        return text.unstack() if text.index.nlevels > 1 else text.to_frame("estimate")

    def heading(self) -> list[str]:
        lines = [self.title, "* outside the fitted trees"]
        if self.cells["not_positive"].any():
            lines.append("† the equation is not positive there, so the cell means nothing")
        return [*lines, self.note] if self.note else lines

    def printed_table(self) -> pd.DataFrame:
        return self.formatted()


def with_slenderness(trees: Trees) -> Trees:
    """Add height / dbh, so that a short, thick cell is outside though each size alone is not."""
    return {**trees, "height/dbh": trees["height"] / trees["dbh"]} if "height" in trees else trees


def lookup_table(
    equation: Tabulated,
    summary: Callable[[Table, Trees], pd.DataFrame],
    location: Callable[[Table, Trees], Array],
    dbh: ArrayLike,
    height: ArrayLike | None,
    at: Mapping[str, object] | None,
    target: str,
    prob: float,
) -> LookupTable:
    """Tabulate ``summary`` over a grid of trees."""
    model, ranges = equation.model, equation.ranges
    if ("height" in model.equation_form.predictors) != (height is not None):
        needs = "needs" if height is None else "does not use"
        raise DataError(f"The {model.equation_form.name} form {needs} heights.")
    axes = {"dbh": dbh} | ({} if height is None else {"height": height})
    if (count := math.prod(map(length, axes.values()))) > _MOST_CELLS:
        raise DataError(f"This table has {count:,} cells, and the limit is {_MOST_CELLS:,}.")
    index = pd.MultiIndex.from_product(
        [pd.unique(np.ravel(v)) for v in axes.values()], names=list(axes)
    )
    table = Table(index.to_frame(index=False).assign(**(at or {})), "dbh, height and at=")
    trees = equation.read_trees(table)
    cells = summary(table, trees).set_axis(index if len(axes) > 1 else index.get_level_values(0))
    sizes = with_slenderness(trees)
    outside = [is_outside(ranges[name], v) for name, v in sizes.items() if name in ranges]
    not_positive = is_not_positive(model, location(table, trees))
    if not_positive.any():
        places = [", ".join(map(str, cell)) for cell in index[not_positive]]
        warn(
            f"The equation is not positive at {' and '.join(axes)} {'; '.join(places[:5])}, so the "
            "cells marked † mean nothing. A log form stays positive."
        )
    unit = f" ({unit_label(model.units, model.response_measure)})" if model.response_measure else ""
    by = " and ".join(f"{name} ({unit_label(model.units, name)})" for name in axes)
    subject = "one new tree" if target == "new" else f"the {target} tree"
    title = f"{model.response}{unit} of {subject} by {by}, with {100 * prob:g}% intervals"
    marks = {"outside": np.any(outside, axis=0), "not_positive": not_positive}
    return LookupTable(cells.assign(**marks), title)
