"""The yield model by least squares: the deterministic chain."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmens.equations.classical import EquationClassical
from bayesmens.equations.classical import fit_classical as fit_volume
from bayesmens.errors import check_choice, warn
from bayesmens.inference.classical import Classical, Estimate, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.inference.linear import LeastSquares, Regression
from bayesmens.inference.prediction import TARGETS, PredictionTarget, prediction_rows, row_index
from bayesmens.stands.chain import Chain
from bayesmens.stands.checks import warn_of_volume_equation
from bayesmens.stands.data import Plots
from bayesmens.stands.description import YieldDescription
from bayesmens.stands.equation import Equation
from bayesmens.stands.inputs import read_stands
from bayesmens.stands.simulation import Simulation
from bayesmens.stands.system import all_regressions, own_volume_equation
from bayesmens.stands.terms import Variables
from bayesmens.tables.ranges import Ranges, ranges_of
from bayesmens.tables.table import Array, Table, TableLike
from bayesmens.tables.units import as_units

_FAR_BEYOND = 2  # times the oldest age, or under the youngest


@stored("yield_classical")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class YieldClassical(Classical):
    """The least-squares fit of a `YieldModel`.

    Attributes
    ----------
    press
        Each equation's sum of squared leave-one-out errors, on the scale of its regression.
    stems_may_exceed_planted
        True if some fitted plot had more stems than were planted. If none had, no prediction does.
    """

    model: YieldDescription
    equations: Mapping[str, LeastSquares]
    volume: EquationClassical | None
    press: Mapping[str, float]
    ranges: Ranges
    stems_may_exceed_planted: bool

    def predict(self, stands: TableLike, *, target: PredictionTarget = "new") -> Classical:
        """Each equation's point prediction, fed to the next.

        The chain has no intervals, and gives the same values for every target.
        """
        check_choice("target", target, TARGETS)
        table = self.model.table(stands, "stands")
        inputs, rows = self.read_stands(table), prediction_rows(table.index)
        warn_of_volume_equation(self.chain(), self.volume, inputs, rows)
        return self.predict_checked(inputs, rows)

    def read_stands(self, table: Table, *, index_age: float | None = None) -> dict[str, Array]:
        """The inputs of the stands to predict, checked against what was fitted."""
        return read_stands(self.model, self.equations, self.ranges, table, index_age)

    def predict_checked(self, inputs: Variables, rows: pd.Index) -> Classical:
        """`predict`, for stands that have been read and warned of."""
        simulation = Simulation(self.chain(), "median", inputs=inputs)
        values = simulation(slice(0, len(rows)), np.random.default_rng(0))
        estimates = np.hstack([values[name] for name in simulation.quantities]).ravel()
        columns = Estimate._field_defaults | {"estimate": estimates}
        return Classical(estimates=pd.DataFrame(columns, row_index(rows, simulation.quantities)))

    def chain(self) -> Chain:
        """The point estimates, as a chain of one draw with no residual spread."""
        model = self.model
        return Chain(
            equations={
                name: Equation(fit.terms, fit.coefficients[:, None], np.zeros(1))
                for name, fit in self.equations.items()
            },
            plot_sd=np.zeros(1),
            volume=self.volume.point_curve(model.units) if self.volume else None,
            min_dbh=model.min_dbh,
            units=as_units(model.units),
            stems_may_exceed_planted=self.stems_may_exceed_planted,
        )

    def heading(self) -> list[str]:
        return [*self.model.outline(), "Least squares, with 95% confidence limits"]


def fit_classical(
    model: YieldDescription, plots: Plots, regressions: Mapping[str, Regression]
) -> YieldClassical:
    """Least squares on the regressions that `build_regressions` gave."""
    volume = model.volume.classical if model.volume else None
    scored = all_regressions(model, plots, regressions)
    if own := own_volume_equation(model, plots):
        volume = fit_volume(*own, "wls", scored["volume"])
    stand = plots.stand
    inputs = {name: stand[name] for name in ("age", "dominant_height", "stems", "planted")}
    if "dominant_height" in regressions:
        _warn_of_base_age(model.base_age, stand["age"])
        slope = regressions["dominant_height"].least_squares.coefficients[1]
        to_base_age = np.exp(slope * (model.base_age**-0.5 - stand["age"] ** -0.5))
        inputs["site_index"] = stand["dominant_height"] * to_base_age
    return YieldClassical(
        estimates=estimate_table(
            row for regression in scored.values() for row in regression.estimates().items()
        ),
        model=model,
        equations={name: regression.least_squares for name, regression in regressions.items()},
        volume=volume,  # type: ignore[arg-type]
        press={name: _press(regression) for name, regression in scored.items()},
        ranges=ranges_of(inputs),
        stems_may_exceed_planted=bool(np.any(stand["stems"] > stand["planted"] * (1 + 1e-9))),
    )


def _press(regression: Regression) -> float:
    fit = regression.least_squares
    residuals = regression.response - regression.design @ fit.coefficients
    with np.errstate(divide="ignore", invalid="ignore"):  # a row that alone decides a coefficient
        return float(np.sum((residuals / (1 - fit.leverage(regression.design))) ** 2))


def _warn_of_base_age(base_age: float, ages: Array) -> None:
    if not ages.min() / _FAR_BEYOND <= base_age <= ages.max() * _FAR_BEYOND:
        warn(
            f"base_age is {base_age:g}, far beyond the plots' ages of {ages.min():g} to "
            f"{ages.max():g}. A site_index is read as the dominant height at that age: set "
            "base_age to that of your site indices, in the unit of the plots' ages."
        )
