"""Send strata that share their variances to the chosen sampler."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesmens.inference.linear import Regression
from bayesmens.inference.linear.exact import unserved_by_exact
from bayesmens.inference.linear.propriety import refuse_improper
from bayesmens.inference.run import Run
from bayesmens.inference.samplers import chosen_sampler
from bayesmens.surveys.sharing.strata import BORROWED_DF, LEAST_DF, RotatedStrata, SharedDraws
from bayesmens.tables.table import Array

type _Sampled = tuple[SharedDraws, xr.Dataset | None]


def sample_shared(regressions: Sequence[Regression], run: Run) -> _Sampled:
    """Draws for regressions with the same terms, some scatter, no groups and no prior on σ."""
    for regression in regressions:
        refuse_improper(regression)
    unserved = next(filter(None, map(unserved_by_exact, regressions)), "")
    exact = None if unserved else _exactly
    sampler = chosen_sampler(run, unserved, nuts=_by_nuts, gibbs=_by_gibbs, exact=exact)
    return sampler(RotatedStrata.of(regressions), run)


def shared_sigmas(squares: Array, dfs: Array, run: Run) -> Array:
    """Exact draws (chain, draw, stratum) of the SDs, from each stratum's residual sum of squares.

    A stratum with no scatter is lent the pooled variance of the others; if none has any, all are 0.
    """
    from bayesmens.surveys.sharing.exact import draw_common, draw_variances

    rng = run.rng("shared variances")
    shows = (squares > 0) & (dfs > 0)
    pooled = squares[shows].sum() / max(dfs[shows].sum(), 1)
    lent = BORROWED_DF * ~shows
    variances = (lent * pooled + squares) / rng.chisquare(lent + dfs, (*run.shape, len(dfs)))
    if shows.sum() > 1:
        own = squares[shows], dfs[shows]
        common = draw_common(*own, rng, run.shape, np.log(own[0] / own[1]))
        variances[..., shows] = draw_variances(*own, *common, rng)
    return np.sqrt(variances)


def tail_dfs(dfs: Array) -> Array:
    """The degrees of freedom of the tails of strata that share, from those that they have alone."""
    if np.count_nonzero(dfs) < 2:
        return dfs
    # ν is above its least value, and far enough above it that a stratum of two has an SD.
    return np.minimum(dfs + LEAST_DF + 0.5, dfs.sum())


def _exactly(strata: RotatedStrata, run: Run) -> _Sampled:
    from bayesmens.surveys.sharing.exact import sample_exact

    return sample_exact(strata, run), None


def _by_gibbs(strata: RotatedStrata, run: Run) -> _Sampled:
    from bayesmens.surveys.sharing.gibbs import sample_gibbs

    return sample_gibbs(strata, run)


def _by_nuts(strata: RotatedStrata, run: Run) -> _Sampled:
    from bayesmens.surveys.sharing.nuts import sample_nuts

    return sample_nuts(strata, run)
