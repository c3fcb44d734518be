"""A taper equation in PyMC, for `to_pymc`. NUTS uses the linear block's own graphs."""

import pymc as pm

from bayesmens.inference.linear.generative import add_regression
from bayesmens.inference.quantities import variable_name
from bayesmens.taper.data import Sections
from bayesmens.taper.design import Stated


def taper_model(stated: Stated, sections: Sections) -> pm.Model:
    """The model, whose observed variable is d/D, less the cone where the spline is pinned."""
    basis = stated.design.basis
    is_pinned = basis.form == "spline" and basis.bark == "over"
    dims = ["tree", *(variable_name(factor.name) for factor in stated.design.factors)]
    coords = dict(zip(dims, [factor.labels for factor in stated.regression.factors], strict=True))
    with pm.Model(coords=coords | {"section": stated.rows}, model=None) as generative:
        observed = "diameter_ratio_less_cone" if is_pinned else "diameter_ratio"
        add_regression(stated.regression, observed, row_dim="section", group_dim=dims)
    return generative
