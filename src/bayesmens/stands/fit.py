"""A fitted yield model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.equations.curves import Curves
from bayesmens.errors import DataError, check_choice
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.linear import Regression, RegressionDraws, sample_regressions
from bayesmens.inference.linear.influence import prior_influence, warn_of_conflict
from bayesmens.inference.prediction import DEFAULT_CHUNK_ROWS, TARGETS, prediction_rows
from bayesmens.inference.quantities import flat_draws, quantity
from bayesmens.inference.run import Run, chosen_seed
from bayesmens.stands.chain import Chain, Equation
from bayesmens.stands.checks import warn_of_fallback, warn_of_volume_equation
from bayesmens.stands.classical import YieldClassical, fit_classical
from bayesmens.stands.curve import YieldCurve, yield_curve
from bayesmens.stands.inputs import read_stands
from bayesmens.stands.plots import Plots
from bayesmens.stands.prediction import StandPrediction
from bayesmens.stands.scores import loo_table, pointwise_groups
from bayesmens.stands.simulation import ADDITIVE, Simulation
from bayesmens.stands.sources import held_still, variance_shares
from bayesmens.stands.system import Variables, all_regressions, build_regressions
from bayesmens.tables.table import Table, TableLike

if TYPE_CHECKING:
    from bayesmens.stands.model import YieldModel


@stored("yield_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class YieldFit(Fit):
    """The posterior of a `YieldModel`."""

    model: "YieldModel"
    classical: YieldClassical

    def predict(
        self,
        stands: TableLike,
        *,
        target: str = "new",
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
        """
        inputs, rows = self._read_stands(stands, target)
        chain = self._chain()
        warn_of_volume_equation(
            held_still(chain.take(np.arange(1)), chain), self.classical, inputs, rows
        )
        if target == "new":
            warn_of_fallback(chain, inputs, rows)
        return self._predict(
            inputs, rows, target, chosen_seed(seed), _client=client, _chunk_size=chunk_size
        )

    def curve(
        self, stand: TableLike, ages: ArrayLike, *, target: str = "new", seed: int | None = None
    ) -> YieldCurve:
        """One stand's yield over age.

        Parameters
        ----------
        stand
            One row: ``site_index``, or ``dominant_height`` with its ``age``; and ``planted``, or
            ``stems`` with its ``age``. The curve passes through what was measured. Without that
            age, or a survival equation, ``stems`` are the same at every age.
        """
        table = Table(stand, "stand", self.model.columns)
        return yield_curve(
            self._chain(), self.classical, table, ages, target, self.run.shape, chosen_seed(seed)
        )

    def variance_shares(
        self, stands: TableLike, *, target: str = "new", seed: int | None = None
    ) -> pd.DataFrame:
        """Where the variance of the stands' total volume comes from.

        Each of ``stand``, ``heights`` and ``volume_equation`` is varied alone, with its parameters
        and its residuals. ``share`` is its variance over the sum of the three.
        """
        inputs, rows = self._read_stands(stands, target)
        return variance_shares(
            self._chain(),
            inputs,
            partial(self._prediction, rows=rows, seed=chosen_seed(seed)),
            target,
        )

    def loo(self) -> pd.DataFrame:
        """Each equation's leave-one-out score beside its PRESS statistic.

        Scores are on the scale of each regression. Heights are left out a plot at a time.
        ``unreliable`` counts the rows whose Pareto k is too high for LOO's approximation.
        """
        self._stored_table("plots", "LOO")
        groups = {"posterior": self.posterior, **pointwise_groups(self, any_size=True)}
        return loo_table(xr.DataTree.from_dict(groups)).assign(
            press=pd.Series(self.classical.press)
        )

    def _read_stands(self, stands: TableLike, target: str) -> tuple[Variables, pd.Index]:
        check_choice("target", target, TARGETS)
        table = Table(stands, "stands", self.model.columns)
        return read_stands(self.classical, table), prediction_rows(table.index)

    def _predict(
        self, inputs: Variables, rows: pd.Index, target: str, seed: int, **options: Any
    ) -> StandPrediction:
        return self._prediction(Simulation(self._chain(), inputs, target), rows, seed, **options)

    def _prediction(
        self, simulation: Simulation, rows: pd.Index, seed: int, **options: Any
    ) -> StandPrediction:
        area = simulation.inputs["area"]
        return StandPrediction(
            rows=rows,
            target=simulation.target,
            seed=seed,
            _simulate=simulation,
            _source=simulation,
            _shape=self.run.shape,
            _quantities=simulation.quantities,
            _additive=tuple(name for name in ADDITIVE if name in simulation.quantities),
            _classical=partial(self.classical._predict, simulation.inputs, rows),
            _weights=None if np.isnan(area).all() else area,
            **options,
        )

    def _chain(self) -> Chain:
        draws = {
            str(name): flat_draws(values).T for name, values in self.posterior.data_vars.items()
        }
        count, equations = self.run.chains * self.run.draws, {}
        for name, fit in self.classical.equations.items():
            size = len(fit.terms)
            equations[name] = Equation(fit.terms, draws[name][:size], draws[name][size])
        volume = None
        if self.model.volume is not None:
            volume = self.model.volume._curves(self.model.units).resized(count)
            # A pooled equation is applied as to a group that it has not seen.
            volume = replace(volume, coefficients=volume.group_coefficients("", self.run.seed))
        elif "volume" in draws:
            volume = Curves(
                form=self.model._own_volume_model._form,
                power=0.0,
                coefficients=draws["volume"][:-1],
                sigma=draws["volume"][-1],
            )
        plot_sd = draws["height"][-1] if "height" in draws else np.zeros(count)
        return replace(self.classical._chain(), equations=equations, plot_sd=plot_sd, volume=volume)

    def _without_data(self) -> Self:
        volume = self.model.volume
        model = replace(self.model, volume=volume and volume._without_data())
        return replace(self, data={}, model=model, classical=replace(self.classical, model=model))

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        return pointwise_groups(self) if self.data else {}

    def _heading(self) -> list[str]:
        lines = super()._heading()
        if "survival" in self.classical.equations:
            may = "may" if self.classical.stems_may_exceed_planted else "never"
            lines.append(f"Predicted stems {may} exceed those planted, as in the data")
        return lines


def fit_likelihood(
    model: "YieldModel", run: Run, plots: Plots, data: Mapping[str, pd.DataFrame]
) -> YieldFit:
    """Sample every equation. Their errors are independent, so their posteriors are too."""
    system = build_regressions(model, plots)
    regressions = all_regressions(model, plots, system)
    for name in model.priors:
        if name.partition("[")[0] not in regressions:
            raise DataError(
                f"There is a prior on {name}, but these tables cannot fit that equation."
            )
    classical = fit_classical(model, plots, system)
    # Its own streams: a volume equation fitted with the same seed must stay independent of these.
    results, statistics = sample_regressions(list(regressions.values()), run.part("stands"))
    variables = {}
    for (name, regression), draws in zip(regressions.items(), results, strict=True):
        warn_of_conflict(prior_influence(regression, draws, name + "[{}]"), model.priors)
        variables[name] = equation_draws(name, regression, draws)
    return YieldFit(
        model=model,
        run=run,
        posterior=xr.Dataset(variables),
        classical=classical,
        sample_stats=statistics,
        data=data,
    )


def equation_draws(name: str, regression: Regression, draws: RegressionDraws) -> xr.DataArray:
    """One equation's coefficients, then its sigma, then its plot SD if it has one."""
    parts, labels = [draws.coefficients, draws.sigma[..., None]], [*regression.terms, "sigma"]
    if draws.group_sds is not None:
        parts, labels = [*parts, draws.group_sds], [*labels, "plot_sd"]
    heavy = regression.least_squares.df <= 2 and regression.sigma_prior is None
    return quantity(np.concatenate(parts, axis=-1), {f"{name}_term": labels}, heavy=heavy)
