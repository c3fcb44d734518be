"""The columns that give each tree its volume or biomass: its own value, or an equation's inputs."""

import numpy as np
import pandas as pd

from bayesmens.cruise.description import CruiseDescription, Equation
from bayesmens.cruise.layout import Factor
from bayesmens.equations.context import read_context, warn_of_unseen_groups
from bayesmens.equations.forms import must_be_positive
from bayesmens.errors import DataError, warn
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_lists import TreeList
from bayesmens.taper.assortments import Assortments


def read_own_values(
    model: CruiseDescription, listed: TreeList, has_response: Array
) -> tuple[str | None, Array]:
    """The name of the response that the trees carry, if any, and its values."""
    trees = listed.table
    for name in ("volume", "biomass") if model.carbon_fraction is None else ("biomass",):
        values = trees.optional_numbers(name, allow_zero=True)
        if np.isfinite(values).any() or name in model.columns:
            values = trees.numbers(name, allow_blank=True)
            try:
                trees.refuse(has_response & np.isnan(values), name, "is blank")
            except DataError as error:
                raise DataError(
                    f"{error} With no equation, every tree needs its own {name}. If small trees "
                    "have none, set min_volume_dbh."
                ) from None
            return name, np.where(has_response, values, 0)
    if model.carbon_fraction is not None:
        raise DataError("carbon_fraction needs a biomass equation, or a column 'biomass'.")
    if model.min_volume_dbh:
        warn("There is no equation and the trees carry no volume, so min_volume_dbh is not used.")
    return None, np.zeros(len(trees))


def read_predictors(equation: Equation, listed: TreeList) -> dict[str, Array]:
    """The sizes that the equation's form reads."""
    trees = listed.table
    form = None if isinstance(equation, Assortments) else equation.model.equation_form

    def read(name: str) -> Array:
        if name == "dbh":
            return listed.dbh
        if name == "height" and trees.holds(name):
            return listed.heights()
        return trees.numbers(name, positive=form is None or must_be_positive(form, name))

    return {name: read(name) for name in (("dbh", "height") if form is None else form.predictors)}


def read_groups(
    equation: Equation, listed: TreeList, plots: Table
) -> tuple[Factor | None, dict[str, Array]]:
    """Each tree's group in the equation, and its covariates. Either table may hold the columns."""
    context = read_context(equation, listed.table, plots, listed.plot)
    if context.groups is None:
        return None, dict(context.covariates)
    codes, keys = pd.factorize(context.groups)
    groups = Factor(codes, tuple(keys))
    warn_of_unseen_groups(equation, context, listed.table)
    return groups, dict(context.covariates)
