"""The yield model by least squares: the deterministic chain."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bayesmens.equations.classical import fit_classical as fit_volume
from bayesmens.equations.curves import Curves
from bayesmens.equations.point import PointEquation
from bayesmens.errors import DataError, check_choice, listing, warn
from bayesmens.inference.classical import Classical, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.inference.covariates import Covariate
from bayesmens.inference.grouping import GroupFactor
from bayesmens.inference.linear import LeastSquares, Regression
from bayesmens.inference.prediction import (
    TARGETS,
    PredictionTarget,
    point_predictions,
    prediction_rows,
)
from bayesmens.stands.chain import Chain
from bayesmens.stands.checks import warn_of_volume_equation
from bayesmens.stands.context import StandContext
from bayesmens.stands.data import Plots
from bayesmens.stands.description import SIZES, YieldDescription, equation_terms
from bayesmens.stands.effects import Shift, StandEffects
from bayesmens.stands.equation import split_terms
from bayesmens.stands.inputs import Given, Stands, read_given, read_inputs
from bayesmens.stands.simulation import Simulation
from bayesmens.stands.system import all_regressions, own_volume_equation
from bayesmens.tables.ranges import Ranges, ranges_of, warn_if_outside
from bayesmens.tables.table import Array, Table, TableLike
from bayesmens.tables.units import as_units
from bayesmens.taper.assortments import Assortments
from bayesmens.taper.yields import Yields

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
    factors, covariates
        As the plots had them. Least squares takes the covariates, but no groups.
    unsolved
        The number of rows of each equation that has too few to be fitted without its priors.
    """

    model: YieldDescription
    equations: Mapping[str, LeastSquares]
    volume: PointEquation | None
    press: Mapping[str, float]
    ranges: Ranges
    stems_may_exceed_planted: bool
    factors: tuple[GroupFactor, ...] = ()
    covariates: tuple[Covariate, ...] = ()
    unsolved: Mapping[str, int] = field(default_factory=dict)

    @property
    def fitted(self) -> list[str]:
        """The chain's equations, with those that only priors could fit."""
        names = equation_terms(self.model.method)
        return [name for name in names if name in self.equations or name in self.unsolved]

    def predict(
        self, stands: TableLike, *, given: Given = (), target: PredictionTarget = "new"
    ) -> Classical:
        """Each equation's point prediction, fed to the next.

        The chain has no intervals and no groups, and gives the same values for every target.
        """
        check_choice("target", target, TARGETS)
        checked = self.read_stands(stands, given)
        warn_of_volume_equation(self.simulation(checked), self.volume, checked.rows)
        return self.predict_checked(checked)

    def read_stands(self, stands: TableLike, given: Given = (), name: str = "stands") -> Stands:
        """The stands to predict, checked against what was fitted."""
        table = self.model.new_rows(stands, name)
        inputs = read_inputs(self.model, self.fitted, table)
        inputs |= read_given(self.model, self.fitted, table, given)
        context = self.read_context(table)
        warn_if_outside(self.ranges, {**context.values, **inputs}, table)
        return Stands(inputs, prediction_rows(table.index), context, table=table)

    def read_context(self, stands: Table) -> StandContext:
        """Their groups and covariates. Those of the site curve cancel, given a site index."""
        shifted = (name for name in self.fitted if name != "dominant_height")
        needed = {column for name in shifted for column in self.model.covariates_of(name)}
        covariates = [covariate for covariate in self.covariates if covariate.column in needed]
        return StandContext.of_stands(self.factors, covariates, stands)

    def predict_checked(self, stands: Stands) -> Classical:
        """`predict`, for stands that have been read and warned of."""
        simulation = self.simulation(stands)
        values = simulation(slice(0, len(stands.rows)), np.random.default_rng(0))
        estimates = np.hstack([values[name] for name in simulation.quantities])
        return point_predictions(estimates, stands.rows, simulation.quantities)

    def simulation(self, stands: Stands) -> Simulation:
        """The stands that sit on every equation."""
        self.refuse_unsolved()
        shifts = {
            name: Shift(split_terms(fit.terms, fit.coefficients[:, None], np.zeros(1))[1])
            for name, fit in self.equations.items()
            if name != "dominant_height"
        }
        effects = StandEffects(stands.context, shifts)
        return Simulation(self.chain(), "median", inputs=stands.inputs, effects=effects)

    def refuse_unsolved(self) -> None:
        """Refuse to go on if some equation has no least squares."""
        if self.unsolved:
            raise DataError(
                f"Too few plots or trees, or collinear ones, for least squares on "
                f"{listing(self.unsolved)}. Only a fit with priors can use them."
            )

    def chain(self) -> Chain:
        """The point estimates, as a chain of one draw with no residual spread."""
        model = self.model
        return Chain(
            equations={
                name: split_terms(fit.terms, fit.coefficients[:, None], np.zeros(1))[0]
                for name, fit in self.equations.items()
            },
            plot_sd=np.zeros(1),
            volume=self._point_volume,
            min_dbh=model.min_dbh,
            units=as_units(model.units),
            stems_may_exceed_planted=self.stems_may_exceed_planted,
        )

    @property
    def _point_volume(self) -> Curves | Yields | None:
        if isinstance(self.model.volume, Assortments):
            return self.model.volume.least_squares_yields(self.model.units)
        return self.volume.point_curve(self.model.units) if self.volume else None

    def heading(self) -> list[str]:
        return [*self.model.outline(), "Least squares, with 95% confidence limits"]


def fit_classical(
    model: YieldDescription, plots: Plots, regressions: Mapping[str, Regression]
) -> YieldClassical:
    """Least squares on the regressions that `build_regressions` gave."""
    volume = None if isinstance(model.volume, Assortments | None) else model.volume.classical
    every = all_regressions(model, plots, regressions)
    unsolved = {
        name: len(one.response)
        for name, one in every.items()
        if any(one.priors) and not one.has_least_squares
    }
    scored = {name: one for name, one in every.items() if name not in unsolved}
    if "volume" in scored and (own := own_volume_equation(model, plots)):
        volume = fit_volume(*own, "wls", scored["volume"])
    stand = plots.stand
    inputs = {name: stand[name] for name in ("age", "dominant_height", "stems", "planted", *SIZES)}
    if "dominant_height" in scored:
        _warn_of_base_age(model.base_age, stand["age"])
        slope = regressions["dominant_height"].least_squares.coefficients[1]
        to_base_age = np.exp(slope * (model.base_age**-0.5 - stand["age"] ** -0.5))
        inputs["site_index"] = stand["dominant_height"] * to_base_age
    return YieldClassical(
        estimates=estimate_table(
            row for regression in scored.values() for row in regression.estimates().items()
        ),
        model=model,
        equations={name: scored[name].least_squares for name in regressions if name in scored},
        volume=volume,
        press={name: _press(regression) for name, regression in scored.items()},
        ranges=ranges_of({**plots.context.values, **inputs}),
        stems_may_exceed_planted=bool(np.any(stand["stems"] > stand["planted"] * (1 + 1e-9))),
        factors=plots.context.factors,
        covariates=plots.context.covariates,
        unsolved=unsolved,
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
