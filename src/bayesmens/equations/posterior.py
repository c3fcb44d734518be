"""A tree equation's draws: as curves for prediction, and as ArviZ and PyMC read them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmens.equations import forms
from bayesmens.equations.conversion import response_factor, size_factors
from bayesmens.equations.curves import Curves
from bayesmens.equations.data import FelledTrees, as_regression, kept_trees, read_felled
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.effects import fitted_effects
from bayesmens.equations.point import PointEquation
from bayesmens.errors import DataError, quiet
from bayesmens.inference.covariates import Covariate
from bayesmens.inference.error_law import ErrorLaw
from bayesmens.inference.grouping import GroupFactor
from bayesmens.inference.linear import RegressionPosterior
from bayesmens.inference.linear.fit import RegressionsFit
from bayesmens.inference.linear.fitted_effects import FittedEffects
from bayesmens.inference.linear.likelihood import row_log_likelihood
from bayesmens.inference.quantities import flat_draws, quantity
from bayesmens.tables.table import Array, Table
from bayesmens.tables.units import UnitsLike


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EquationPosterior(RegressionsFit):
    """The draws of an `EquationFit`. Its data and likelihood are on the response's own scale."""

    model: EquationDescription
    classical: PointEquation

    directions: Array | None = None
    factors: tuple[GroupFactor, ...] = ()

    @property
    def group_factors(self) -> tuple[GroupFactor, ...]:
        """The ways in which the trees were grouped."""
        if self.factors or self.model.group is None:
            return self.factors
        return (GroupFactor((self.model.group_name,)),)

    @property
    def fitted_labels(self) -> tuple[tuple[str, ...], ...]:
        """The labels of each factor's fitted groups."""
        return tuple(tuple(factor.labels) for factor in self._effects)

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """The covariates, with the labels that were fitted."""
        return self.classical.covariates

    def curves(self, units: UnitsLike | None = None) -> Curves:
        """The draws as curves, which take and give ``units`` if those are not the model's."""
        model, posterior, fixed = self.model, self.posterior, self.model.fixed_power
        rows = self.classical.coefficient_rows
        curves = Curves(
            form=self.classical.form,
            coefficients=np.stack([flat_draws(posterior[row]) for row in rows]),
            sigma=flat_draws(posterior["sigma"]),
            power=flat_draws(posterior["variance_power"]) if fixed is None else fixed,
            reference_size=self.classical.reference_size,
            errors=ErrorLaw(model.error_df),
            effects=self._effects,
            directions=self.directions,
        )
        if units is None:
            return curves
        return replace(
            curves,
            input_factors=size_factors(units, model.units),
            output_factor=response_factor(model, units),
        )

    @cached_property
    def _effects(self) -> tuple[FittedEffects, ...]:
        if self.directions is None:
            return ()
        return fitted_effects(self.model, self.group_factors, self.posterior, self.directions)

    def _felled(self, purpose: str) -> tuple[Table, FelledTrees]:
        with quiet():  # what is odd about the table was said in fitting
            table = kept_trees(self.model, *self.reopened(purpose))
            return table, read_felled(self.model, table)

    def _parts(self) -> Mapping[str, RegressionPosterior]:
        regression = as_regression(self.model, self._felled("The likelihood")[1])
        shape, curves = self.run.shape, self.curves()
        effects = [
            np.moveaxis(fitted.of_rows(np.array(factor.labels), self.run.seed), 0, 1)
            for fitted, factor in zip(self._effects, regression.factors, strict=True)
        ]
        columns = np.column_stack(
            [*curves.coefficients, curves.sigma, *(e.sds for e in self._effects)]
        )
        part = RegressionPosterior.from_columns(
            regression,
            columns.reshape(*shape, -1),
            effects=[one.reshape(*shape, *one.shape[1:]) for one in effects],
            power=np.reshape(curves.power, shape) if regression.power else None,
        )
        return {self.model.response: part}

    def _free_variables(self) -> Mapping[str, xr.DataArray]:
        variables = super()._free_variables()
        if len(self.group_factors) != 1:
            return variables
        # A saved fit may spell its groups otherwise than its table is read.
        stored = self.posterior["group"]
        by_group = {name: v for name, v in variables.items() if "group" in v.dims}
        if any(values.sizes["group"] != len(stored) for values in by_group.values()):
            raise DataError("This fit holds two spellings of one group apart. Fit it again.")
        return {**variables, **{n: v.assign_coords(group=stored) for n, v in by_group.items()}}

    def _replicates(self, rng: np.random.Generator) -> Mapping[str, xr.DataArray]:
        form, (_, trees) = self.model.equation_form, self._felled("Simulating the data")
        ((name, part),) = self._parts().items()
        with np.errstate(over="ignore"):
            transformed = part.replicates(rng) + forms.offset_values(form, trees.predictors)
            return {name: self._by_tree(forms.back_transformed(form, transformed))}

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if "trees" not in self.data:
            return {}
        return self._pointwise_groups(likelihood=self.can_hold_pointwise(len(self.data["trees"])))

    def _pointwise_groups(self, likelihood: bool = True) -> dict[str, xr.Dataset]:
        """The likelihood is of each tree, given the effects of its groups."""
        model, response = self.model, self._felled("LOO")[1].response
        rows = {model.tree_dim: range(len(response))}
        groups = {"observed_data": xr.Dataset({model.response: (model.tree_dim, response)}, rows)}
        if likelihood:
            part = self._parts()[model.response]
            density = row_log_likelihood(part.regression, part.draws)
            density += forms.log_jacobian(model.equation_form, response)
            groups["log_likelihood"] = xr.Dataset({model.response: self._by_tree(density)})
        return groups

    def _by_tree(self, values: Array) -> xr.DataArray:
        return quantity(values, {self.model.tree_dim: range(values.shape[-1])})
