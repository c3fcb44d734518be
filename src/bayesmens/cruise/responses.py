"""The columns that give each tree its volume or biomass: its own value, or an equation's inputs."""

import numpy as np
import pandas as pd

from bayesmens.cruise.description import CruiseDescription
from bayesmens.cruise.layout import Factor
from bayesmens.equations.context import labels_in, read_context
from bayesmens.equations.fitted import FittedEquation
from bayesmens.equations.forms import must_be_positive
from bayesmens.errors import DataError, listing, suggestion, warn
from bayesmens.inference.grouping import warn_of_near_misses
from bayesmens.tables.cells import plain_name
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_lists import TreeList

# A cruise is seldom where the trees were felled, so a place that the equation lacks is no slip.
_PLACES = ("plot", "stand", "site", "block", "compartment", "district", "region", "locality")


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


def read_predictors(equation: FittedEquation, listed: TreeList) -> dict[str, Array]:
    """The sizes that the equation's form reads."""
    form, trees = equation.model.equation_form, listed.table

    def read(name: str) -> Array:
        if name == "dbh":
            return listed.dbh
        if name == "height" and trees.holds(name):
            return listed.heights()
        return trees.numbers(name, positive=must_be_positive(form, name))

    return {name: read(name) for name in form.predictors}


def read_groups(
    equation: FittedEquation, listed: TreeList, plots: Table
) -> tuple[Factor | None, dict[str, Array]]:
    """Each tree's group in the equation, and its covariates. Either table may hold the columns."""
    context = read_context(equation, listed.table, plots, listed.plot)
    if context.groups is None:
        return None, dict(context.covariates)
    codes, keys = pd.factorize(context.groups)
    groups = Factor(codes, tuple(keys))
    _warn_of_unseen(equation, groups, listed.table)
    return groups, dict(context.covariates)


def _warn_of_unseen(equation: FittedEquation, groups: Factor, trees: Table) -> None:
    factors = equation.group_factors
    by_key = [labels_in(key, len(factors)) for key in groups.labels]
    for k, (factor, fitted) in enumerate(
        zip(factors, [tuple(equation.curves().by_group)], strict=False)
    ):
        labels = np.array([parts[k] for parts in by_key], dtype=object)
        if plain_name(factor.name) in _PLACES:
            warn_of_near_misses(labels, np.array(fitted))
        elif (is_unseen := ~np.isin(labels, fitted)).any():
            unseen = list(dict.fromkeys(labels[is_unseen]))
            named = listing([repr(label) if label else "a blank" for label in unseen])
            warn(
                f"The equation was not fitted to the {factor.name} of "
                f"{trees.where(is_unseen[groups.codes])} of the trees table: {named}."
                f"{suggestion(unseen[0], fitted)} It has {listing(fitted)}. Those trees get the "
                f"average curve, with the error of an unknown {factor.name}."
            )
