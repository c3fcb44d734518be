"""The posterior of one stand's Weibull."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.prediction import Draws
from bayesmens.inference.quantities import quantity
from bayesmens.stands.diameters.description import PARAMETERS, DiameterDescription
from bayesmens.stands.weibull import Weibull
from bayesmens.tables.dbh_classes import class_edges, class_labels


@stored("diameter_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DiameterFit(Fit):
    """The posterior of a `DiameterDistribution`."""

    model: DiameterDescription

    def class_shares(self, edges: ArrayLike) -> Draws:
        """The share of the stems in each class between ``edges``."""
        limits = class_edges(edges)
        a, b, c = (self.posterior[name].to_numpy()[..., None] for name in PARAMETERS)
        shares = -np.diff(Weibull(a, b, c, self.model.min_dbh).share_above(limits), axis=-1)
        labels = class_labels(limits)
        return Draws(
            xr.Dataset({"share": quantity(shares, {"dbh_class": labels})}), "Share of the stems"
        )
