"""The measured units under a response's model, on the response's own scale."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from bayesmens.inference.quantities import quantity
from bayesmens.surveys.gamma import GammaModel
from bayesmens.surveys.naming import parameter_name
from bayesmens.surveys.parameters import Values
from bayesmens.surveys.response import Response
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False)
class ObservedRows:
    """The rows that inform the model, in the table's order; ``order`` puts the model's in it.

    Each is ``shift`` + ``stretch`` times the value that the model has. Where the model has a value
    for each cluster, that counts as one row, with the cluster's mean.
    """

    response: Response
    order: Array
    rows: Array
    values: Array
    shift: Array
    stretch: Array

    @classmethod
    def of(cls, response: Response) -> Self:
        core = response.core
        modelled = core if isinstance(core, GammaModel) else core.variable
        order = np.argsort(modelled.rows)
        rows, y = modelled.rows[order], response.observed
        stretch = response.stretch[rows]
        return cls(
            response, order, rows, y[rows], y[rows] - stretch * modelled.response[order], stretch
        )

    @property
    def dim(self) -> str:
        """Responses have rows of their own only if they were measured on different ones."""
        units = self.response.units
        blanks = np.isnan(list(units.columns.values()))
        return (
            "row" if (blanks == blanks[0]).all() else parameter_name(f"{self.response.prefix}row")
        )

    def observed(self) -> xr.DataArray:
        return xr.DataArray(self.values, {self.dim: self.rows})

    def log_likelihood(self, values: Values) -> xr.DataArray:
        from scipy import stats

        if isinstance(self.response.core, GammaModel):
            chance, shape, scale = self._gamma_laws(values)
            stocked = stats.gamma.logpdf(np.where(self.values > 0, self.values, 1), shape, 0, scale)
            with np.errstate(divide="ignore"):  # each branch is kept only for its own rows
                density = np.where(self.values > 0, np.log(chance) + stocked, np.log1p(-chance))
        else:
            density = stats.norm.logpdf(self.values, *self._normal_laws(values))
        return quantity(density, {self.dim: list(self.rows)})

    def replicates(self, values: Values, rng: np.random.Generator) -> xr.DataArray:
        if isinstance(self.response.core, GammaModel):
            chance, shape, scale = self._gamma_laws(values)
            drawn = rng.gamma(shape, scale) * (rng.random(chance.shape) < chance)
        else:
            drawn = rng.normal(*self._normal_laws(values))
        return quantity(drawn, {self.dim: list(self.rows)})

    def _normal_laws(self, values: Values) -> tuple[Array, Array]:
        core = self.response.core
        assert not isinstance(core, GammaModel)
        laws = [part.row_moments(values, part.regression.design) for part in core.parts]
        mean, sd = (np.dstack(own)[..., self.order] for own in zip(*laws, strict=True))
        return self.shift + self.stretch * mean, np.abs(self.stretch) * sd

    def _gamma_laws(self, values: Values) -> tuple[Array, Array, Array]:
        core = self.response.core
        assert isinstance(core, GammaModel)
        chance, shape, rate = (own[..., self.order] for own in core.row_laws(values))
        return chance, shape, self.stretch / rate
