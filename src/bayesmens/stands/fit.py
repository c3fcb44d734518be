"""A fitted yield model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.errors import DataWarning, listing, quiet
from bayesmens.inference.codec import stored
from bayesmens.inference.linear.fit import RegressionsFit
from bayesmens.inference.linear.posterior import RegressionPosterior, pointwise_groups
from bayesmens.inference.prediction import (
    DEFAULT_CHUNK_ROWS,
    INDEPENDENT_ROWS,
    PredictionTarget,
    PredictOptions,
)
from bayesmens.inference.priors import Parameters
from bayesmens.inference.quantities import as_datatree
from bayesmens.stands.chain import Chain
from bayesmens.stands.checks import warn_of_fallback, warn_of_volume_equation
from bayesmens.stands.classical import YieldClassical
from bayesmens.stands.curve import YieldCurve, curve_of
from bayesmens.stands.curve_inputs import read_curve
from bayesmens.stands.data import read_plots
from bayesmens.stands.description import YieldDescription
from bayesmens.stands.draws import chain_of, effects_of, parameters_of, warn_of_misspelt_groups
from bayesmens.stands.inputs import Given, Stands
from bayesmens.stands.prediction import StandPrediction
from bayesmens.stands.scores import loo_table
from bayesmens.stands.simulation import Simulation
from bayesmens.stands.sources import variance_shares
from bayesmens.stands.suspects import joined, name_suspects
from bayesmens.stands.system import all_regressions, build_regressions
from bayesmens.tables.table import TableLike


@stored("yield_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class YieldFit(RegressionsFit):
    """The posterior of a `YieldModel`."""

    model: YieldDescription
    classical: YieldClassical
    suspect_rows: Mapping[str, pd.DataFrame] | None = None  # `data` lacks the tables' own indexes

    def predict(
        self,
        stands: TableLike,
        *,
        given: Given = (),
        target: PredictionTarget = "new",
        seed: int | None = None,
        client: Any = None,
        chunk_size: int = DEFAULT_CHUNK_ROWS,
    ) -> StandPrediction:
        """Predict each stand in a table, as far as the fitted equations reach.

        Parameters
        ----------
        stands
            ``age``; ``dominant_height`` or ``site_index``; ``stems`` or ``planted``; and the
            model's covariates. Optionally ``area``, for totals; ``site_index_sd``; and the columns
            of ``group``. Rows with one label share its effect, and a row with none has its own.
        given
            Those of ``basal_area``, ``d93`` and ``dmin`` to take as measured. A blank is predicted.
        target
            "new" for one stand, with its own departure from the equations; "mean" for the average
            of all such stands; "median" for the stand that sits on every equation.
        client, chunk_size
            A ``distributed.Client`` to work on, and the rows in each task. Neither changes results.

        Returns
        -------
        StandPrediction
            Draws of each stand's variables, with totals and stand tables.

        Examples
        --------
        >>> import bayesmens as bm
        >>> tables = [bm.datasets.load(f"slash_pine_simulated_{t}") for t in ("plots", "trees")]
        >>> fit = bm.YieldModel().fit(*tables, sampler="gibbs", seed=1)
        >>> fit.predict({"age": 20, "site_index": 18, "planted": 1483}, seed=1).additive
        ('stems', 'basal_area', 'volume')
        """
        options = PredictOptions.of(target, seed, client, chunk_size)
        checked = self._read_stands(stands, given)
        simulation = self._simulation(checked, options)
        warn_of_volume_equation(simulation, self.classical.volume, checked.rows)
        if target == "new":
            warn_of_fallback(simulation, checked.rows)
        return self._labelled(self._prediction(simulation, checked, options), checked)

    def curve(
        self,
        stand: TableLike,
        ages: ArrayLike,
        *,
        given: Given = (),
        target: PredictionTarget = "new",
        seed: int | None = None,
    ) -> YieldCurve:
        """One stand's yield over age.

        Parameters
        ----------
        stand
            One row: ``site_index``, or ``dominant_height`` with its ``age``; and ``planted``, or
            ``stems`` with its ``age``. The curve passes through what was measured. Without that
            age, or a survival equation, ``stems`` are the same at every age.
        given
            Those of ``basal_area``, ``d93`` and ``dmin`` that were measured at the stand's ``age``.

        Returns
        -------
        YieldCurve
            Draws by age. They lack the error of growth from a measurement: see `GrowthModel`.

        Examples
        --------
        >>> import bayesmens as bm
        >>> tables = [bm.datasets.load(f"slash_pine_simulated_{t}") for t in ("plots", "trees")]
        >>> fit = bm.YieldModel().fit(*tables, sampler="gibbs", seed=1)
        >>> fit.curve({"site_index": 18, "planted": 1483}, [15, 20, 25], seed=1).quantities[-1]
        'mai'
        """
        options = PredictOptions.of(target, seed)
        table = self.model.new_rows(stand, "stand")
        checked = read_curve(self.classical, table, ages, given)
        warn_of_misspelt_groups(self.posterior, checked.context)
        simulation = replace(self._simulation(checked, options), shared_seed=options.seed)
        heavy = simulation.chain.heavy_quantities(checked.inputs)
        curve = curve_of(simulation, checked.inputs["age"], self.run.shape, options, heavy)
        return curve.about(table, self.model.unit_of)

    def variance_shares(
        self,
        stands: TableLike,
        *,
        given: Given = (),
        target: PredictionTarget = "new",
        seed: int | None = None,
        quantity: str = "volume",
    ) -> pd.DataFrame:
        """Where the variance of the stands' total volume, or of a product or value, comes from.

        Each of ``stand``, ``heights`` and ``volume_equation`` is varied alone, with its parameters,
        groups and residuals. ``share`` is its variance over the sum of the three. A taper equation
        and its prices are the ``volume_equation``.
        """
        options = PredictOptions.of(target, seed)
        checked = self._read_stands(stands, given)
        predict = partial(self._prediction, stands=checked, options=options)
        return variance_shares(self._simulation(checked, options), predict, quantity)

    def suspects(self) -> pd.DataFrame:
        """The plots and trees that the rest of the data contradict.

        Returns
        -------
        DataFrame
            Indexed as the ``table`` that each row is of, with the ``equation`` and the ``plot``;
            what was ``observed``, and what the other rows ``expected``; the ``studentised``
            residual; and its ``p_value``, corrected for the number of rows.

        Examples
        --------
        >>> import bayesmens as bm
        >>> tables = [bm.datasets.load(f"slash_pine_simulated_{t}") for t in ("plots", "trees")]
        >>> bm.YieldModel().fit(*tables, sampler="gibbs", seed=1).suspects().empty
        True
        """
        if self.suspect_rows is not None:
            return joined(self.suspect_rows)
        with quiet(DataWarning):
            tables = self.reopened("Finding suspects")
            plots = read_plots(self.model, *tables)
            regressions = build_regressions(self.model, plots)
            return joined(name_suspects(self.model, tables, plots, regressions))

    def loo(self) -> pd.DataFrame:
        """Each equation's leave-one-out score beside its PRESS statistic.

        Scores are on the scale of each regression. An equation with one factor and normal errors,
        as that of height is, is left out a group at a time. ``unreliable`` counts the rows whose
        Pareto k is too high for LOO's approximation.
        """
        groups = {"posterior": self.posterior, **pointwise_groups(self._parts(), leave_out="plot")}
        return loo_table(as_datatree(groups)).assign(press=pd.Series(self.classical.press))

    def predict_checked(self, stands: Stands, options: PredictOptions) -> StandPrediction:
        """`predict`, for stands that have been read and warned of."""
        return self._prediction(self._simulation(stands, options), stands, options)

    def chain(self) -> Chain:
        """The draws of the whole system, ready to evaluate; without covariates or groups."""
        return chain_of(self.posterior, self.classical, self.run.seed)

    def without_data(self) -> Self:
        volume = self.model.volume
        model = replace(self.model, volume=volume and volume.without_data())
        classical = replace(self.classical, model=model)
        return replace(self, data={}, model=model, classical=classical, suspect_rows=None)

    def heading(self) -> list[str]:
        lines = super().heading()
        if "survival" in self.classical.fitted:
            may = "may" if self.classical.stems_may_exceed_planted else "never"
            lines.append(f"Predicted stems {may} exceed those planted, as in the data")
        return lines

    def _read_stands(self, stands: TableLike, given: Given) -> Stands:
        checked = self.classical.read_stands(stands, given)
        warn_of_misspelt_groups(self.posterior, checked.context)
        return checked

    def _labelled[P: StandPrediction](self, prediction: P, stands: Stands) -> P:
        assert stands.table is not None
        return prediction.about(stands.table, self.model.unit_of)

    def _simulation(self, stands: Stands, options: PredictOptions) -> Simulation:
        return Simulation(
            self.chain(),
            options.target,
            inputs=stands.inputs,
            effects=effects_of(self.posterior, self.classical, stands.context, options.seed),
            measured=stands.measured,
        )

    def _prediction(
        self, simulation: Simulation, stands: Stands, options: PredictOptions
    ) -> StandPrediction:
        area = stands.inputs["area"]
        classical = partial(self.classical.predict_checked, stands)
        return StandPrediction(
            rows=stands.rows,
            options=options,
            simulate=simulation,
            source=simulation,
            shape=self.run.shape,
            quantities=simulation.quantities,
            additive=tuple(
                name for name in simulation.chain.additive if name in simulation.quantities
            ),
            estimate_classically=None if self.classical.unsolved else classical,
            weights=None if pd.isna(area).all() else area,
            heavy=simulation.chain.heavy_quantities(stands.inputs),
            caveat=_caveat(simulation),
        )

    def _parts(self) -> dict[str, RegressionPosterior]:
        """Each equation's rows with its draws."""
        with quiet(DataWarning):  # given in fitting
            plots = read_plots(self.model, *self.reopened("This"))
            regressions = all_regressions(self.model, plots, build_regressions(self.model, plots))
        rows = self.posterior.assign(self._rows())
        return {
            name: RegressionPosterior.from_variables(regression, rows)
            for name, regression in regressions.items()
            if name in self.posterior
        }

    def _rows(self) -> dict[str, xr.DataArray]:
        """Each parameter as a variable of its own."""
        return {
            row: self.posterior[name].isel({f"{name}_term": k}, drop=True)
            for name, (locations, scales) in parameters_of(self.posterior).items()
            for k, row in enumerate([*locations, *scales])
        }

    def _parameters_by_equation(self) -> list[Parameters]:
        return list(parameters_of(self.posterior).values())

    def _datatree_groups(self) -> dict[str, xr.Dataset]:
        """With the likelihood that `loo` scores."""
        if not self.data:
            return {}
        return pointwise_groups(self._parts(), self.can_hold_pointwise, leave_out="plot")


def _caveat(simulation: Simulation) -> str:
    """What a total must say if its rows share no group."""
    effects = simulation.effects
    factors = {name: None for shift in effects.shifts.values() for name in shift.factors}
    if not factors:
        return INDEPENDENT_ROWS
    if any((effects.context.groups[name] != "").any() for name in factors):
        return ""
    return (
        "This total takes its rows as independent, for they are in no named group. If they are "
        f"neighbours, give the table the columns of group=: {listing(factors)}."
    )
