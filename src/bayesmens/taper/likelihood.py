"""The likelihood of the diameters, on their own scale: section by section, or stem by stem."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesmens.inference.linear import RegressionPosterior
from bayesmens.inference.linear.effects import integrate_effects
from bayesmens.inference.linear.likelihood import row_log_likelihood
from bayesmens.inference.quantities import quantity
from bayesmens.inference.samples import batches
from bayesmens.tables.table import Array
from bayesmens.taper.data import Sections
from bayesmens.taper.design import Stated
from bayesmens.taper.shapes import Shapes


@dataclass(frozen=True, eq=False)
class FittedSections:
    """The sections that are the regression's rows, labelled by their positions in the table."""

    stated: Stated
    sections: Sections

    def observed(self) -> xr.Dataset:
        rows = self.stated.rows
        return xr.Dataset({"diameter": ("section", self.sections.diameter[rows])}, self._coords)

    def replicates(self, part: RegressionPosterior, rng: np.random.Generator) -> xr.DataArray:
        """The same stems, measured again."""
        return quantity(self._dbh * (self.stated.offset + part.replicates(rng)), self._coords)

    def log_likelihood(self, part: RegressionPosterior) -> xr.Dataset:
        """Of each section, given its stem's departures."""
        density = row_log_likelihood(part.regression, part.draws) - np.log(self._dbh)
        return xr.Dataset({"diameter": quantity(density, self._coords)})

    def stem_log_likelihood(self, shapes: Shapes, shape: tuple[int, int]) -> xr.Dataset:
        """Of each stem, whose departures are integrated out."""
        density = _stem_log_density(self.stated, self.sections, shapes).reshape(*shape, -1)
        return xr.Dataset({"diameter": quantity(density, {"tree": self.sections.labels})})

    @property
    def _dbh(self) -> Array:
        return self.sections.dbh[self.stated.rows]

    @property
    def _coords(self) -> dict[str, list[int]]:
        return {"section": self.stated.rows.tolist()}


def _stem_log_density(stated: Stated, sections: Sections, shapes: Shapes) -> Array:
    """The log density of each stem's diameters given its groups, with axes (sample, stem)."""
    regression, count = stated.regression, len(sections.labels)
    own, *factors = regression.factors
    modes = regression.design @ own.directions
    sizes = np.bincount(own.codes, minlength=count)

    def by_stem(values: Array) -> Array:
        sums = np.zeros((count, *values.shape[1:]))
        np.add.at(sums, own.codes, values)
        return sums

    last = modes.shape[1]
    fixed = by_stem(modes[:, :, None] * modes[:, None])
    # The regression is of d/D, and the density is wanted of d.
    constant = sizes * np.log(2 * np.pi * sections.dbh[sections.first] ** 2)
    deviance = np.empty((shapes.samples, count))
    for at in batches(shapes.samples, modes.size):
        residuals = regression.response[:, None] - regression.design @ shapes.coefficients[at].T
        for factor, group in zip(factors, shapes.groups, strict=True):
            columns = regression.design @ factor.directions
            residuals -= np.einsum("rm,srm->rs", columns, group.effects[at][:, factor.codes])
        sigma = shapes.sigma[at, None]
        products = np.empty((len(sigma), count, last + 1, last + 1))
        products[..., :last, :last] = fixed
        across = by_stem(residuals[..., None] * modes[:, None]).swapaxes(0, 1)
        products[..., :last, last] = products[..., last, :last] = across
        products[..., last, last] = by_stem(residuals**2).T
        squares, determinant = integrate_effects(products, (shapes.stem_sds[at] / sigma)[:, None])
        deviance[at] = squares[..., 0, 0] / sigma**2 + determinant + 2 * sizes * np.log(sigma)
    return -0.5 * (deviance + constant)
