"""A tree equation in PyMC, for `to_pymc`. NUTS uses the linear block's own graphs."""

import pymc as pm

from bayesmens.equations.data import FelledTrees, as_regression
from bayesmens.equations.description import EquationDescription
from bayesmens.inference.linear.generative import add_regression

_PREFIXES = {"identity": "", "log": "log_", "sqrt": "sqrt_"}


def equation_model(model: EquationDescription, trees: FelledTrees) -> pm.Model:
    """The model, whose observed variable is named for the scale that it is on."""
    form = model.equation_form
    observed = _PREFIXES[form.transform] + model.response
    if form.offset is not None:
        observed += "_less_offset"
    with pm.Model() as generative:
        add_regression(as_regression(model, trees), observed, row_dim=model.tree_dim)
    return generative
