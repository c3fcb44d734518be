"""A fitted yield model."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.equations.curves import Curves
from bayesmens.errors import DataWarning, quiet
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.linear.posterior import RegressionPosterior, pointwise_groups
from bayesmens.inference.prediction import (
    DEFAULT_CHUNK_ROWS,
    PredictionTarget,
    PredictOptions,
    prediction_rows,
)
from bayesmens.inference.priors import location_prior, scale_prior
from bayesmens.inference.quantities import as_datatree, flat_draws
from bayesmens.inference.tails import is_heavy, tail_df
from bayesmens.stands.chain import Chain
from bayesmens.stands.checks import warn_of_fallback, warn_of_volume_equation
from bayesmens.stands.classical import YieldClassical
from bayesmens.stands.curve import YieldCurve, yield_curve
from bayesmens.stands.data import read_plots
from bayesmens.stands.description import YieldDescription
from bayesmens.stands.equation import Equation
from bayesmens.stands.prediction import StandPrediction
from bayesmens.stands.scores import loo_table
from bayesmens.stands.simulation import ADDITIVE, Simulation
from bayesmens.stands.sources import held_still, variance_shares
from bayesmens.stands.system import all_regressions, build_regressions
from bayesmens.stands.terms import Variables
from bayesmens.tables.table import TableLike


@stored("yield_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class YieldFit(Fit):
    """The posterior of a `YieldModel`."""

    model: YieldDescription
    classical: YieldClassical

    def predict(
        self,
        stands: TableLike,
        *,
        target: PredictionTarget = "new",
        seed: int | None = None,
        client: Any = None,
        chunk_size: int = DEFAULT_CHUNK_ROWS,
    ) -> StandPrediction:
        """Predict each stand in a table, as far as the fitted equations reach.

        Parameters
        ----------
        stands
            ``age``; ``dominant_height`` or ``site_index``; ``stems`` or ``planted``; and for
            totals, ``area``.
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
        inputs, rows = self._read_stands(stands)
        chain = self.chain()
        typical = held_still(chain.take(np.arange(1)), chain)
        warn_of_volume_equation(typical, self.classical.volume, inputs, rows)
        if target == "new":
            warn_of_fallback(chain, inputs, rows)
        return self.predict_checked(inputs, rows, options)

    def curve(
        self,
        stand: TableLike,
        ages: ArrayLike,
        *,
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
        """
        options = PredictOptions.of(target, seed)
        table = self.model.table(stand, "stand")
        return yield_curve(self.chain(), self.classical, table, ages, self.run.shape, options)

    def variance_shares(
        self, stands: TableLike, *, target: PredictionTarget = "new", seed: int | None = None
    ) -> pd.DataFrame:
        """Where the variance of the stands' total volume comes from.

        Each of ``stand``, ``heights`` and ``volume_equation`` is varied alone, with its parameters
        and its residuals. ``share`` is its variance over the sum of the three.
        """
        options = PredictOptions.of(target, seed)
        inputs, rows = self._read_stands(stands)
        predict = partial(self._prediction, rows=rows, options=options)
        return variance_shares(self.chain(), inputs, predict, target)

    def loo(self) -> pd.DataFrame:
        """Each equation's leave-one-out score beside its PRESS statistic.

        Scores are on the scale of each regression. Heights are left out a plot at a time.
        ``unreliable`` counts the rows whose Pareto k is too high for LOO's approximation.
        """
        groups = {"posterior": self.posterior, **pointwise_groups(self._parts(), group_word="plot")}
        return loo_table(as_datatree(groups)).assign(press=pd.Series(self.classical.press))

    def _read_stands(self, stands: TableLike) -> tuple[Variables, pd.Index]:
        table = self.model.table(stands, "stands")
        return self.classical.read_stands(table), prediction_rows(table.index)

    def _parts(self) -> dict[str, RegressionPosterior]:
        """Each equation's rows with its draws."""
        with quiet(DataWarning):  # given in fitting
            plots = read_plots(self.model, *self.reopened("LOO"))
            regressions = all_regressions(self.model, plots, build_regressions(self.model, plots))
        return {
            name: RegressionPosterior.from_columns(regression, self.posterior[name].to_numpy())
            for name, regression in regressions.items()
            if name in self.posterior
        }

    def predict_checked(
        self, inputs: Variables, rows: pd.Index, options: PredictOptions
    ) -> StandPrediction:
        """`predict`, for stands that have been read and warned of."""
        simulation = Simulation(self.chain(), options.target, inputs=inputs)
        return self._prediction(simulation, rows, options)

    def _prediction(
        self, simulation: Simulation, rows: pd.Index, options: PredictOptions
    ) -> StandPrediction:
        area = simulation.inputs["area"]
        return StandPrediction(
            rows=rows,
            options=options,
            simulate=simulation,
            source=simulation,
            shape=self.run.shape,
            quantities=simulation.quantities,
            additive=tuple(name for name in ADDITIVE if name in simulation.quantities),
            estimate_classically=partial(self.classical.predict_checked, simulation.inputs, rows),
            weights=None if np.isnan(area).all() else area,
            heavy=simulation.chain.heavy_quantities(simulation.inputs),
        )

    def _heavy_equations(self) -> frozenset[str]:
        """Those with too few rows for the exponential of their t to have a usable SD."""
        model, classical = self.model, self.classical
        fits = dict(classical.equations)
        if model.volume is None and classical.volume is not None:
            fits["volume"] = classical.volume.least_squares
        heavy = set()
        for name, fit in fits.items():
            priors = [location_prior(model.priors, f"{name}[{term}]") for term in fit.terms]
            df = tail_df(fit.df, scale_prior(model.priors, f"{name}[sigma]"), priors)
            if is_heavy(df, "exponential"):
                heavy.add(name)
        if model.volume is not None and model.volume.has_heavy_predictions():
            heavy.add("volume")
        return frozenset(heavy)

    def chain(self) -> Chain:
        """The draws of the whole system, ready to evaluate."""
        draws = {
            str(name): flat_draws(values).T for name, values in self.posterior.data_vars.items()
        }
        count = self.run.chains * self.run.draws
        equations = {}
        for name, fit in self.classical.equations.items():
            size = len(fit.terms)
            equations[name] = Equation(fit.terms, draws[name][:size], draws[name][size])
        volume = None
        if self.model.volume is not None:
            volume = self.model.volume.curves(self.model.units).resized(count)
            # A pooled equation is applied as to a group that it has not seen.
            volume = replace(volume, coefficients=volume.group_coefficients("", self.run.seed))
        elif "volume" in draws:
            volume = Curves(
                form=self.model.own_volume_model.equation_form,
                power=0.0,
                coefficients=draws["volume"][:-1],
                sigma=draws["volume"][-1],
            )
        plot_sd = draws["height"][-1] if "height" in draws else np.zeros(count)
        return replace(
            self.classical.chain(),
            equations=equations,
            plot_sd=plot_sd,
            volume=volume,
            heavy=self._heavy_equations(),
        )

    def without_data(self) -> Self:
        volume = self.model.volume
        model = replace(self.model, volume=volume and volume.without_data())
        return replace(self, data={}, model=model, classical=replace(self.classical, model=model))

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if not self.data:
            return {}
        return pointwise_groups(self._parts(), self.can_hold_pointwise, "plot")

    def heading(self) -> list[str]:
        lines = super().heading()
        if "survival" in self.classical.equations:
            may = "may" if self.classical.stems_may_exceed_planted else "never"
            lines.append(f"Predicted stems {may} exceed those planted, as in the data")
        return lines
