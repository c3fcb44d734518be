"""The PyMC graph of shared variances, for any number of strata and terms.

Each variance, and then each coefficient, is centred and scaled by its rough conditional, so NUTS
meets no funnel whether the strata are alike or not.
"""

from types import SimpleNamespace

import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import location_logp
from bayesmens.surveys.sharing.strata import DF_PRIOR, LEAST_DF


def shared_graph(data: SimpleNamespace) -> None:
    """``owner`` gives each coefficient's stratum, and ``siblings`` that stratum's coefficients."""
    score = pm.Flat("score")
    df = pm.Deterministic("df", LEAST_DF + DF_PRIOR.median * pt.exp(DF_PRIOR.log_sd * score))
    # The fewer the degrees of freedom that it lends, the less the typical variance is known.
    width = pt.sqrt(2 / data.mean_df + 2 / df) / data.root_count
    typical = pt.exp(data.log_typical + width * pm.Flat("raw_typical"))
    pm.Deterministic("typical_variance", typical)

    lent, whole_df = df * typical, df + data.dfs
    log_variance = pt.log((lent + data.dfs * data.variances) / whole_df)
    log_variance += pm.Flat("raw_variance", shape=data.dfs.shape) * pt.sqrt(2 / whole_df)
    variance = pm.Deterministic("variance", pt.exp(log_variance))

    own_variance = variance[data.owner]
    precision = data.precision + 1 / own_variance
    standard = pm.Flat("standard", shape=data.pull.shape)
    rotated = data.pull / precision + standard / pt.sqrt(precision)
    shifts = (data.basis * rotated[data.siblings]).sum(axis=1)
    coefficients = pm.Deterministic("coefficients", data.estimates + shifts)

    likelihood = -0.5 * (data.counts * log_variance + data.squares / variance)
    shared = df / 2 * (pt.log(lent / 2) - log_variance) - pt.gammaln(df / 2) - lent / (2 * variance)
    pm.Potential("by_stratum", (likelihood + shared - 0.5 * pt.log(whole_df)).sum())
    pm.Potential("by_term", -0.5 * (rotated**2 / own_variance + pt.log(precision)).sum())
    pm.Potential("prior", location_logp(coefficients, data.priors) - score**2 / 2 + pt.log(width))
