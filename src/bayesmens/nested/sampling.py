"""Sample a multistage survey."""

from functools import partial

import numpy as np
import xarray as xr

from bayesmens.inference.nuts import sample_nuts
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.priors import (
    location_prior,
    location_table,
    scale_table,
)
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.inference.samplers import chosen_sampler
from bayesmens.inference.tails import is_heavy, tail_df
from bayesmens.nested.classical import NestedAnova, analyse
from bayesmens.nested.data import Nesting, filled_sd_priors, unit_paths
from bayesmens.nested.description import NestedDescription
from bayesmens.nested.fit import NestedFit
from bayesmens.tables.table import Array

_TARGET_ACCEPT = 0.95  # neighbouring components trade off along a curved ridge


type _Sampled = tuple[Array, Array, xr.Dataset]  # the mean, the SDs, the sampler's statistics


def fit_nested(model: NestedDescription, run: Run, nesting: Nesting) -> NestedFit:
    """Draws of the mean and of the variance components."""
    anova = analyse(model, nesting)
    sample = chosen_sampler(run, "a nested survey", nuts=partial(_by_nuts, anova), gibbs=_by_gibbs)
    mean_prior = location_prior(model.priors, "mean")
    sd_priors = filled_sd_priors(model, nesting)
    mean, sds, statistics = sample(
        nesting, location_table([mean_prior])[0], scale_table(sd_priors), run
    )
    posterior = _labelled(model, nesting, mean, sds)
    return NestedFit(
        model=model, run=run, posterior=posterior, classical=anova, sample_stats=statistics
    )


def nested_from_draws(
    model: NestedDescription, run: Run, nesting: Nesting, draws: OutsideDraws
) -> NestedFit:
    """From ``mean`` and each ``sd[<level>]``; and each ``z[<level>]``, if the draws have them."""
    mean = draws.take("mean")
    sds = np.dstack([draws.take(f"sd[{name}]", positive=True) for name in model.components])
    means = [mean[..., None]]
    if all(draws.has(f"z[{level}]") for level in model.levels):
        for k, level in enumerate(model.levels):
            units = unit_paths(nesting.parents[: k + 1], nesting.labels[: k + 1])
            effects = sds[..., k, None] * draws.take(f"z[{level}]", units)
            means.append(means[-1][..., nesting.parents[k]] + effects)
    return NestedFit(
        model=model,
        run=run,
        posterior=_labelled(model, nesting, mean, sds),
        classical=analyse(model, nesting),
        given_means=tuple(means[1:]),
    )


def _labelled(model: NestedDescription, nesting: Nesting, mean: Array, sds: Array) -> xr.Dataset:
    mean_prior = location_prior(model.priors, "mean")
    # Each level has a degree of freedom for each of its units, less one for a flat mean.
    pairs = zip(nesting.sizes, filled_sd_priors(model, nesting), strict=True)
    dfs = np.array([tail_df(units - 1, prior, [mean_prior]) for units, prior in pairs])
    variance = quantity(sds**2, {"component": model.components}, heavy=is_heavy(dfs, "squared"))
    return xr.Dataset(
        {
            "mean": quantity(mean, heavy=mean_prior is None and is_heavy(dfs[0])),
            "variance": variance,
        }
    )


def _by_nuts(
    anova: NestedAnova, nesting: Nesting, mean_prior: Array, sd_priors: Array, run: Run
) -> _Sampled:
    from bayesmens.nested.graphs import nested_target

    target = nested_target(nesting, anova, mean_prior, sd_priors)
    values, statistics = sample_nuts(target, run, target_accept=_TARGET_ACCEPT)
    return values["mean"], np.dstack([values["sds"], values["sigma"]]), statistics


def _by_gibbs(nesting: Nesting, mean_prior: Array, sd_priors: Array, run: Run) -> _Sampled:
    from bayesmens.nested.gibbs import sample_gibbs

    return sample_gibbs(nesting, mean_prior, sd_priors, run)
