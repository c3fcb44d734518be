"""Sample a multistage survey."""

from functools import partial

import numpy as np
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.linear.regression import GROUP_PRIOR_DF
from bayesmens.inference.nuts import sample_nuts
from bayesmens.inference.priors import (
    HalfStudentT,
    ScalePrior,
    location_prior,
    location_table,
    scale_prior,
    scale_table,
)
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.inference.samplers import chosen_sampler
from bayesmens.inference.tails import is_heavy, tail_df
from bayesmens.nested.classical import NestedAnova, analyse
from bayesmens.nested.data import Nesting
from bayesmens.nested.description import NestedDescription, component_rows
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
    # Each level has a degree of freedom for each of its units, less one for a flat mean.
    pairs = zip(nesting.sizes, sd_priors, strict=True)
    dfs = np.array([tail_df(units - 1, prior, [mean_prior]) for units, prior in pairs])
    posterior = {
        "mean": quantity(mean, heavy=mean_prior is None and is_heavy(dfs[0])),
        "variance": quantity(
            sds**2, {"component": model.components}, heavy=is_heavy(dfs, "squared")
        ),
    }
    return NestedFit(
        model=model,
        run=run,
        posterior=xr.Dataset(posterior),
        classical=anova,
        sample_stats=statistics,
    )


def filled_sd_priors(model: NestedDescription, nesting: Nesting) -> list[ScalePrior | None]:
    """The prior on each SD, the residual's last, with the defaults filled in."""
    if nesting.residual_ss == 0:
        raise DataError(
            f"{model.response} is the same on every row of each {model.levels[-1]}, so the "
            "residual variance cannot be estimated. Are the rows copies of one another?"
        )
    spread = np.sqrt(nesting.sums_of_squares().sum() / (nesting.sizes[-1] - 1))
    *given, residual = (scale_prior(model.priors, r) for r in component_rows(model.components))
    return [*(prior or HalfStudentT(GROUP_PRIOR_DF, spread) for prior in given), residual]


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
