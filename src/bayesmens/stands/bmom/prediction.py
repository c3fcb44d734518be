"""Run the paper's sampler for each stand."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.errors import DataError
from bayesmens.inference.diagnostics import convergence_problems, diagnose
from bayesmens.inference.nuts import sample_nuts
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.inference.samplers import chosen_sampler
from bayesmens.stands.bmom.density import VARIABLES, StandDensity, simulate_forward, stand_density
from bayesmens.stands.bmom.trees import tree_by_tree
from bayesmens.stands.chain import LEAST_RATIO, Chain
from bayesmens.stands.classical import YieldClassical
from bayesmens.stands.description import SIZES
from bayesmens.stands.prediction import StandPrediction
from bayesmens.stands.simulation import classes_of
from bayesmens.stands.terms import Variables, quadratic_mean
from bayesmens.stands.weibull import recovered
from bayesmens.tables.table import Array


@dataclass(frozen=True, eq=False)
class SampledStand:
    """One stand's sampler output, and the stand variables that follow from it."""

    variables: xr.Dataset
    statistics: xr.Dataset | None
    stand: Variables


@dataclass(frozen=True, eq=False)
class SampledStands:
    """Finished draws, served block by block as a simulation's are."""

    chain: Chain
    each: list[SampledStand]

    def __call__(self, rows: slice, rng: np.random.Generator) -> dict[str, Array]:
        names = self.each[0].stand
        return {name: np.stack([one.stand[name] for one in self.each[rows]]) for name in names}

    def by_class(self, edges: Array, rows: slice, rng: np.random.Generator) -> dict[str, Array]:
        return classes_of(self.chain, self(rows, rng) | {"plot_effect": np.zeros(())}, edges)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BmomPrediction(StandPrediction):
    """The paper's predictive posterior for each stand."""

    source: SampledStands

    @property
    def variables(self) -> Mapping[object, xr.Dataset]:
        """By row, the draws of the sampler's own variables.

        Under Gibbs the attributes give the ``burn_in`` and ``thin`` that were used.
        """
        return {row: one.variables for row, one in zip(self.rows, self.source.each, strict=True)}

    def diagnostics(self) -> pd.DataFrame:
        """R-hat, ESS and Raftery–Lewis, by row and by variable of the sampler."""
        return pd.concat(self._diagnostics, keys=self.rows, names=["row"])

    @cached_property
    def _diagnostics(self) -> list[pd.DataFrame]:
        return [diagnose(one.variables) for one in self.source.each]

    def problems(self) -> list[str]:
        return [
            f"{problem} (stand {row})"
            for row, table, one in zip(self.rows, self._diagnostics, self.source.each, strict=True)
            for problem in convergence_problems(table, one.variables, one.statistics)
        ]

    def total_weights(self, weights: ArrayLike | None) -> Array:
        raise DataError(
            "method='bmom' samples each stand alone, so a total would lose the error that "
            "they share. Use method='likelihood'."
        )


def sample_stand(
    classical: YieldClassical, inputs: Variables, run: Run, thin: int | None, row: int
) -> SampledStand:
    """The ten variables by the run's sampler, then the Weibull and the trees of each draw."""
    density = stand_density(classical, inputs, row)
    run = run.part("stand", row)
    sample = chosen_sampler(
        run, "a stand", nuts=_by_nuts, gibbs=partial(_by_gibbs, thin=thin), exact=_exactly
    )
    draws, statistics = sample(density, run)
    variables = xr.Dataset(
        {name: quantity(draws[..., VARIABLES.index(name)]) for name in density.variables},
        attrs={} if statistics is None else statistics.attrs,
    )

    slope, mortality, *sizes = draws.reshape(-1, len(VARIABLES)).T[:5]
    stand = {
        "stems": np.exp(density.log_stems - density.stems_rate * mortality),
        "dominant_height": np.exp(density.log_height + density.height_rate * slope),
    }
    stand |= dict(zip(SIZES, np.exp(sizes), strict=True))
    stand |= _weibull_of(stand, classical)
    if classical.chain().has_volume:
        stand["volume"] = tree_by_tree(classical, stand, run.rng("trees"))
    return SampledStand(variables, statistics, stand)


def _by_nuts(density: StandDensity, run: Run) -> tuple[Array, xr.Dataset | None]:
    from bayesmens.stands.bmom.graphs import bmom_target

    values, statistics = sample_nuts(bmom_target(density), run)
    return values["variables"], statistics


def _by_gibbs(density: StandDensity, run: Run, thin: int | None) -> tuple[Array, xr.Dataset | None]:
    from bayesmens.stands.bmom.gibbs import sample_gibbs

    return sample_gibbs(density, run, thin)


def _exactly(density: StandDensity, run: Run) -> tuple[Array, xr.Dataset | None]:
    draws = simulate_forward(density, run.samples, run.rng("exact"))
    return draws.reshape(*run.shape, -1), None


def _weibull_of(stand: Variables, classical: YieldClassical) -> dict[str, Array]:
    """The draws stay as drawn. Only where no Weibull could hold them is its input moved."""
    limit, dq = classical.model.min_dbh, quadratic_mean(stand, classical.model.units)
    possible = np.maximum(dq, LEAST_RATIO * limit)
    a = np.minimum(stand["dmin"] / 2, possible / LEAST_RATIO)
    weibull, fallback = recovered(a, possible, stand["d93"], limit)
    fallback |= (possible > dq) | (a < stand["dmin"] / 2)
    return {"a": weibull.a, "b": weibull.b, "c": weibull.c, "fallback": fallback}
