"""The posterior of one stand's Weibull."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesmens.errors import DataError, DataWarning, quiet, warn
from bayesmens.inference.codec import stored
from bayesmens.inference.draws import Draws
from bayesmens.inference.fit import Fit
from bayesmens.inference.free_variables import log_coefficient_priors
from bayesmens.inference.quantities import quantity
from bayesmens.stands.diameters.data import MeasuredDiameters, as_recorded, read_tally
from bayesmens.stands.diameters.description import PARAMETERS, DiameterDescription
from bayesmens.stands.diameters.priors import cut_priors
from bayesmens.stands.weibull import Weibull
from bayesmens.tables.dbh_classes import class_edges, class_labels
from bayesmens.tables.table import Array

_MOST_TREES_LISTED = 10_000_000


@stored("diameter_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DiameterFit(Fit):
    """The posterior of a `DiameterDistribution`."""

    model: DiameterDescription

    def class_shares(self, edges: ArrayLike) -> Draws:
        """The share of the stems in each diameter class.

        Parameters
        ----------
        edges
            The classes' limits, in ascending order. The last may be infinite.

        Returns
        -------
        Draws
            Of ``share``, by ``dbh_class``.

        Examples
        --------
        >>> from bayesmens.stands import DiameterDistribution
        >>> tally = {"lower": [5, 10, 15, 20], "upper": [10, 15, 20, 25], "count": [9, 31, 26, 6]}
        >>> fit = DiameterDistribution(min_dbh=5).fit(tally, sampler="gibbs", seed=1)
        >>> len(fit.class_shares([5, 18, 40]).summary())
        2
        """
        limits = class_edges(edges)
        shares = -np.diff(self._weibull.share_above(limits), axis=-1)
        labels = class_labels(limits)
        return Draws(
            xr.Dataset({"share": quantity(shares, {"dbh_class": labels})}), "Share of the stems"
        )

    def tally(self, purpose: str) -> MeasuredDiameters:
        """The fitted trees."""
        with quiet(DataWarning):  # given in fitting
            return read_tally(self.model, *self.reopened(purpose))

    def simulated_trees(self, count: int, rng: np.random.Generator) -> Array:
        """For each draw, this many trees of the stand, as the crew would have recorded them."""
        dbh = self._weibull.at_hazard(rng.exponential(size=(*self.run.shape, count)))
        return as_recorded(dbh, self.tally("Simulating the trees").intervals())

    @property
    def _weibull(self) -> Weibull:
        a, b, c = (self.posterior[name].to_numpy()[..., None] for name in PARAMETERS)
        return Weibull(a, b, c, self.model.min_dbh)

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if not self.data:
            return {}
        tally = self.tally("The likelihood")
        if tally.trees.sum() > _MOST_TREES_LISTED:
            return {}
        coords = {"tree": np.arange(tally.trees.sum())}
        observed = xr.Dataset({"trees": ("tree", np.repeat(tally.middle, tally.trees))}, coords)
        if not self.can_hold_pointwise(len(coords["tree"])):
            return {"observed_data": observed}
        by_row = tally.weight * self._weibull.log_share_between(tally.lower, tally.upper)
        by_tree = quantity(np.repeat(by_row, tally.trees, axis=-1), {"tree": list(coords["tree"])})
        return {"observed_data": observed, "log_likelihood": xr.Dataset({"trees": by_tree})}

    def _replicates(self, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        tally = self.tally("Simulating the trees")
        count = int(tally.trees.sum())
        if not self.can_hold_pointwise(count):
            raise DataError(f"{count:,} trees are too many to simulate for every draw. Use fewer.")
        if np.ptp(tally.weight) > 1e-9:
            warn(
                "The trees were tallied with unequal expansions, and the simulated ones are the "
                "stand's. Weight the measured trees by their expansion before comparing them."
            )
        return {"trees": quantity(self.simulated_trees(count, rng), {"tree": range(count)})}

    def _log_prior(self) -> dict[str, xr.DataArray]:
        priors = cut_priors(self.model.priors, self.tally("The prior").intervals())
        draws = {name: self.posterior[name].to_numpy() for name in PARAMETERS}
        return log_coefficient_priors(dict(zip(PARAMETERS, priors, strict=True)), draws)
