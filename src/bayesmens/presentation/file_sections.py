"""What a model file's further sections start from, and the one that most families have."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesmens.inference.prediction import Prediction, PredictionTarget
from bayesmens.presentation import results
from bayesmens.presentation.sections import Section
from bayesmens.tables.reading import FileTable
from bayesmens.tables.table import Array, Table

type Source = pd.DataFrame | FileTable


@dataclass(frozen=True)
class Context:
    """A fit, its tables and the run's settings. Figures are made only for a report."""

    fit: Any
    tables: Mapping[str, Source]
    prob: float
    seed: int
    with_figures: bool = False
    simulated: bool = False

    @property
    def caveat(self) -> str:
        """For a caption, which may be copied without the rest of its report."""
        return " The data are simulated." if self.simulated else ""

    def weights(self, table: Source, column: str | None) -> Array | None:
        """The weights of a total, if a column was named for them."""
        return None if column is None else Table(table, "new").numbers(column, non_negative=True)

    def predictions(self, prediction: Prediction, table: Source) -> Section:
        """Each row of a table, with what is predicted of it."""
        return results.predictions(self.fit, prediction, as_frame(table), self.prob)

    def totals(self, prediction: Prediction, total: bool, weights: Array | None) -> list[Section]:
        """A prediction's total, if the file asks for one or gives its weights."""
        if not total and weights is None:
            return []
        return [results.total(prediction.total(weights), self.prob)]


def as_frame(source: Source) -> pd.DataFrame:
    """The table itself."""
    return source.frame if isinstance(source, FileTable) else source


def predict_section(
    context: Context,
    table: Source,
    target: PredictionTarget = "new",
    total: bool = False,
    weights: str | None = None,
) -> list[Section]:
    """Predictions for a table's rows, and their total, with ``weights`` from a column."""
    by_row = context.weights(table, weights)
    prediction = context.fit.predict(table, target=target, seed=context.seed)
    return [context.predictions(prediction, table), *context.totals(prediction, total, by_row)]
