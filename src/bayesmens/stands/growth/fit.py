"""A fitted growth model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.errors import DataError, DataWarning, quiet
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.linear.fit import RegressionsFit
from bayesmens.inference.linear.posterior import RegressionPosterior, pointwise_groups
from bayesmens.inference.prediction import (
    DEFAULT_CHUNK_ROWS,
    PredictionTarget,
    PredictOptions,
)
from bayesmens.inference.priors import Parameters
from bayesmens.inference.quantities import as_datatree
from bayesmens.stands.growth.classical import GrowthClassical
from bayesmens.stands.growth.description import GrowthDescription
from bayesmens.stands.growth.posterior import EquationPosterior
from bayesmens.stands.growth.prediction import GrowthCurve
from bayesmens.stands.growth.projector import Projector
from bayesmens.stands.growth.requests import (
    Requests,
    ages_table,
    names_plots,
)
from bayesmens.stands.growth.starts import Start
from bayesmens.stands.growth.suspects import find_suspects, warn_of_suspects
from bayesmens.stands.growth.system import GrowthSystem
from bayesmens.stands.prediction import StandPrediction
from bayesmens.stands.scores import loo_table
from bayesmens.tables.table import Array, Table, TableLike


@stored("growth_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GrowthFit(RegressionsFit):
    """The posterior of a `GrowthModel`."""

    model: GrowthDescription
    classical: GrowthClassical
    suspect_rows: pd.DataFrame | None = None  # `data` lacks the table's own index

    def predict(
        self,
        stands: TableLike,
        measured: TableLike | Fit | None = None,
        *,
        trees: TableLike | None = None,
        visit: TableLike | None = None,
        whole_stand: bool = False,
        target: PredictionTarget = "new",
        seed: int | None = None,
        client: Any = None,
        chunk_size: int = DEFAULT_CHUNK_ROWS,
    ) -> StandPrediction:
        """Project measured plots to later ages.

        Parameters
        ----------
        stands
            ``plot`` and the ``age`` wanted; for totals, ``area``; and ``removed_stems`` with
            ``removed_basal_area`` for a thinning just after that age. A plot's rows share a path.
        measured
            A row for each earlier visit, with the columns of the fitted plots; by default, those
            plots. Or the fit of a `Cruise`, whose uncertainty is carried forwards.
        trees
            The tree lists of the ``measured`` visits.
        visit
            With a cruise, one row of what it lacks: ``age``, and the fit's ``dominant_height``.
        whole_stand
            Take the measurements as a whole stand's, and leave out the scatter between its plots.
            This needs a fit with ``group=``.
        target
            "new" for what one plot will show; "mean" or "median" for all plots measured alike.
        client, chunk_size
            A ``distributed.Client`` to work on, and the rows in each task. Neither changes results.

        Returns
        -------
        StandPrediction
            Draws of each row's variables, with totals and stand tables. Where there is a thinning
            there are also ``removed_volume``, and ``total_volume``, which adds earlier removals.

        Examples
        --------
        >>> import bayesmens as bm
        >>> plots = bm.datasets.load("simulated_growth_plots")[["plot", "age", "dominant_height"]]
        >>> fit = bm.GrowthModel().fit(plots, sampler="gibbs", seed=1)
        >>> visit = {"plot": "A", "age": 3, "dominant_height": 16}
        >>> fit.predict({"plot": "A", "age": 7}, measured=visit, seed=1).quantities
        ('dominant_height',)
        """
        options = PredictOptions.of(target, seed, client, chunk_size)
        table = self.model.new_rows(stands, "stands")
        if measured is None and not names_plots(self.model, table):
            raise DataError(
                "The stands table names no fitted plot. For another plot, give it the age that is "
                "wanted, and give the plot's earlier visits as measured=."
            )
        requests = self._requests(table, self._start(measured, trees, visit, options.seed))
        prediction = self._projector.prediction(requests, options, whole_stand)
        return prediction.about(table, self.model.unit_of)

    def curve(
        self,
        visits: TableLike | Fit,
        ages: ArrayLike,
        *,
        thinnings: TableLike | None = None,
        trees: TableLike | None = None,
        visit: TableLike | None = None,
        whole_stand: bool = False,
        target: PredictionTarget = "new",
        seed: int | None = None,
    ) -> GrowthCurve:
        """One measured plot's paths over age.

        Parameters
        ----------
        visits
            The plot's visits, or a cruise, as `predict` takes them in ``measured``.
        ages
            From the first visit on.
        thinnings
            ``age``, ``removed_stems`` and ``removed_basal_area``. Their ages join the curve's.
        trees, visit, whole_stand, target
            As in `predict`.

        Returns
        -------
        GrowthCurve
            A prediction by age, with ``increment`` and the ``peak`` of mean annual increment.

        Examples
        --------
        >>> import bayesmens as bm
        >>> plots = bm.datasets.load("simulated_growth_plots")[["plot", "age", "dominant_height"]]
        >>> fit = bm.GrowthModel().fit(plots, sampler="gibbs", seed=1)
        >>> growth = fit.curve({"age": 3, "dominant_height": 16}, [3, 5, 7], seed=1).increment(3, 7)
        """
        options = PredictOptions.of(target, seed)
        table = ages_table(self.model, ages, thinnings)
        start = self._start(visits, trees, visit, options.seed)
        requests = self._requests(table, start, one_plot=True)
        curve = self._projector.curve(requests, options, whole_stand)
        return curve.about(table, self.model.unit_of)

    def from_first_visits(
        self, start: Start, first: Array, later: Array, seed: int
    ) -> StandPrediction:
        """The ``later`` rows of a table of visits, projected from the ``first`` ones."""
        earlier = Start(self.model, start.table.subset(first), start.plots.subset(first))
        requests, _ = earlier.requests(self.classical.design, start.table.subset(later))
        return self._projector.prediction(requests, PredictOptions.of("new", seed))

    def suspects(self) -> pd.DataFrame:
        """The fitted visits that look like a gross error or an unrecorded thinning.

        Returns
        -------
        DataFrame
            Indexed as the plots are: the ``quantity``, its value at the visit ``before``, what was
            ``observed`` and ``expected``, and what that ``looks_like``.

        Examples
        --------
        >>> import bayesmens as bm
        >>> plots = bm.datasets.load("simulated_growth_plots")[["plot", "age", "stems"]]
        >>> bm.GrowthModel().fit(plots, sampler="gibbs", seed=1).suspects().empty
        True
        """
        if self.suspect_rows is not None:
            return self.suspect_rows.copy()
        found = find_suspects(self.classical.design, self.posterior, self._system.visits)
        return found.drop(columns="position")

    def loo(self) -> pd.DataFrame:
        """Each equation's leave-one-out score.

        The growth equations leave out a whole plot at a time, given its groups' effects.
        ``unreliable`` counts the plots or rows whose Pareto k is too high for LOO's approximation.
        """
        self._with_likelihood("LOO")
        by_plot = {part.equation.name: part.plot_log_likelihood() for part in self._equations()}
        scores = pointwise_groups(self._parts(), leave_out="plot")["log_likelihood"].assign(by_plot)
        return loo_table(as_datatree({"posterior": self.posterior, "log_likelihood": scores}))

    def without_data(self) -> Self:
        volume, structure = self.model.volume, self.classical.structure
        model = replace(self.model, volume=volume and volume.without_data())
        structure = structure and replace(structure, model=model.structure)
        classical = replace(self.classical, model=model, structure=structure)
        return replace(self, data={}, model=model, classical=classical, suspect_rows=None)

    def heading(self) -> list[str]:
        typical = self.classical.design.typical
        words = ", ".join(f"{name} {value:.4g}" for name, value in typical.items())
        lines = [*super().heading(), f"Terms are measured from the typical visit: {words}"]
        if "stems" in typical:
            may = "may" if "stems[gain]" in self.posterior else "never"
            lines.append(f"Projected stems {may} rise, as in the data")
        return lines

    @property
    def _projector(self) -> Projector:
        return Projector(self.classical, self.posterior, self.run)

    def _start(
        self,
        measured: TableLike | Fit | None,
        trees: TableLike | None,
        visit: TableLike | None,
        seed: int,
    ) -> Start:
        if visit is not None and not isinstance(measured, Fit):
            raise DataError("visit= goes with a cruise's fit. Give a table of visits as measured=.")
        if trees is not None and (measured is None or isinstance(measured, Fit)):
            raise DataError("trees= needs the table of the visits at which they were measured.")
        if measured is None:
            return Start.fitted(self.model, *self.reopened("A projection without measured="))
        if isinstance(measured, Fit):
            start = Start.cruised(self.model, measured, visit, self.run.samples, seed)
        else:
            start = Start.measured(self.model, measured, trees)
        return start.without_volume() if self._projector.chain.tree_yields else start

    def _requests(self, stands: Table, start: Start, *, one_plot: bool = False) -> Requests:
        design = self.classical.design
        requests, visits = start.requests(design, stands, one_plot=one_plot)
        consequence = "The projection starts from them as they are."
        warn_of_suspects(find_suspects(design, self.posterior, visits), visits, consequence)
        return requests

    @property
    def _system(self) -> GrowthSystem:
        start = Start.fitted(self.model, *self.reopened("This"))
        with quiet(DataWarning):  # given in fitting
            return GrowthSystem.of(self.model, start.table, start.plots)

    def _equations(self) -> list[EquationPosterior]:
        return [EquationPosterior(one, self.posterior) for one in self._system.equations.values()]

    def _parts(self) -> dict[str, RegressionPosterior]:
        """The regressions of the diameters, tree heights and volume."""
        return {
            f"log_{name}": RegressionPosterior.from_columns(one, self.posterior[name].to_numpy())
            for name, one in self._system.all_regressions().items()
        }

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if not self.data:
            return {}
        groups, parts = super()._arviz_groups(), self._equations()
        is_held = self.can_hold_pointwise(sum(len(part.equation.pairs.after) for part in parts))
        observed = _merged(part.observed() for part in parts)
        scores = _merged(part.log_likelihood() for part in parts if is_held)
        found = {"observed_data": xr.Dataset(observed).assign(groups["observed_data"])}
        if is_held:
            found["log_likelihood"] = xr.Dataset(scores).assign(groups["log_likelihood"])
        return found

    def _free_variables(self) -> Mapping[str, xr.DataArray]:
        own = (dict(part.free_variables()) for part in self._equations())
        return _merged([*own, super()._free_variables()])

    def _replicates(self, rng: np.random.Generator) -> Mapping[str, xr.DataArray]:
        own = [part.replicates(rng) for part in self._equations()]
        return _merged([*own, super()._replicates(rng)])

    def _log_prior(self) -> Mapping[str, xr.DataArray]:
        return _merged([*(part.log_prior() for part in self._equations()), super()._log_prior()])

    def _parameters_by_equation(self) -> list[Parameters]:
        own = [equation.portable_parameters for equation in self._system.equations.values()]
        return [*own, *super()._parameters_by_equation()]


def _merged(parts: Iterable[Mapping[str, xr.DataArray]]) -> dict[str, xr.DataArray]:
    return {name: values for part in parts for name, values in part.items()}
