"""The yield model by least squares: the deterministic chain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmens.equations.classical import EquationClassical
from bayesmens.equations.classical import fit_classical as fit_equation
from bayesmens.equations.trees import as_regression
from bayesmens.errors import check_choice
from bayesmens.inference.classical import Classical, Estimate, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.inference.linear import LeastSquares, Regression
from bayesmens.inference.prediction import TARGETS, prediction_rows, row_index
from bayesmens.stands.chain import Chain, Equation
from bayesmens.stands.checks import warn_of_volume_equation
from bayesmens.stands.inputs import read_stands
from bayesmens.stands.plots import Plots
from bayesmens.stands.simulation import Simulation
from bayesmens.stands.system import Variables, own_volume_equation
from bayesmens.tables.ranges import Ranges, ranges_of
from bayesmens.tables.table import Table, TableLike
from bayesmens.tables.units import as_units

if TYPE_CHECKING:
    from bayesmens.stands.model import YieldModel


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

    model: "YieldModel"
    equations: Mapping[str, LeastSquares]
    volume: EquationClassical | None
    press: Mapping[str, float]
    ranges: Ranges
    stems_may_exceed_planted: bool

    def predict(self, stands: TableLike, *, target: str = "new") -> Classical:
        """Each equation's point prediction, fed to the next.

        The chain has no intervals, and gives the same values for every target.
        """
        check_choice("target", target, TARGETS)
        table = Table(stands, "stands", self.model.columns)
        inputs, rows = read_stands(self, table), prediction_rows(table.index)
        warn_of_volume_equation(self._chain(), self, inputs, rows)
        return self._predict(inputs, rows)

    def _predict(self, inputs: Variables, rows: pd.Index) -> Classical:
        simulation = Simulation(self._chain(), inputs, "median")
        values = simulation(slice(0, len(rows)), np.random.default_rng(0))
        estimates = np.hstack([values[name] for name in simulation.quantities]).ravel()
        columns = Estimate._field_defaults | {"estimate": estimates}
        return Classical(estimates=pd.DataFrame(columns, row_index(rows, simulation.quantities)))

    def _chain(self) -> Chain:
        model = self.model
        return Chain(
            equations={
                name: Equation(fit.terms, fit.coefficients[:, None], np.zeros(1))
                for name, fit in self.equations.items()
            },
            plot_sd=np.zeros(1),
            volume=self.volume._curve(model.units) if self.volume else None,
            min_dbh=model.min_dbh,
            units=as_units(model.units),
            stems_may_exceed_planted=self.stems_may_exceed_planted,
        )

    def _heading(self) -> list[str]:
        return [*self.model._describe(), "Least squares, with 95% confidence limits"]


def fit_classical(
    model: "YieldModel", plots: Plots, regressions: Mapping[str, Regression]
) -> YieldClassical:
    """Least squares on the regressions that `build_regressions` gave."""
    volume, scored = model.volume.classical if model.volume else None, dict(regressions)
    if own := own_volume_equation(model, plots):
        scored["volume"] = as_regression(*own)
        volume = fit_equation(*own, "wls", scored["volume"])
    stand = plots.stand
    inputs = {name: stand[name] for name in ("age", "dominant_height", "stems", "planted")}
    if "dominant_height" in regressions:
        slope = regressions["dominant_height"].least_squares.coefficients[1]
        to_base_age = np.exp(slope * (model.base_age**-0.5 - stand["age"] ** -0.5))
        inputs["site_index"] = stand["dominant_height"] * to_base_age
    return YieldClassical(
        estimates=estimate_table(
            (f"{name}[{term}]", estimate)
            for name, regression in scored.items()
            for term, estimate in regression.least_squares.estimates().items()
        ),
        model=model,
        equations={name: regression.least_squares for name, regression in regressions.items()},
        volume=volume,
        press={name: _press(regression) for name, regression in scored.items()},
        ranges=ranges_of(inputs),
        stems_may_exceed_planted=bool(np.any(stand["stems"] > stand["planted"] * (1 + 1e-9))),
    )


def _press(regression: Regression) -> float:
    fit = regression.least_squares
    residuals = regression.response - regression.design @ fit.coefficients
    with np.errstate(divide="ignore", invalid="ignore"):  # a row that alone decides a coefficient
        return float(np.sum((residuals / (1 - fit.leverage(regression.design))) ** 2))
