"""A prediction for a list of trees, whose total says what it passes over."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmens.inference.draws import Draws
from bayesmens.inference.prediction import Prediction
from bayesmens.tables.table import Table
from bayesmens.tables.tree_options import Exclusions
from bayesmens.tables.tree_status import warn_of_dead_trees


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TreePrediction(Prediction):
    """``trees`` are the rows that ``exclude`` has kept. Each is a tree, or else a part of one."""

    trees: Table
    exclude: Exclusions | None = None
    rows_are_trees: bool = True

    def total(self, weights: ArrayLike | None = None) -> Draws:
        if weights is None:
            warn_of_dead_trees(self.trees, self.exclude)
            _warn_of_unused_weights(self.trees)
            if self.rows_are_trees:
                _warn_of_copies(self.trees)
        return super().total(weights)


def _warn_of_unused_weights(trees: Table) -> None:
    for column in ("count", "expansion"):
        if trees.holds(column) and column not in trees.columns_read:
            values, _ = trees.peek(column)
            remedy = "This total counts each row once. To use the column, pass it as weights=."
            trees.warn_of(np.isfinite(values) & (values != 1), column, "is not 1", remedy)


def _warn_of_copies(trees: Table) -> None:
    """A numbered tree whose row is another's in every cell is entered twice."""
    if not trees.holds("tree"):
        return
    source = trees.source
    cells = source if isinstance(source, pd.DataFrame) else source.frame
    trees.warn_of(
        cells.astype(str).duplicated().to_numpy() & (trees.peek_labels("tree") != ""),
        "tree",
        "repeats a tree with the same measurements (a duplicate)",
        "This total counts each row: keep one.",
    )
