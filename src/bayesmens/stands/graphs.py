"""The yield model in PyMC, for `to_pymc`."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.errors import DataError
from bayesmens.inference.linear.generative import add_regression
from bayesmens.stands.bmom.density import VARIANCES, stand_density
from bayesmens.stands.classical import YieldClassical, fit_classical
from bayesmens.stands.data import Plots
from bayesmens.stands.description import SIZES, YieldDescription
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


def bmom_model(classical: YieldClassical, stand: TableLike) -> pm.Model:
    """The paper's joint density for one stand, in the paper's own variables."""
    checked = classical.read_stands(stand, name="stand")
    if len(checked.rows) != 1:
        raise DataError(f"stand must have one row, not {len(checked.rows)}.")
    density = stand_density(classical, checked.inputs, 0)
    with pm.Model() as joint:
        variance = {
            name: pm.Exponential(name, scale=density.mean_variances[i])
            for i, name in enumerate(VARIANCES)
            if name in density.variables
        }
        log_height: Any = density.log_height
        log_stems: Any = density.log_stems
        if "site_slope" in density.variables:
            sd = pt.sqrt(density.slope_factor * variance["variance[dominant_height]"])
            log_height += density.height_rate * pm.Normal("site_slope", density.slope, sd)
        if "mortality" in density.variables:
            # The joint density is cut to 0 < Q < 1 whole, so this is not a truncated normal.
            mortality = pm.Uniform("mortality", 0, 1)
            sd = pt.sqrt(density.mortality_factor * variance["variance[survival]"])
            pm.Potential("survival", pm.logp(pm.Normal.dist(density.mortality, sd), mortality))
            log_stems -= density.stems_rate * mortality
        terms = [np.float64(1), log_height, log_stems, density.inverse_age]
        for i, name in enumerate(SIZES):
            x, size = pt.stack(terms), len(terms)
            leverage = pt.square(x @ density.inverse_roots[i, :size, :size]).sum()
            sd = pt.sqrt(variance[f"variance[{name}]"] * (1 + leverage))
            terms.append(pm.Normal(f"ln_{name}", x @ density.coefficients[i, :size], sd))
    return joint
