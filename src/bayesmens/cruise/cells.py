"""The smallest groups of trees that a cruise reports on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmens.cruise.data import Tally
from bayesmens.cruise.layout import Factor
from bayesmens.tables.table import Array

_NESTING = ("stratum", "domain", "species", "dbh_class")


@dataclass(frozen=True, eq=False)
class Cells:
    """Each stratum, domain, species and diameter class that has trees.

    ``table`` has each cell's number in each factor, with the factors from coarse to fine.
    """

    tally: Tally
    table: pd.DataFrame
    of_tree: Array

    @classmethod
    def of(cls, tally: Tally, further: Mapping[str, Factor] | None = None) -> Self:
        """With ``further`` factors, the usual cells are split by them."""
        codes = {"stratum": tally.tract.stratum_of_plot[tally.plot]}
        codes |= {name: tally.factors[name].codes for name in _NESTING if name in tally.factors}
        codes |= {name: factor.codes for name, factor in (further or {}).items()}
        cells, of_tree = np.unique(np.column_stack([*codes.values()]), axis=0, return_inverse=True)
        return cls(tally, pd.DataFrame(cells, columns=list(codes)), of_tree)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def stratum(self) -> Array:
        return self.table["stratum"].to_numpy()

    def on_plots(self, values: Array) -> sparse.csr_array:
        """The sums per unit area of one value for each tree, with axes (cell, plot)."""
        tally = self.tally
        shape = len(self), len(tally.tract.measured)
        return sparse.csr_array((tally.expansion * values, (self.of_tree, tally.plot)), shape)

    def occupied(self) -> Array:
        """Each pair of a cell and a plot on which it has trees, with axes (pair, [cell, plot])."""
        return np.unique(np.column_stack([self.of_tree, self.tally.plot]), axis=0)
