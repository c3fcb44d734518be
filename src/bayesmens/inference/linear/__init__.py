"""The weighted normal linear regression that nearly every model is built from.

`Regression` describes one; `least_squares` is its classical solution; `sample_regressions` gives
exact, Gibbs or NUTS draws; `generative.add_regression` writes it out in PyMC.
"""

from bayesmens.inference.linear.least_squares import LeastSquares, least_squares
from bayesmens.inference.linear.regression import (
    GroupEffects,
    Regression,
    RegressionDraws,
    VariancePower,
)
from bayesmens.inference.linear.sampling import sample_regressions

__all__ = [
    "GroupEffects",
    "LeastSquares",
    "Regression",
    "RegressionDraws",
    "VariancePower",
    "least_squares",
    "sample_regressions",
]
