"""The least-squares regression of each grade's share, kept free of prices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmens.errors import check_choice, listing, warn
from bayesmens.grades.logs import INTERCEPT, read_design
from bayesmens.grades.prices import Prices, PricesLike, read_prices
from bayesmens.grades.value import ClassicalValue
from bayesmens.inference.classical import Classical, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.inference.linear import least_squares
from bayesmens.inference.prediction import TARGETS, prediction_rows
from bayesmens.tables.ranges import Ranges, ranges_of, warn_if_outside
from bayesmens.tables.table import Array, Table, TableLike


@stored("grade_regressions")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GradeRegressions(Classical):
    """The matrices that any price list p turns into a regression of value.

    With A the logs' shares and X their predictors:

    Attributes
    ----------
    coefficients
        B = (X'X)⁻¹X'A, by term and grade. The coefficients of value are Bp.
    residual_products
        S − R, by grade and grade.
    root, df
        The triangular factor of X'X, and the residual degrees of freedom.
    ranges
        The least and greatest value of each predictor.
    """

    model: Any
    coefficients: pd.DataFrame
    residual_products: pd.DataFrame
    root: Array
    df: int
    ranges: Ranges

    @property
    def regression_products(self) -> pd.DataFrame:
        """R = B'X'A. The regression sum of squares is p'Rp."""
        rotated = pd.DataFrame(self.root @ self.coefficients.to_numpy(), columns=self._grades)
        return rotated.T @ rotated

    @property
    def total_products(self) -> pd.DataFrame:
        """S = A'A. The total sum of squares is p'Sp."""
        return self.regression_products + self.residual_products

    def value(self, prices: PricesLike, base: str | None = None) -> ClassicalValue:
        """The regression of value or of quality index under these prices. See `GradeFit.value`."""
        return ClassicalValue(self, read_prices(prices, self._grades, base))

    def predict(self, new: TableLike, target: str = "new") -> Classical:
        """Each log's share by grade: of a "new" one, or the "mean" of its kind."""
        rows, design = self._new_logs(new, target)
        self._warn_if_impossible(rows, design)
        return self._predict(rows, design, target)

    @property
    def _grades(self) -> list[str]:
        return list(self.model.grades)

    def _predict(self, rows: pd.Index, design: Array, target: str) -> Classical:
        # A grade's share is the value under the list that prices it at 1 and the others at 0.
        lists = Prices(np.eye(len(self._grades))[:, None], pd.Index(self._grades), None)
        return ClassicalValue(self, lists)._predict(rows, design, target, self._grades)

    def _new_logs(self, new: TableLike, target: str) -> tuple[pd.Index, Array]:
        check_choice("target", target, TARGETS)
        table = Table(new, "new logs", self.model.columns)
        design = read_design(table, self.model.predictors)
        warn_if_outside(
            self.ranges, dict(zip(self.model.predictors, design.T[1:], strict=True)), table
        )
        return prediction_rows(table.index), design

    def _warn_if_impossible(self, rows: pd.Index, design: Array) -> None:
        negative = design @ self.coefficients.to_numpy() < -1e-12
        if negative.any():
            grades = self.coefficients.columns[negative.any(axis=0)]
            warn(
                f"The fitted line gives {listing(grades)} a negative share in rows "
                f"{listing(rows[negative.any(axis=1)])}. A fit with family='compositional' keeps "
                "shares between 0 and 1."
            )


def regress(model: Any, design: Array, shares: Array) -> GradeRegressions:
    """Regress every grade's share on the predictors."""
    terms, grades = [INTERCEPT, *model.predictors], list(model.grades)
    fits = [least_squares(design, column, terms, what="logs") for column in shares.T]
    coefficients = np.column_stack([fit.coefficients for fit in fits])
    residuals = shares - design @ coefficients
    rows = {f"{g}[{t}]": f.estimates()[t] for g, f in zip(grades, fits, strict=True) for t in terms}
    rows |= {f"sigma[{g}]": fit.estimates()["sigma"] for g, fit in zip(grades, fits, strict=True)}
    return GradeRegressions(
        estimates=estimate_table(rows),
        model=model,
        coefficients=pd.DataFrame(coefficients, pd.Index(terms, name="term"), grades),
        residual_products=pd.DataFrame(residuals.T @ residuals, grades, grades),
        root=fits[0].root,
        df=fits[0].df,
        ranges=ranges_of(dict(zip(model.predictors, design.T[1:], strict=True))),
    )
