"""The least-squares matrices of the grades' shares, which hold no prices."""

from dataclasses import dataclass

import pandas as pd

from bayesmens.errors import check_choice, listing, warn
from bayesmens.grades.data import read_design
from bayesmens.grades.description import GradeDescription
from bayesmens.inference.classical import Classical
from bayesmens.inference.prediction import TARGETS, prediction_rows
from bayesmens.tables.ranges import Ranges, warn_if_outside
from bayesmens.tables.table import Array, Table, TableLike


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ShareMatrices(Classical):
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

    model: GradeDescription
    coefficients: pd.DataFrame
    residual_products: pd.DataFrame
    root: Array
    df: int
    ranges: Ranges

    @property
    def regression_products(self) -> pd.DataFrame:
        """R = B'X'A. The regression sum of squares is p'Rp."""
        rotated = pd.DataFrame(self.root @ self.coefficients.to_numpy(), columns=self.grades)
        return rotated.T @ rotated

    @property
    def total_products(self) -> pd.DataFrame:
        """S = A'A. The total sum of squares is p'Sp."""
        return self.regression_products + self.residual_products

    @property
    def grades(self) -> list[str]:
        return list(self.model.grades)

    def new_logs(self, new: TableLike, target: str) -> tuple[pd.Index, Array]:
        """The rows and the design of logs to predict, with a warning if they are unusual."""
        check_choice("target", target, TARGETS)
        table = new if isinstance(new, Table) else self.model.new_rows(new, "new logs")
        design = read_design(table, self.model.predictors)
        warn_if_outside(
            self.ranges, dict(zip(self.model.predictors, design.T[1:], strict=True)), table
        )
        return prediction_rows(table.index), design

    def warn_if_impossible(self, rows: pd.Index, design: Array) -> None:
        negative = design @ self.coefficients.to_numpy() < -1e-12
        if negative.any():
            grades = self.coefficients.columns[negative.any(axis=0)]
            warn(
                f"The fitted line gives {listing(grades)} a negative share in rows "
                f"{listing(rows[negative.any(axis=1)])}. A fit with family='compositional' keeps "
                "shares between 0 and 1."
            )
