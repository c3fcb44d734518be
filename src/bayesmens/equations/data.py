"""From a table of trees to the regression that an equation stands for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesmens.equations import forms
from bayesmens.equations.description import SAMPLED, EquationDescription
from bayesmens.equations.forms import Form, Term, Trees
from bayesmens.inference.covariates import Covariate, covariate_values
from bayesmens.inference.grouping import GroupFactor, group_factors
from bayesmens.inference.linear import GroupEffects, Regression, VariancePower
from bayesmens.inference.linear.regression import RowNames
from bayesmens.inference.priors import CoefficientPrior, Normal, check_priors, coefficient_prior
from bayesmens.tables.table import Array, Table
from bayesmens.tables.tree_columns import read_dbh
from bayesmens.tables.tree_status import excluded_rows

POWER_PRIOR_SD = 1.0


class Grouping(NamedTuple):
    """One factor's groups: ``codes`` numbers each tree's among the ``labels``."""

    factor: GroupFactor
    codes: Array
    labels: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class FelledTrees:
    """Checked columns. The ``predictors`` include the terms of the ``covariates``."""

    predictors: Trees
    response: Array
    groupings: tuple[Grouping, ...] = ()
    covariates: tuple[Covariate, ...] = ()

    @property
    def factors(self) -> tuple[GroupFactor, ...]:
        return tuple(grouping.factor for grouping in self.groupings)

    def subset(self, rows: Array) -> "FelledTrees":
        """Some of the trees, without their groups."""
        predictors = {name: values[rows] for name, values in self.predictors.items()}
        return FelledTrees(predictors, self.response[rows], covariates=self.covariates)


def read_predictors(form: Form, table: Table) -> dict[str, Array]:
    """The columns that a form needs. A table with no dbh may have girths."""

    def read(name: str) -> Array:
        if name == "dbh" and not table.holds("dbh") and table.holds("girth"):
            return read_dbh(table)
        return table.numbers(name, positive=forms.must_be_positive(form, name))

    return {name: read(name) for name in form.predictors}


def kept_trees(model: EquationDescription, table: Table) -> Table:
    """The rows that ``exclude`` leaves."""
    return table.subset(~excluded_rows(table, model.exclude)) if model.exclude else table


def read_terms(
    model: EquationDescription, table: Table
) -> tuple[tuple[GroupFactor, ...], tuple[Covariate, ...]]:
    """The factors and covariates that the options mean in this table, and so its priors' rows."""
    factors = group_factors(model.group, table)
    covariates = tuple(Covariate.of(table, column) for column in model.covariates)
    check_priors(model.priors, model.parameters_with(factors, covariates), general=True)
    return factors, covariates


def read_felled(model: EquationDescription, table: Table, *, grouped: bool = True) -> FelledTrees:
    """The predictors, response and groups of the `kept_trees`."""
    predictors = read_predictors(model.equation_form, table)
    response = table.numbers(model.response, non_negative=True)
    if model.equation_form.transform == "log":
        table.refuse(response == 0, model.response, "is zero, which has no logarithm,")
    factors, covariates = read_terms(model, table)
    predictors |= covariate_values(covariates, table)
    groupings = [Grouping(factor, *factor.groups(table)) for factor in factors if grouped]
    return FelledTrees(predictors, response, tuple(groupings), covariates)


def with_covariates(form: Form, covariates: Sequence[Covariate]) -> Form:
    """The form with a further term for each of the covariates'."""
    further = [Term({term: 1}) for covariate in covariates for term in covariate.terms]
    return replace(form, terms=[*form.terms, *further]) if further else form


def reference_size(model: EquationDescription, trees: Trees) -> float:
    """The size whose residual SD is sigma: 1, or the geometric mean if the power is sampled."""
    if model.variance_power != SAMPLED:
        return 1.0
    return float(np.exp(np.log(forms.tree_size(model.equation_form, trees)).mean()))


def log_sizes(model: EquationDescription, trees: Trees) -> Array:
    """The logarithm of each tree's size over the `reference_size`."""
    return np.log(forms.tree_size(model.equation_form, trees) / reference_size(model, trees))


def as_regression(
    model: EquationDescription, trees: FelledTrees, *, power: float | None = None
) -> Regression:
    """The model on these trees. ``power`` fixes a power that would be sampled."""
    form = with_covariates(model.equation_form, trees.covariates)
    log_size = log_sizes(model, trees.predictors)
    power = model.fixed_power if power is None else power
    regression = Regression(
        design=forms.design_matrix(form, trees.predictors),
        response=forms.transformed(form, trees.response)
        - forms.offset_values(form, trees.predictors),
        terms=model.coefficient_rows(trees.covariates),
        weights=np.exp(-power * log_size) if power else None,
        power=VariancePower(log_size, power_prior(model)) if power is None else None,
        error_df=model.error_df,
        what="trees",
        names=RowNames(group_sds=model.group_sd_rows(trees.factors)),
    )
    if trees.groupings:
        directions = group_directions(model, trees.predictors, trees.covariates)
        effects = [
            GroupEffects(codes, len(labels), directions, name=dim, labels=labels)
            for dim, (_, codes, labels) in zip(
                group_dims(trees.factors), trees.groupings, strict=True
            )
        ]
        regression = regression.with_factors(effects)
    return regression.with_priors(model.priors)


def group_dims(factors: Sequence[GroupFactor]) -> list[str]:
    """The dim of each factor's groups, in a posterior and in PyMC."""
    return ["group"] if len(factors) == 1 else [f"{factor.name}_group" for factor in factors]


def power_prior(model: EquationDescription) -> CoefficientPrior:
    """The prior on a sampled power: by default centred on the form's own."""
    default = Normal(model.equation_form.variance_power, POWER_PRIOR_SD)
    return coefficient_prior(model.priors, "variance_power") or default


def group_directions(
    model: EquationDescription, trees: Trees, covariates: Sequence[Covariate] = ()
) -> Array:
    """How each group effect moves the coefficients, with axes (coefficient, effect).

    One coefficient sets the curve's level: the one whose weighted column is most nearly constant.
    The others pivot about the average tree. Without that, a group's intercept and slope would be
    almost perfectly correlated, and independent effects would describe them badly.
    """
    form = with_covariates(model.equation_form, covariates)
    power = form.variance_power if model.fixed_power is None else model.fixed_power
    design = forms.design_matrix(form, trees) * forms.tree_size(form, trees)[:, None] ** (
        -power / 2
    )
    varying = [form.coefficients.index(name) for name in model.varying_coefficients]
    columns = design[:, varying]
    with np.errstate(invalid="ignore"):  # a column of zeros is refused later, as collinear
        level = varying[np.argmax(np.abs(columns.sum(axis=0)) / np.linalg.norm(columns, axis=0))]
        pivots = design[:, level] @ columns / (design[:, level] @ design[:, level])
    directions = np.eye(design.shape[1])[:, varying]
    directions[level] = np.where(np.equal(varying, level), 1.0, -pivots)
    return directions
