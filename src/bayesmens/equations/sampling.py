"""Sample a tree equation, and label its draws."""

import xarray as xr

from bayesmens.equations.classical import fit_classical
from bayesmens.equations.data import as_regression, read_felled
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.fit import EquationFit
from bayesmens.inference.linear.posterior import RegressionPosterior, sample_system
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.inference.tails import is_heavy
from bayesmens.tables.table import Table


def fit_equation(model: EquationDescription, run: Run, table: Table) -> EquationFit:
    """Check the trees, and sample."""
    trees = read_felled(model, table)
    regression = as_regression(model, trees)
    classical = fit_classical(model, trees, "wls", regression)
    system = sample_system({model.response: regression}, run)
    return EquationFit(
        model=model,
        run=run,
        posterior=_posterior(model, system.parts[model.response], trees.groups),
        classical=classical,
        sample_stats=system.statistics,
        prior_influence=system.prior_influence(),
        directions=regression.groups.directions if regression.groups else None,
    )


def _posterior(
    model: EquationDescription, part: RegressionPosterior, groups: tuple[str, ...]
) -> xr.Dataset:
    """A variable for each parameter, but one for the group SDs; then each group's coefficients."""
    regression, draws = part.regression, part.draws
    variables = {row: v for row, v in part.variables().items() if row not in model.group_sd_rows}
    if regression.groups and draws.effects is not None and draws.group_sds is not None:
        varying, heavy = model.varying_coefficients, is_heavy(regression.group_tail_dfs)
        variables["group_sd"] = quantity(draws.group_sds, {"varying": varying}, heavy=heavy)
        for name in varying:
            k = regression.terms.index(name)
            own = draws.coefficients[..., k, None] + draws.effects @ regression.groups.directions[k]
            variables[f"{name}_by_group"] = quantity(own, {"group": groups}, row=name)
    return xr.Dataset(variables)
