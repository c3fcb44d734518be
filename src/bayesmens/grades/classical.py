"""The least-squares regression of each grade's share, kept free of prices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmens.grades.description import INTERCEPT, GradeDescription
from bayesmens.grades.matrices import ShareMatrices
from bayesmens.grades.prices import Prices, PricesLike, read_prices
from bayesmens.grades.value import ClassicalValue
from bayesmens.inference.classical import Classical, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.inference.linear import least_squares
from bayesmens.inference.prediction import PredictionTarget
from bayesmens.tables.ranges import ranges_of
from bayesmens.tables.table import Array, TableLike


@stored("grade_regressions")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GradeRegressions(ShareMatrices):
    """The least-squares line of each grade's share, to which any prices can be applied."""

    def value(self, prices: PricesLike, base: str | None = None) -> ClassicalValue:
        """The regression of value or of quality index under these prices. See `GradeFit.value`."""
        return ClassicalValue(self, read_prices(prices, self.grades, base))

    def predict(self, new: TableLike, target: PredictionTarget = "new") -> Classical:
        """Each log's share by grade: of a "new" one, or the "mean" of its kind."""
        rows, design = self.new_logs(new, target)
        self.warn_if_impossible(rows, design)
        return self.predict_checked(rows, design, target)

    def predict_checked(self, rows: pd.Index, design: Array, target: str) -> Classical:
        # A grade's share is the value under the list that prices it at 1 and the others at 0.
        lists = Prices(np.eye(len(self.grades))[:, None], pd.Index(self.grades), None)
        return ClassicalValue(self, lists).predict_checked(rows, design, target, self.grades)


def regress(model: GradeDescription, design: Array, shares: Array) -> GradeRegressions:
    """Regress every grade's share on the predictors."""
    terms = [INTERCEPT, *model.predictors]
    grades = list(model.grades)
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
