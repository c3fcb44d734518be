"""Clutter's (1963) projection by least squares: the growth model without its extra parameters.

With r = A₁ / A₂ and y the log of dominant height or of basal area, y₂ − r · y₁ is regressed on
1 − r and the model's other terms, with a variance proportional to 1 − r². A tree's room grows in
proportion to ln(A₂ / A₁), at the rate that all the plots show together.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayesmens.errors import DataError
from bayesmens.inference.classical import Classical, Estimate, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.inference.linear import least_squares
from bayesmens.inference.prediction import point_predictions
from bayesmens.stands.chain import Chain
from bayesmens.stands.classical import YieldClassical
from bayesmens.stands.growth.description import GrowthDescription
from bayesmens.stands.growth.design import GrowthDesign
from bayesmens.stands.growth.effects import ProjectedEffects, seeded_effect
from bayesmens.stands.growth.equations import Equation, LossIntervals, SizeIntervals
from bayesmens.stands.growth.laws import CLUTTER, LossLaw, size_step
from bayesmens.stands.growth.paths import processes_of
from bayesmens.stands.growth.requests import Requests
from bayesmens.stands.growth.simulation import GrowthSimulation
from bayesmens.stands.growth.starts import Start
from bayesmens.tables.table import Array, TableLike

# The limit in which stems are lost steadily, in jumps too small to matter.
_STEADY = LossLaw(age_power=0.0, jump=1e-12, df=1e24)


@stored("growth_classical")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GrowthClassical(Classical):
    """The least-squares fit of a `GrowthModel`. A term that the plots cannot tell has no row.

    Attributes
    ----------
    parameters
        Every parameter of each equation, with the extra ones at their limits.
    structure
        The least-squares fit of the diameters, tree heights and volume, if there is one.
    fading
        For each of those, how fast a plot's departure from it fades: as age to minus this power.
    """

    model: GrowthDescription
    design: GrowthDesign
    parameters: Mapping[str, Mapping[str, float]]
    structure: YieldClassical | None
    fading: Mapping[str, float]

    def predict(
        self, stands: TableLike, measured: TableLike, *, trees: TableLike | None = None
    ) -> Classical:
        """Each plot's point projection from its last ``measured`` visit. It has no intervals."""
        start = Start.measured(self.model, measured, trees)
        requests, _ = start.requests(self.design, self.model.new_rows(stands, "stands"))
        return self.predict_checked(requests)

    def predict_checked(self, requests: Requests) -> Classical:
        """`predict`, for rows that have been read and warned of."""
        model, rows = self.model, requests.wanted.rows
        draws = {
            name: {key: np.array([value]) for key, value in self.parameters[name].items()}
            for name in requests.equations
        }
        bare = Chain.bare(1, model.min_dbh, model.units)
        simulation = GrowthSimulation(
            bare if self.structure is None else point_chain(self.structure),
            "median",
            requests=requests,
            processes=processes_of(self.design, draws),
            effects=ProjectedEffects({}, partial(seeded_effect, 0)),
            fading=self.fading,
            seed=0,
        )
        values = simulation(slice(0, len(rows)), np.random.default_rng(0))
        estimates = np.hstack([values[name] for name in simulation.quantities])
        return point_predictions(estimates, rows, simulation.quantities)

    def heading(self) -> list[str]:
        return [*self.model.outline(), "Clutter's least squares, with 95% confidence limits"]


def point_chain(structure: YieldClassical) -> Chain:
    """The least-squares chain, in which a plot's effect on height is its trees' mean residual."""
    structure.refuse_unsolved()
    chain = structure.chain()
    if "height" not in chain.equations:
        return chain
    heights = replace(chain.equations["height"], sigma=np.full(1, 1e-9))
    return replace(chain, equations={**chain.equations, "height": heights}, plot_sd=np.ones(1))


def clutter_projection(
    equations: Mapping[str, Equation], weighted: bool, predictors: bool
) -> tuple[pd.DataFrame, dict[str, dict[str, float]]]:
    """Least squares on each equation's intervals: the estimates, and every parameter's value."""
    rows: dict[str, Estimate] = {}
    parameters = {}
    for name, equation in equations.items():
        values = dict.fromkeys(equation.terms, 0.0)
        if isinstance(equation.intervals, LossIntervals):
            rate = _loss_rate(equation.intervals)
            estimates = {"loss_rate": rate}
            values |= _STEADY._asdict()
            values["intercept"] = np.log(max(rate.estimate, _STEADY.jump) / _STEADY.jump)
        else:
            estimates = _of_size(equation, equation.intervals, weighted, predictors)
            values |= CLUTTER._replace(inverse_sqrt_age=0.0, df=_STEADY.df)._asdict()
            values |= {term: estimate.estimate for term, estimate in estimates.items()}
        rows |= {equation.row(term): estimate for term, estimate in estimates.items()}
        parameters[name] = values
    return estimate_table(rows), parameters


def _of_size(
    equation: Equation, intervals: SizeIntervals, weighted: bool, predictors: bool
) -> dict[str, Estimate]:
    step = size_step(CLUTTER, intervals.start, intervals.end)
    response = intervals.after - step.carry * intervals.before
    response += step.pull * intervals.intercept_centre
    if np.ptp(intervals.after - intervals.before) == 0:
        raise DataError(
            f"The {equation.name} changes by the same factor in every interval, so its scatter "
            "cannot be estimated. Were the values copied from one visit to the next?"
        )
    matrix = step.pull[:, None] * intervals.drift_terms
    matrix += intervals.after_terms - step.carry[:, None] * intervals.before_terms
    columns = dict(zip(equation.terms, matrix.T, strict=True)) | {"inverse_sqrt_age": step.ageing}
    kept = _independent(columns) if predictors else ["intercept"]
    return least_squares(
        np.column_stack([columns[term] for term in kept]),
        response,
        kept,
        weights=1 / step.variance if weighted else None,
        what=f"remeasurements (for the {equation.name} equation)",
    ).estimates()


def _independent(columns: Mapping[str, Array]) -> list[str]:
    """The terms that do not follow from earlier ones, as age does if all plots share two ages."""
    kept: list[str] = []
    for term in columns:
        matrix = np.column_stack([columns[name] for name in (*kept, term)])
        lengths = np.linalg.norm(matrix, axis=0)
        if lengths.min() > 1e-9 and np.linalg.matrix_rank(matrix / lengths, 1e-7) > len(kept):
            kept.append(term)
    return kept


def _loss_rate(intervals: LossIntervals) -> Estimate:
    spans = intervals.end - intervals.start
    room = np.where(intervals.is_none, 0, intervals.room)
    fit = least_squares(spans[:, None], room, ["loss_rate"], weights=1 / spans)
    return fit.estimates()["loss_rate"]
