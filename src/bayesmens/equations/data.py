"""From a table of trees to the regression that an equation stands for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesmens.equations import forms
from bayesmens.equations.description import SAMPLED, EquationDescription
from bayesmens.equations.forms import Form, Term, Trees
from bayesmens.errors import DataError
from bayesmens.inference.covariates import Covariate
from bayesmens.inference.linear import GroupEffects, Regression, VariancePower
from bayesmens.inference.linear.regression import RowNames
from bayesmens.inference.priors import LocationPrior, Normal, location_prior
from bayesmens.tables.table import Array, Table
from bayesmens.tables.units import warn_if_implausible

POWER_PRIOR_SD = 1.0


@dataclass(frozen=True, eq=False)
class FelledTrees:
    """Checked columns. ``codes`` numbers each tree's group among ``groups``."""

    predictors: Trees
    response: Array
    codes: Array | None = None
    groups: tuple[str, ...] = ()

    def subset(self, rows: Array) -> "FelledTrees":
        """Some of the trees, without their groups."""
        return FelledTrees({k: v[rows] for k, v in self.predictors.items()}, self.response[rows])


def read_predictors(form: Form, table: Table) -> dict[str, Array]:
    """The columns that a form needs."""
    return {
        name: table.numbers(name, positive=forms.must_be_positive(form, name))
        for name in form.predictors
    }


def read_felled(model: EquationDescription, table: Table, *, grouped: bool = True) -> FelledTrees:
    """The predictors, response and groups of trees to fit."""
    predictors = read_predictors(model.equation_form, table)
    response = table.numbers(model.response, non_negative=True)
    if model.equation_form.transform == "log":
        table.refuse(response == 0, model.response, "is zero, which has no logarithm,")
    sizes = {name: values for name, values in predictors.items() if name in ("dbh", "height")}
    if model.response == model.response_measure or model.response_measure == "biomass":
        sizes[model.response_measure] = response
    warn_if_implausible(model.units, **sizes)
    if model.group is None or not grouped:
        return FelledTrees(predictors, response)
    codes, groups = table.groups(model.group)
    if len(groups) < 2:
        raise DataError(f"Column {model.group!r} has one group, and pooling needs at least two.")
    return FelledTrees(predictors, response, codes, groups)


def with_covariates(form: Form, covariates: Sequence[Covariate]) -> Form:
    """The form with a further term for each of the covariates'."""
    further = [Term({term: 1}) for covariate in covariates for term in covariate.terms]
    return replace(form, terms=[*form.terms, *further]) if further else form


def coefficient_rows(form: Form, covariates: Sequence[Covariate]) -> tuple[str, ...]:
    """The names of the form's coefficients, and then of the covariates'."""
    return (*form.coefficients, *(term for covariate in covariates for term in covariate.terms))


def reference_size(model: EquationDescription, trees: Trees) -> float:
    """The size whose residual SD is sigma: 1, or the geometric mean if the power is sampled."""
    if model.variance_power != SAMPLED:
        return 1.0
    return float(np.exp(np.log(forms.tree_size(model.equation_form, trees)).mean()))


def as_regression(
    model: EquationDescription, trees: FelledTrees, *, power: float | None = None
) -> Regression:
    """The model on these trees. ``power`` fixes a power that would be sampled."""
    form = model.equation_form
    design = forms.design_matrix(form, trees.predictors)
    log_size = np.log(
        forms.tree_size(form, trees.predictors) / reference_size(model, trees.predictors)
    )
    power = model.fixed_power if power is None else power
    groups = None
    if trees.codes is not None:
        directions = group_directions(model, trees.predictors)
        groups = GroupEffects(trees.codes, len(trees.groups), directions)
    return Regression(
        design=design,
        response=forms.transformed(form, trees.response)
        - forms.offset_values(form, trees.predictors),
        terms=form.coefficients,
        weights=np.exp(-power * log_size) if power else None,
        groups=groups,
        power=VariancePower(log_size, power_prior(model)) if power is None else None,
        what="trees",
        names=RowNames(group_sds=tuple(model.group_sd_rows)),
    ).with_priors(model.priors)


def power_prior(model: EquationDescription) -> LocationPrior:
    """The prior on a sampled power: by default centred on the form's own."""
    default = Normal(model.equation_form.variance_power, POWER_PRIOR_SD)
    return location_prior(model.priors, "variance_power") or default


def group_directions(model: EquationDescription, trees: Trees) -> Array:
    """How each group effect moves the coefficients, with axes (coefficient, effect).

    One coefficient sets the curve's level: the one whose weighted column is most nearly constant.
    The others pivot about the average tree. Without that, a group's intercept and slope would be
    almost perfectly correlated, and independent effects would describe them badly.
    """
    form = model.equation_form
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
