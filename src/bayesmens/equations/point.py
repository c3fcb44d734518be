"""An equation's point estimates, and the classical predictions that follow from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmens.equations import forms
from bayesmens.equations.conversion import response_factor, size_factors
from bayesmens.equations.curves import Curves
from bayesmens.equations.data import (
    read_predictors,
    with_covariates,
)
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.lookup import LookupTable, lookup_table
from bayesmens.equations.prediction import warn_if_not_positive
from bayesmens.errors import check_choice
from bayesmens.inference.classical import Classical
from bayesmens.inference.covariates import Covariate, covariate_values
from bayesmens.inference.prediction import TARGETS, PredictionTarget, prediction_rows, row_index
from bayesmens.tables.ranges import Ranges, warn_if_outside
from bayesmens.tables.table import Array, Table, TableLike
from bayesmens.tables.units import UnitsLike


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PointEquation(Classical):
    """Coefficients from least squares or from a publication, with the trees that they suit."""

    model: EquationDescription
    variance_power: float
    reference_size: float
    ranges: Ranges
    covariates: tuple[Covariate, ...] = ()

    @property
    def form(self) -> forms.Form:
        """The model's form, with a further term for each of the covariates'."""
        return with_covariates(self.model.equation_form, self.covariates)

    @property
    def coefficient_rows(self) -> tuple[str, ...]:
        """The name of each of the `form`'s coefficients."""
        return self.model.coefficient_rows(self.covariates)

    @property
    def coefficients(self) -> Array:
        """The estimates of the `form`'s coefficients."""
        return self.estimates.loc[list(self.coefficient_rows), "estimate"].to_numpy()

    @property
    def residual(self) -> tuple[float, float]:
        """The residual variance, and its degrees of freedom."""
        raise NotImplementedError

    def location_variance(self, design: Array) -> Array:
        """The variance of the estimated line, at each row of a design matrix."""
        raise NotImplementedError

    def predict(self, new: TableLike, *, target: PredictionTarget = "new") -> Classical:
        """Predictions with a prediction interval ("new") or a confidence one ("mean", "median").

        For log and square-root forms "new" and "median" are plain back-transforms, and "mean"
        is corrected for their bias. The GS and ZE estimators give no intervals.
        """
        table = self.model.new_rows(new)
        trees = self.read_trees(table)
        warn_if_outside(self.ranges, trees, table)
        warn_if_not_positive(self.model, self._location(trees), table)
        return self.predict_checked(table, trees, target)

    def table(
        self,
        dbh: ArrayLike,
        height: ArrayLike | None = None,
        *,
        target: PredictionTarget = "mean",
        prob: float = 0.95,
        at: Mapping[str, object] | None = None,
    ) -> LookupTable:
        """A volume or biomass table by dbh and height. ``at`` fixes any further predictor."""

        def summary(table: Table, trees: forms.Trees) -> pd.DataFrame:
            return self.predict_checked(table, trees, target).summary(prob)

        def location(table: Table, trees: forms.Trees) -> Array:
            return self._location(trees)

        return lookup_table(self, summary, location, dbh, height, at, target, prob)

    def read_trees(self, table: Table) -> dict[str, Array]:
        """The predictors and covariates of trees to predict."""
        predictors = read_predictors(self.model.equation_form, table)
        return predictors | covariate_values(self.covariates, table)

    def point_curve(self, units: UnitsLike, *, with_scatter: bool = False) -> Curves:
        """The point estimates as one curve in ``units``. With no scatter its mean is its median."""
        variance, _ = self.residual
        return Curves(
            form=self.form,
            coefficients=self.coefficients[:, None],
            sigma=np.array([math.sqrt(variance) if with_scatter else 0.0]),
            power=self.variance_power,
            reference_size=self.reference_size,
            input_factors=size_factors(units, self.model.units),
            output_factor=response_factor(self.model, units),
        )

    def _location(self, trees: forms.Trees) -> Array:
        design = forms.design_matrix(self.form, trees)
        return design @ self.coefficients + forms.offset_values(self.form, trees)

    def _scatter(self, trees: forms.Trees) -> Array:
        variance, _ = self.residual
        size = forms.tree_size(self.form, trees) / self.reference_size
        return variance * size**self.variance_power

    @property
    def _has_intervals(self) -> bool:
        return True

    def predict_checked(self, table: Table, trees: forms.Trees, target: str) -> Classical:
        """`predict`, for trees that have been read and warned of."""
        check_choice("target", target, TARGETS)
        form = self.form
        location = self._location(trees)
        scatter = self._scatter(trees)
        _, df = self.residual
        variance = self.location_variance(forms.design_matrix(form, trees))
        if target == "new":
            variance += scatter
        is_mean = target == "mean"
        estimate = forms.response_mean(form, location, scatter * is_mean)
        # The delta method. A mean also depends on s², whose variance is 2σ⁴/df.
        slopes: dict[str, tuple[Any, Any]] = {
            "identity": (1.0, 0.0),
            "log": (estimate, estimate / 2),
            "sqrt": (2 * location, 1.0),
        }
        by_location, by_scatter = slopes[form.transform]
        sd = np.sqrt(by_location**2 * variance + is_mean * 2 * (by_scatter * scatter) ** 2 / df)
        columns = {
            "estimate": estimate,
            "sd": sd if self._has_intervals else np.nan,
            "df": float(df),
            "interval": "t" if form.transform == "identity" else form.transform,
        }
        index = row_index(prediction_rows(table.index), [self.model.response])
        return Classical(estimates=pd.DataFrame(columns, index=index))
