"""The weighted normal linear regression that nearly every model is built from.

`Regression` describes one; `least_squares` is its classical solution; `sample_regressions` gives
exact, Gibbs or NUTS draws; `generative.add_regression` writes it out in PyMC. One step up,
`sample_system` labels the draws, and `model.RegressionModel` makes a whole model of regressions.
"""

from bayesmens.inference.linear.fitted_effects import FittedEffects
from bayesmens.inference.linear.least_squares import LeastSquares, least_squares
from bayesmens.inference.linear.posterior import RegressionPosterior, outside_system, sample_system
from bayesmens.inference.linear.regression import (
    STUDENT_T_DF,
    GroupEffects,
    Regression,
    RegressionDraws,
    RowNames,
    VariancePower,
)
from bayesmens.inference.linear.sampling import sample_regressions

__all__ = [
    "STUDENT_T_DF",
    "FittedEffects",
    "GroupEffects",
    "LeastSquares",
    "Regression",
    "RegressionDraws",
    "RegressionPosterior",
    "RowNames",
    "VariancePower",
    "least_squares",
    "outside_system",
    "sample_regressions",
    "sample_system",
]
