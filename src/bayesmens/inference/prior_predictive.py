"""What a model's priors alone imply."""

from dataclasses import dataclass

import xarray as xr

from bayesmens.inference.draws import Draws


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PriorPredictive(Draws):
    """Data simulated from the priors, for the rows of the given tables.

    Attributes
    ----------
    draws
        The simulated data, as ArviZ's ``prior_predictive`` group has them.
    parameters
        The draws behind them, with the variables of a fit's ``posterior``.
    observed
        The tables' own values, to set beside them.
    """

    parameters: xr.Dataset
    observed: xr.Dataset
