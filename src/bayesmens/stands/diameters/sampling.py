"""Sample one stand's Weibull."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.inference.classical import Estimate
from bayesmens.inference.influence import Evidence, prior_influence
from bayesmens.inference.nuts import sample_nuts
from bayesmens.inference.priors import (
    location_prior,
    location_table,
)
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.inference.samplers import chosen_sampler
from bayesmens.stands.diameters.classical import D93_HAZARD, classical_weibull, coordinates_for
from bayesmens.stands.diameters.data import Coordinates, Intervals, parameters_at
from bayesmens.stands.diameters.description import PARAMETERS, DiameterDescription
from bayesmens.stands.diameters.fit import DiameterFit
from bayesmens.stands.diameters.priors import filled_priors
from bayesmens.stands.weibull import Weibull
from bayesmens.tables.table import Array

_TARGET_ACCEPT = 0.99  # the posterior is a bent ridge
_APPROXIMATE_DRAWS = 2000


def fit_weibull(model: DiameterDescription, run: Run, intervals: Intervals) -> DiameterFit:
    """Sample (a, b, c)."""
    sample = chosen_sampler(run, "the three-parameter Weibull", nuts=_by_nuts, gibbs=_by_gibbs)
    priors = location_table(filled_priors(model.priors, intervals))
    draws, statistics = sample(intervals, priors, coordinates_for(intervals, priors), run)
    return weibull_fit(model, run, intervals, np.moveaxis(draws, -1, 0), statistics)


def weibull_fit(
    model: DiameterDescription,
    run: Run,
    intervals: Intervals,
    draws: Array,
    statistics: xr.Dataset | None = None,
) -> DiameterFit:
    """The fit of draws with axes (parameter, chain, draw)."""
    variables = dict(zip(PARAMETERS, draws, strict=True))
    variables["d93"] = Weibull(**variables, limit=model.min_dbh).at_hazard(D93_HAZARD)
    return DiameterFit(
        model=model,
        run=run,
        posterior=xr.Dataset({name: quantity(values) for name, values in variables.items()}),
        classical=classical_weibull(intervals, "ml"),
        sample_stats=statistics,
        prior_influence=_influence(model, intervals, variables, run),
    )


def _influence(
    model: DiameterDescription, intervals: Intervals, draws: Mapping[str, Array], run: Run
) -> pd.DataFrame:
    """Weigh the user's priors against the normal approximation at the mode under the defaults.

    Maximum likelihood will not do: with the location at its limit, its errors are too small.
    """
    if not model.priors:
        return prior_influence()
    defaults = location_table(filled_priors({}, intervals))
    centre, factor, anchor = coordinates_for(intervals, defaults)
    noise = run.rng("influence").standard_normal((_APPROXIMATE_DRAWS, len(PARAMETERS)))
    alone = parameters_at(centre + noise @ factor.T, intervals, anchor).T
    return prior_influence(
        Evidence(name, prior, Estimate(values.mean(), values.std()), draws[name])
        for name, values in zip(PARAMETERS, alone, strict=True)
        if (prior := location_prior(model.priors, name))
    )


def _by_nuts(
    intervals: Intervals, priors: Array, coordinates: Coordinates, run: Run
) -> tuple[Array, xr.Dataset]:
    from bayesmens.stands.diameters.graphs import weibull_target

    target = weibull_target(intervals, priors, coordinates)
    values, statistics = sample_nuts(target, run, target_accept=_TARGET_ACCEPT)
    return values["parameters"], statistics


def _by_gibbs(
    intervals: Intervals, priors: Array, coordinates: Coordinates, run: Run
) -> tuple[Array, xr.Dataset]:
    from bayesmens.stands.diameters.gibbs import sample_gibbs

    return sample_gibbs(intervals, priors, coordinates, run)
