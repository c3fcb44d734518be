"""The priors on a, b and c."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesmens.inference.priors import LocationPrior, Prior, StudentT, location_prior
from bayesmens.stands.diameters.data import Intervals

_SHAPE_PRIOR = StudentT(3, 0, 5)


def filled_priors(priors: Mapping[str, Prior], intervals: Intervals) -> list[LocationPrior | None]:
    """With the defaults filled in. None is uniform."""
    mean_dbh = np.average(intervals.middle, weights=intervals.weight)
    defaults = {"a": None, "b": StudentT(3, 0, mean_dbh), "c": _SHAPE_PRIOR}
    return [location_prior(priors, name) or default for name, default in defaults.items()]


def cut_priors(priors: Mapping[str, Prior], intervals: Intervals) -> list[LocationPrior | None]:
    """`filled_priors`, each cut to its parameter's range."""
    uppers = (intervals.top, None, None)
    return [
        prior and replace(prior, lower=0, upper=upper)
        for prior, upper in zip(filled_priors(priors, intervals), uppers, strict=True)
    ]
