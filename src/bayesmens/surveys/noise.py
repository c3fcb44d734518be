"""The noise of a survey's predictions, as draws under the names that `to_pymc` gives it."""

from itertools import count

import numpy as np
import xarray as xr

from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array


class NoiseNames:
    """Names each new piece of noise."""

    def __init__(self) -> None:
        self._numbers = count()

    def next_name(self, stem: str) -> str:
        return f"unobserved_{stem}_{next(self._numbers)}"


class DrawnNoise(NoiseNames):
    """Noise from a run's own stream, so that a fit can draw the same again.

    With ``keep``, each piece is kept in ``variables``.
    """

    def __init__(self, run: Run, *, keep: bool = False) -> None:
        super().__init__()
        self.rng, self._shape, self._keep = run.rng("population"), run.shape, keep
        self.variables: dict[str, xr.DataArray] = {}

    def __call__(self, size: int | None = None) -> Array:
        shape = self._shape if size is None else (*self._shape, size)
        return self.kept(self.next_name("z"), self.rng.standard_normal(shape))

    def variance_ratio(self, df: float) -> Array:
        return self.kept(self.next_name("variance"), self.rng.chisquare(df, self._shape) / df)

    def kept(self, name: str, values: Array) -> Array:
        if self._keep:
            coords = {f"{name}_number": range(size) for size in np.shape(values)[2:]}
            self.variables[name] = quantity(values, coords)
        return values
