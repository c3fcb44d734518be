"""The yield model in PyMC, for `to_pymc`."""

import pymc as pm

from bayesmens.inference.linear.generative import add_regression
from bayesmens.stands.classical import fit_classical
from bayesmens.stands.data import Plots
from bayesmens.stands.description import YieldDescription
from bayesmens.stands.inputs import Given
from bayesmens.stands.sampling import check_prior_rows
from bayesmens.stands.stand_graph import add_stands
from bayesmens.stands.system import all_regressions, build_regressions
from bayesmens.tables.table import TableLike


def likelihood_model(
    model: YieldDescription, plots: Plots, stand: TableLike | None = None, given: Given = ()
) -> pm.Model:
    """Every fitted equation with its observed rows, and perhaps the chain for some new stands."""
    of_chain = build_regressions(model, plots)
    regressions = all_regressions(model, plots, of_chain)
    check_prior_rows(model, regressions)
    with pm.Model(model=None) as generative:
        parameters = {
            name: add_regression(
                regression,
                "mortality" if name == "survival" else f"log_{name}",
                row_dim=f"{name}_row",
            )
            for name, regression in regressions.items()
        }
        if stand is not None:
            classical = fit_classical(model, plots, of_chain)
            add_stands(classical, regressions, parameters, classical.read_stands(stand, given))
    return generative
