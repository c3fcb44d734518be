"""From a posterior and checked requests to a prediction or a curve."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.grouping import warn_of_near_misses
from bayesmens.inference.prediction import INDEPENDENT_ROWS, PredictOptions
from bayesmens.inference.quantities import flat_draws
from bayesmens.inference.run import Run
from bayesmens.stands.chain import Chain
from bayesmens.stands.draws import chain_of
from bayesmens.stands.growth.classical import GrowthClassical
from bayesmens.stands.growth.data import has_any
from bayesmens.stands.growth.description import THINNED
from bayesmens.stands.growth.effects import FactorDraws, ProjectedEffects, seeded_effect
from bayesmens.stands.growth.paths import processes_of
from bayesmens.stands.growth.posterior import draws_of, factor_dim, group_effects
from bayesmens.stands.growth.prediction import GrowthCurve, check_thinnings, only_wanted
from bayesmens.stands.growth.requests import Requests
from bayesmens.stands.growth.simulation import GrowthSimulation
from bayesmens.stands.prediction import StandPrediction

_IN_NO_GROUP = (
    "This total takes its plots as independent, for they are in no named group. If they are "
    "neighbours, give the table the columns of group=."
)


@dataclass(frozen=True, eq=False)
class Projector:
    """What a projection needs of a fit."""

    classical: GrowthClassical
    posterior: xr.Dataset
    run: Run

    @cached_property
    def chain(self) -> Chain:
        """The draws of the diameters, tree heights and volume."""
        model, structure = self.classical.model, self.classical.structure
        if structure is None:
            return Chain.bare(self.run.samples, model.min_dbh, model.units)
        names = [name for name in (*structure.fitted, "volume") if name in self.posterior]
        return chain_of(self.posterior[names], structure, self.run.seed)

    def prediction(
        self, requests: Requests, options: PredictOptions, whole_stand: bool = False
    ) -> StandPrediction:
        simulation = self._simulation(requests, options, whole_stand)
        area = requests.wanted.area
        additive = (*THINNED, *self.chain.yields, *simulation.thinning_yields)
        classical = partial(self.classical.predict_checked, simulation.requests)
        structure = self.classical.structure
        has_classical = not requests.is_uncertain and not (structure and structure.unsolved)
        return StandPrediction(
            rows=requests.wanted.rows,
            additive=tuple(name for name in additive if name in simulation.quantities),
            estimate_classically=classical if has_classical else None,
            weights=area if has_any(area) else None,
            caveat=self._caveat(requests),
            **self._shown(simulation, options),
        )

    def curve(self, requests: Requests, options: PredictOptions, whole_stand: bool) -> GrowthCurve:
        simulation = replace(self._simulation(requests, options, whole_stand), with_mai=True)
        rows = pd.Index(requests.wanted.ages, name="age")
        return GrowthCurve(rows=rows, additive=(), **self._shown(simulation, options))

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
        draws = {name: draws_of(self.posterior, name) for name in requests.equations}
        processes = processes_of(design, draws)
        plots = requests.plots.values()
        factors = {name: self._factors(name) for name in processes}
        effects = ProjectedEffects(factors, partial(seeded_effect, options.seed))
        for factor in design.factors:
            labels = np.array([plot.groups[factor.name] for plot in plots], object)
            warn_of_near_misses(labels, self.posterior[factor_dim(factor.name)].to_numpy())
        simulation = GrowthSimulation(
            self.chain,
            "mean" if whole_stand else options.target,
            requests=requests,
            processes=processes,
            effects=effects.informed_by(plots, processes),
            fading=self.classical.fading,
            seed=options.seed,
            whole_stand=whole_stand,
        )
        check_thinnings(simulation)
        return only_wanted(simulation)

    def _factors(self, equation: str) -> dict[str, FactorDraws]:
        found = {}
        for factor in (one.name for one in self.classical.design.factors):
            labels = self.posterior[factor_dim(factor)].to_numpy()
            sd = flat_draws(self.posterior[f"{equation}[{factor}_sd]"])
            effects = group_effects(self.posterior, equation, factor).T
            found[factor] = FactorDraws(sd, dict(zip(labels, effects, strict=True)))
        return found

    def _shown(self, simulation: GrowthSimulation, options: PredictOptions) -> dict[str, Any]:
        """The fields that predictions and curves share."""
        is_heavy = bool(self.chain.heavy)
        return {
            "options": options,
            "simulate": simulation,
            "source": simulation,
            "shape": self.run.shape,
            "quantities": simulation.quantities,
            "bounded": ("stems",),
            "heavy": {q: is_heavy for q in simulation.quantities if q not in simulation.processes},
        }

    def _caveat(self, requests: Requests) -> str:
        if not self.classical.design.factors:
            return INDEPENDENT_ROWS
        return "" if requests.is_grouped else _IN_NO_GROUP
