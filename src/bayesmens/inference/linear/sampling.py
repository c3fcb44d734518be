"""Send regressions to the chosen sampler."""

from collections.abc import Sequence

import xarray as xr

from bayesmens.inference.linear.exact import sample_exact, unserved_by_exact
from bayesmens.inference.linear.propriety import refuse_improper
from bayesmens.inference.linear.regression import Regression, RegressionDraws
from bayesmens.inference.nuts import join_statistics
from bayesmens.inference.run import Run
from bayesmens.inference.samplers import chosen_sampler

type _Sampled = tuple[list[RegressionDraws], xr.Dataset | None]


def sample_regressions(regressions: Sequence[Regression], run: Run) -> _Sampled:
    """Draws for independent regressions, and the sampler's statistics for them all.

    Every regression is checked before anything is compiled or sampled.
    """
    factors = [factor for regression in regressions for factor in regression.factors]
    run.refuse_too_many(sum(factor.count * factor.directions.shape[1] for factor in factors))
    for regression in regressions:
        refuse_improper(regression)
    unserved = next(filter(None, map(unserved_by_exact, regressions)), "")
    exact = None if unserved else _exactly
    return chosen_sampler(run, unserved, nuts=_by_nuts, gibbs=_by_gibbs, exact=exact)(
        regressions, run
    )


def _exactly(regressions: Sequence[Regression], run: Run) -> _Sampled:
    return [sample_exact(one, run.part(i)) for i, one in enumerate(regressions)], None


def _by_gibbs(regressions: Sequence[Regression], run: Run) -> _Sampled:
    from bayesmens.inference.linear.gibbs import sample_gibbs
    from bayesmens.inference.linear.sparse.gibbs import sample_sparse_gibbs

    results = [
        (sample_gibbs if one.is_compact else sample_sparse_gibbs)(one, run.part(i))
        for i, one in enumerate(regressions)
    ]
    return [draws for draws, _ in results], join_statistics([stats for _, stats in results])


def _by_nuts(regressions: Sequence[Regression], run: Run) -> _Sampled:
    from bayesmens.inference.linear.sparse.nuts import sample_by_nuts

    return sample_by_nuts(regressions, run)
