"""The likelihood of whole stems, with their own departures integrated out."""

import numpy as np

from bayesmens.inference.linear.effects import batches, integrate_effects
from bayesmens.tables.table import Array
from bayesmens.taper.data import Sections
from bayesmens.taper.design import Stated
from bayesmens.taper.shapes import Shapes


def stem_log_likelihood(stated: Stated, sections: Sections, shapes: Shapes) -> Array:
    """The log density of each stem's diameters given its groups, with axes (sample, stem)."""
    regression, count = stated.regression, len(sections.labels)
    own, *factors = regression.factors
    modes, sizes = regression.design @ own.directions, np.bincount(own.codes, minlength=count)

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
