"""Sample a tree equation, and label its draws."""

from collections.abc import Callable, Mapping

import xarray as xr

from bayesmens.equations.checks import check_residuals, checked_felled
from bayesmens.equations.classical import point_estimates
from bayesmens.equations.data import as_regression
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.effects import effect_variables
from bayesmens.equations.fit import EquationFit
from bayesmens.inference.linear import Regression
from bayesmens.inference.linear.posterior import SystemPosterior
from bayesmens.inference.run import Run
from bayesmens.tables.table import Table

type Solve = Callable[[Mapping[str, Regression]], SystemPosterior]


def fit_equation(model: EquationDescription, run: Run, table: Table, solve: Solve) -> EquationFit:
    """Check the trees, and have ``solve`` give their regression's draws."""
    table, trees = checked_felled(model, table)
    regression = as_regression(model, trees)
    classical = point_estimates(model, trees, regression)
    system = solve({model.response: regression})
    part, sd_rows = system.parts[model.response], regression.names.group_sds
    variables = {row: draws for row, draws in part.variables().items() if row not in sd_rows}
    return EquationFit(
        model=model,
        run=run,
        posterior=xr.Dataset(variables | effect_variables(model, trees.factors, part)),
        classical=classical,
        sample_stats=system.statistics,
        prior_influence=system.prior_influence(),
        directions=regression.groups.directions if regression.groups else None,
        factors=trees.factors,
        suspect_trees=check_residuals(model, table, trees, regression),
    )
