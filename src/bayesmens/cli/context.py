"""What a model file's further sections start from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayesmens.cli.sources import Source
from bayesmens.tables.table import Array, Table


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
        return " The data are simulated." * self.simulated

    def weights(self, table: Source, column: str | None) -> Array | None:
        """The weights of a total, if a column was named for them."""
        return None if column is None else Table(table, "new").numbers(column, non_negative=True)
