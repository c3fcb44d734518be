"""Send regressions to the chosen sampler."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.linear.exact import sample_exact, unserved_by_exact
from bayesmens.inference.linear.regression import Regression, RegressionDraws
from bayesmens.inference.nuts import join_statistics
from bayesmens.inference.priors import InverseGamma
from bayesmens.inference.run import Run
from bayesmens.inference.samplers import chosen_sampler

type _Sampled = tuple[list[RegressionDraws], xr.Dataset | None]


def sample_regressions(regressions: Sequence[Regression], run: Run) -> _Sampled:
    """Draws for independent regressions, and the sampler's statistics for them all.

    Every regression is checked before anything is compiled or sampled.
    """
    for regression in regressions:
        _refuse_improper(regression)
    unserved = next(filter(None, map(unserved_by_exact, regressions)), "")
    exact = None if unserved else _exactly
    return chosen_sampler(run, unserved, nuts=_by_nuts, gibbs=_by_gibbs, exact=exact)(
        regressions, run
    )


def _exactly(regressions: Sequence[Regression], run: Run) -> _Sampled:
    return [sample_exact(one, run.part(i)) for i, one in enumerate(regressions)], None


def _by_gibbs(regressions: Sequence[Regression], run: Run) -> _Sampled:
    from bayesmens.inference.linear.gibbs import sample_gibbs

    results = [sample_gibbs(one, run.part(i)) for i, one in enumerate(regressions)]
    return [draws for draws, _ in results], join_statistics([stats for _, stats in results])


def _by_nuts(regressions: Sequence[Regression], run: Run) -> _Sampled:
    from bayesmens.inference.linear.nuts import sample_by_nuts

    return sample_by_nuts(regressions, run)


def _refuse_improper(regression: Regression) -> None:
    fit = regression.least_squares
    if fit.residual_ss == 0:
        raise DataError(
            f"The {regression.what} fit exactly, with no scatter, so their variance cannot be "
            "estimated. Are the values all equal, or computed from an equation?"
        )
    if regression.groups is None or isinstance(regression.sigma_prior, InverseGamma):
        return
    # If the groups' effects can absorb every residual, nothing keeps σ away from zero.
    sizes = np.bincount(regression.groups.codes)
    if regression.sigma_prior is None and sizes.max() <= regression.groups.directions.shape[1]:
        raise DataError(
            f"Too few {regression.what} in each group: with at most {sizes.max()}, the scatter "
            "within groups cannot be told from that between them. Use larger groups, or put a "
            "proper prior on the residual SD."
        )
