"""A taper equation in PyMC, for `to_pymc`. NUTS uses the linear block's own density."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import Tensor
from bayesmens.inference.linear.generative import add_parameters
from bayesmens.inference.quantities import variable_name
from bayesmens.taper.basis import Basis
from bayesmens.taper.data import Sections
from bayesmens.taper.description import TaperDescription
from bayesmens.taper.design import Stated
from bayesmens.taper.sizes import size_terms

_NODES = 16  # of Gauss–Legendre, on each side of breast height


def taper_model(model: TaperDescription, stated: Stated, sections: Sections) -> pm.Model:
    """From the trees' sizes to each one's ``shape`` and ``volume``, and its sections' diameters."""
    basis, rows, first = stated.design.basis, stated.rows, sections.first
    coords = {variable_name(factor.name): factor.labels for factor in stated.regression.factors}
    coords |= {"section": tuple(rows), "term": basis.terms}
    with pm.Model(coords=coords, model=None) as generative:
        dbh = pm.Data("dbh", sections.dbh[first], dims="tree")
        height = pm.Data("height", sections.height[first], dims="tree")
        tree = pm.Data("tree_index", sections.stem[rows], dims="section")
        level = pm.Data("section_height", sections.level[rows], dims="section")
        parameters = add_parameters(stated.regression)
        shape = _shapes(stated, sections, parameters, dbh, height)
        shape = pm.Deterministic("shape", shape, dims=("tree", "term"))

        offset, columns = basis.fitted(pt.minimum(level / height[tree], 1), height[tree], pt)
        mean = dbh[tree] * (offset + (columns * shape[tree]).sum(axis=-1))
        pm.Normal(
            "diameter",
            pm.Deterministic("diameter_mean", mean, dims="section"),
            parameters["sigma"] * dbh[tree],
            observed=pm.Data("measured_diameter", sections.diameter[rows], dims="section"),
            dims="section",
        )
        cylinder = model.volume_factor * dbh**2 * height
        pm.Deterministic("volume", cylinder * _form_factor(basis, height, shape), dims="tree")
    return generative


def _shapes(
    stated: Stated, sections: Sections, parameters: dict[str, Tensor], dbh: Tensor, height: Tensor
) -> Tensor:
    """Each tree's coefficients: the mean's, moved by its size, covariates, groups and itself."""
    design, basis = stated.design, stated.design.basis

    def effects(sds: list[str]) -> Tensor:
        each = [parameters[sd] * parameters[f"{sd}_z"] for sd in sds]
        return pt.stack(each, axis=-1)

    shape = pt.stack([parameters[term] for term in basis.terms])
    shape += effects(design.sd_rows()) @ basis.directions.T
    for factor in design.factors:
        codes = factor.groups(sections.table)[0][sections.first]
        group = pm.Data(variable_name(f"{factor.name}_index"), codes, dims="tree")
        shape += effects(design.sd_rows(factor))[group] @ design.group_directions.T
    movers = dict(zip(design.sizes, size_terms(design.sizes, dbh, height, pt), strict=True))
    for covariate in design.covariates:
        for term, values in covariate.values(sections.table).items():
            movers[term] = pm.Data(variable_name(term), values[sections.first], dims="tree")
    for term, values in movers.items():
        slopes = pt.stack([parameters[f"{mode}:{term}"] for mode in basis.group_modes])
        shape += values[:, None] * (slopes @ design.group_directions.T)
    return shape


def _form_factor(basis: Basis, height: Tensor, shape: Tensor) -> Tensor:
    """The mean of (d/D)² from the ground to the tip."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    nodes, weights, height = (nodes + 1) / 2, weights / 2, height[:, None]
    pin = basis.pin(height, pt)
    z = pt.concatenate([pin * nodes, pin + (1 - pin) * nodes], axis=1)
    widths = pt.concatenate([pin * weights, (1 - pin) * weights], axis=1)
    offset, columns = basis.predicted(z, height, pt)
    return (widths * (offset + (columns * shape[:, None]).sum(axis=-1)) ** 2).sum(axis=1)
