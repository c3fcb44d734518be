"""A fitted growth model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.errors import DataError, DataWarning, quiet, warn
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.grouping import warn_of_near_misses
from bayesmens.inference.prediction import (
    DEFAULT_CHUNK_ROWS,
    INDEPENDENT_ROWS,
    PredictionTarget,
    PredictOptions,
)
from bayesmens.inference.quantities import as_datatree, flat_draws, quantity
from bayesmens.stands.chain import Chain
from bayesmens.stands.data import Plots, read_plots
from bayesmens.stands.fit import YieldFit
from bayesmens.stands.growth.classical import GrowthClassical
from bayesmens.stands.growth.cruises import CruisedStart
from bayesmens.stands.growth.data import Visits, has_any, read_visits
from bayesmens.stands.growth.description import THINNED, GrowthDescription
from bayesmens.stands.growth.effects import FactorDraws, GroupEffects
from bayesmens.stands.growth.equations import build_equations
from bayesmens.stands.growth.likelihood import log_likelihood
from bayesmens.stands.growth.paths import processes_of
from bayesmens.stands.growth.prediction import GrowthCurve, check_thinnings, only_wanted
from bayesmens.stands.growth.requests import (
    Requests,
    Wanted,
    ages_table,
    as_one_plot,
    read_requests,
)
from bayesmens.stands.growth.simulation import GrowthSimulation, thinning_yields
from bayesmens.stands.growth.suspects import find_suspects, warn_of_suspects
from bayesmens.stands.prediction import StandPrediction
from bayesmens.stands.scores import loo_table
from bayesmens.tables.table import Array, Table, TableLike


@stored("growth_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GrowthFit(Fit):
    """The posterior of a `GrowthModel`.

    Attributes
    ----------
    structure
        The fit of the diameters, tree heights and volume, if the tables allowed one.
    fading
        For each of those, how fast a plot's departure from it fades: as age to minus this power.
    """

    model: GrowthDescription
    classical: GrowthClassical
    structure: YieldFit | None
    fading: Mapping[str, float]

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
            With a cruise, one row of what it lacks: ``age``, and perhaps ``dominant_height``.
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
        >>> plots = bm.datasets.load("simulated_growth_plots")
        >>> fit = bm.GrowthModel().fit(plots, sampler="gibbs", seed=1)
        >>> visit = {"plot": "A", "age": 3, "dominant_height": 16, "stems": 1200, "basal_area": 13}
        >>> fit.predict({"plot": "A", "age": 7}, measured=visit, seed=1).quantities
        ('dominant_height', 'stems', 'basal_area', 'volume')
        """
        options = PredictOptions.of(target, seed, client, chunk_size)
        table = self.model.table(stands, "stands")
        requests = self._requests(table, measured, trees, visit, whole_stand, options)
        return self.predict_checked(requests, options, whole_stand)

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
        """
        options = PredictOptions.of(target, seed)
        table = ages_table(self.model, ages, thinnings)
        requests = self._requests(table, visits, trees, visit, whole_stand, options, one_plot=True)
        simulation = replace(self._simulation(requests, options, whole_stand), with_mai=True)
        rows = pd.Index(requests.wanted.ages, name="age")
        return GrowthCurve(rows=rows, additive=(), **self._shown(simulation, options))

    def predict_checked(
        self, requests: Requests, options: PredictOptions, whole_stand: bool = False
    ) -> StandPrediction:
        """`predict`, for rows that have been read and warned of."""
        simulation, area = self._simulation(requests, options, whole_stand), requests.wanted.area
        additive = (*THINNED, *simulation.chain.yields, *thinning_yields(simulation.chain))
        is_exact = all(np.ndim(v) == 0 for v in _first_state(simulation.requests).values())
        classical = partial(self.classical.predict_checked, simulation.requests)
        return StandPrediction(
            rows=requests.wanted.rows,
            additive=tuple(name for name in additive if name in simulation.quantities),
            estimate_classically=classical if is_exact else None,
            weights=area if has_any(area) else None,
            caveat="" if self.classical.design.factors else INDEPENDENT_ROWS,
            **self._shown(simulation, options),
        )

    def from_first_visits(
        self, table: Table, plots: Plots, first: Array, later: Array, seed: int
    ) -> StandPrediction:
        """The ``later`` rows of a table of visits, projected from the ``first`` ones."""
        wanted = Wanted.of(self.model, table.subset(later))
        wanted = replace(wanted, area=wanted.area * np.nan)
        design = self.classical.design
        requests, _ = read_requests(design, wanted, table.subset(first), plots.subset(first))
        return self.predict_checked(requests, PredictOptions.of("new", seed))

    def suspects(self) -> pd.DataFrame:
        """The fitted visits that look like a gross error or an unrecorded thinning.

        Returns
        -------
        DataFrame
            Indexed as the plots are: the ``quantity``, its value at the visit ``before``, and what
            was ``observed`` and ``expected``.
        """
        return self.suspects_among(self.fitted_visits("suspects()")).drop(columns="position")

    def suspects_among(self, visits: Visits) -> pd.DataFrame:
        """`suspects` of any visits, with each one's ``position`` in its table."""
        medians = {
            name: {key: float(np.median(draws)) for key, draws in self.draws_of(name).items()}
            for name in self.classical.design.equations
        }
        return find_suspects(self.classical.design, medians, visits)

    def loo(self) -> pd.DataFrame:
        """Each growth equation's leave-one-out score, a plot at a time, given its groups' effects.

        Sizes are scored as logarithms. ``unreliable`` counts the plots whose Pareto k is too high.
        """
        groups = {"posterior": self.posterior, "log_likelihood": self._log_likelihood()}
        return loo_table(as_datatree(groups))

    def draws_of(self, equation: str) -> dict[str, Array]:
        """The draws of one growth equation's parameters, by their plain names."""
        return {
            str(row).removeprefix(f"{equation}[").removesuffix("]"): flat_draws(values)
            for row, values in self.posterior.data_vars.items()
            if str(row).startswith(f"{equation}[") and not values.attrs.get("hidden")
        }

    def fitted_visits(self, purpose: str) -> Visits:
        """The visits that were fitted."""
        return read_visits(*self.fitted_plots(purpose))

    def fitted_plots(self, purpose: str) -> tuple[Table, Plots]:
        """The fitted table of plots, and what was read from it and from the trees."""
        table, *trees = self.reopened(purpose)
        with quiet(DataWarning):  # given in fitting
            return table, read_plots(self.model.structure, table, *trees)

    def without_data(self) -> Self:
        volume = self.model.volume
        model = replace(self.model, volume=volume and volume.without_data())
        structure = self.structure and self.structure.without_data()
        classical = replace(
            self.classical, model=model, structure=structure.classical if structure else None
        )
        return replace(self, data={}, model=model, classical=classical, structure=structure)

    def _requests(
        self,
        stands: Table,
        measured: TableLike | Fit | None,
        trees: TableLike | None,
        visit: TableLike | None,
        whole_stand: bool,
        options: PredictOptions,
        one_plot: bool = False,
    ) -> Requests:
        model, design, cruise = self.model, self.classical.design, None
        if visit is not None and not isinstance(measured, Fit):
            raise DataError("visit= goes with a cruise's fit. Give a table of visits as measured=.")
        if trees is not None and (measured is None or isinstance(measured, Fit)):
            raise DataError("trees= needs the table of the visits at which they were measured.")
        if measured is None:
            table, plots = self.fitted_plots("A projection without measured=")
        else:
            if isinstance(measured, Fit):
                samples = self.run.chains * self.run.draws
                cruise = CruisedStart.of(model, measured, visit, samples, options.seed)
                table = cruise.table
            else:
                table = model.table(measured, "measured")
            if trees is None and (one_plot or len(table) == 1):
                table = as_one_plot(model, table)
            lists = [] if trees is None else [model.table(trees, "trees")]
            plots = self._without_unused_volume(read_plots(model.structure, table, *lists))
        first, *others = dict.fromkeys(plots.labels)
        if one_plot and others:
            raise DataError(f"A curve is of one plot, and these visits are to {len(others) + 1}.")
        wanted = Wanted.of(model, stands, None if others else first)
        if cruise and len(set(wanted.labels)) == 1:  # the cruise is of whatever stand is named
            plots = replace(plots, labels=wanted.labels[:1])
        need_groups = not (whole_stand or cruise)
        requests, starts = read_requests(design, wanted, table, plots, need_groups=need_groups)
        consequence = "The projection starts from them as they are."
        warn_of_suspects(self.suspects_among(starts), starts, consequence)
        return cruise.applied_to(requests) if cruise else requests

    def _without_unused_volume(self, plots: Plots) -> Plots:
        if not has_any(plots.stand["volume"]) or self._chain().tree_yields is None:
            return plots
        warn("The measured volume is not used: this fit takes volume from the diameters.")
        return replace(plots, stand={**plots.stand, "volume": plots.stand["volume"] * np.nan})

    def _simulation(
        self, requests: Requests, options: PredictOptions, whole_stand: bool
    ) -> GrowthSimulation:
        design = self.classical.design
        if whole_stand and not design.factors:
            raise DataError(
                "whole_stand=True leaves out the scatter between a stand's plots, and this fit "
                "cannot tell that from the scatter between stands. Fit with group='stand'."
            )
        if whole_stand and options.target != "new":
            raise DataError("whole_stand=True is of one stand, so its target is 'new'.")
        processes = processes_of(design, {name: self.draws_of(name) for name in requests.equations})
        effects = GroupEffects({name: self._factors(name) for name in processes}, options.seed)
        for factor in design.factors:
            labels = np.array(
                [plot.groups[factor.name] for plot in requests.plots.values()], object
            )
            warn_of_near_misses(labels, self.posterior[factor.name].to_numpy())
        simulation = GrowthSimulation(
            self._chain(),
            "mean" if whole_stand else options.target,
            requests=requests,
            processes=processes,
            effects=effects.informed_by(requests.plots.values(), processes),
            fading=self.fading,
            seed=options.seed,
            whole_stand=whole_stand,
        )
        check_thinnings(simulation)
        return only_wanted(simulation)

    def _shown(self, simulation: GrowthSimulation, options: PredictOptions) -> dict[str, Any]:
        """The fields that predictions and curves share."""
        is_heavy = bool(simulation.chain.heavy)
        return {
            "options": options,
            "simulate": simulation,
            "source": simulation,
            "shape": self.run.shape,
            "quantities": simulation.quantities,
            "heavy": {q: is_heavy for q in simulation.quantities if q not in simulation.processes},
        }

    def _chain(self) -> Chain:
        if self.structure is None:
            samples = self.run.chains * self.run.draws
            return Chain.bare(samples, self.model.min_dbh, self.model.units)
        return self.structure.chain()

    def _factors(self, equation: str) -> dict[str, FactorDraws]:
        found = {}
        for factor in self.classical.design.factors:
            effects = self.posterior[f"{equation}[{factor.name}_effect]"]
            by_label = dict(
                zip(effects[factor.name].to_numpy(), flat_draws(effects).T, strict=True)
            )
            sd = flat_draws(self.posterior[f"{equation}[{factor.name}_sd]"])
            found[factor.name] = FactorDraws(sd, by_label)
        return found

    def _log_likelihood(self) -> xr.Dataset:
        variables = {}
        equations = build_equations(self.classical.design, self.fitted_visits("LOO"))
        for name, equation in equations.items():
            draws = self.draws_of(name)
            values = np.column_stack([draws[parameter] for parameter in equation.priors])
            own = [v for f in self._factors(name).values() for v in f.by_label.values()]
            effects = np.reshape(own, (-1, len(values))).T
            scores = [
                log_likelihood(equation, point, equation.offsets(effect))
                for point, effect in zip(values, effects, strict=True)
            ]
            coords = {f"{name}_plot": range(len(equation.members))}
            variables[name] = quantity(np.reshape(scores, (*self.run.shape, -1)), coords)
        return xr.Dataset(variables)

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if not self.data:
            return {}
        visits, names = self.fitted_visits("ArviZ"), self.classical.design.equations
        groups = {"observed_data": xr.Dataset({n: ("visit_row", visits.values[n]) for n in names})}
        if self.can_hold_pointwise(len(names) * len(set(visits.labels))):
            groups["log_likelihood"] = self._log_likelihood()
        return groups

    def heading(self) -> list[str]:
        typical = self.classical.design.typical
        words = ", ".join(f"{name} {value:.4g}" for name, value in typical.items())
        lines = [*super().heading(), f"Terms are measured from the typical visit: {words}"]
        if "stems" in typical:
            may = "may" if "stems[gain]" in self.posterior else "never"
            lines.append(f"Projected stems {may} rise, as in the data")
        return lines


def _first_state(requests: Requests) -> Mapping[str, Any]:
    return next(iter(requests.plots.values())).visits[0].state
