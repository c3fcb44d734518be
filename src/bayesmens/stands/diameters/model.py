"""One stand's Weibull, with its verbs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from bayesmens.errors import check_choice
from bayesmens.inference.classical import Classical
from bayesmens.inference.codec import stored
from bayesmens.inference.model import Model
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.run import DEFAULT_TUNE, Run, Sampler
from bayesmens.stands.diameters.classical import (
    classical_weibull,
)
from bayesmens.stands.diameters.data import read_intervals, read_tally
from bayesmens.stands.diameters.description import PARAMETERS, DiameterDescription
from bayesmens.stands.diameters.fit import DiameterFit
from bayesmens.stands.diameters.sampling import fit_weibull, weibull_fit
from bayesmens.tables.table import Table, TableLike

if TYPE_CHECKING:
    import pymc as pm


@stored("diameter_distribution")
@dataclass(frozen=True, kw_only=True, repr=False)
class DiameterDistribution(DiameterDescription, Model[DiameterFit, Classical]):
    """A three-parameter Weibull for one stand's diameters: location a, scale b and shape c.

    A diameter is taken as the interval that it was rounded from. That keeps the likelihood bounded,
    where the density's is infinite as the location nears the smallest tree with a shape below 1.

    Parameters
    ----------
    min_dbh
        The limit of measurement, at which the distribution is truncated.
    resolution
        The step that dbh or girth was read to. By default 1 mm, or 0.1 in; if every diameter lies
        on a coarser grid, that grid's step, with a warning.
    exclude
        Trees to leave out, by a column of the table: ``{"status": ["dead"]}``.
    priors
        Normal or Student-t, cut to the parameter's range. By default ``a`` is uniform up to the
        smallest tree, and ``b`` and ``c`` are half-t with 3 df, scaled by the mean dbh and by 5.

    Examples
    --------
    >>> tally = {"lower": [5, 10, 15, 20], "upper": [10, 15, 20, 25], "count": [9, 31, 26, 6]}
    >>> fit = DiameterDistribution(min_dbh=5).fit(tally, sampler="gibbs", seed=1)
    """

    def fit(
        self,
        trees: TableLike,
        *,
        sampler: Sampler = "nuts",
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        tune: int = DEFAULT_TUNE,
        target_accept: float | None = None,
        cores: int | None = None,
    ) -> DiameterFit:
        """Sample the posterior.

        Parameters
        ----------
        trees
            ``dbh`` or ``girth``, or ``lower`` and ``upper`` for classes; ``count`` if a row is
            several trees; and ``expansion`` if trees stand for unequal numbers of stems.
        sampler
            "nuts" or "gibbs".
        draws, chains, tune
            Draws kept in each chain, the number of chains, and the steps dropped before them.
        seed
            The same seed gives the same draws. With None, one is chosen and kept in ``run``.
        target_accept
            For NUTS, between 0 and 1. A higher one takes smaller steps, which can cure divergences.
        cores
            How many chains run at once; by default one on each core. No draw depends on it.

        Returns
        -------
        DiameterFit
            Draws of the location, scale, shape and 93rd percentile.

        Examples
        --------
        >>> tally = {"lower": [5, 10, 15, 20], "upper": [10, 15, 20, 25], "count": [9, 31, 26, 6]}
        >>> list(DiameterDistribution(min_dbh=5).fit(tally, sampler="gibbs", seed=1).posterior)
        ['a', 'b', 'c', 'd93']
        """
        return super().fit(
            trees,
            sampler=sampler,
            draws=draws,
            chains=chains,
            seed=seed,
            tune=tune,
            target_accept=target_accept,
            cores=cores,
        )

    def classical(
        self, trees: TableLike, *, estimator: Literal["ml", "recovery"] = "ml"
    ) -> Classical:
        """Maximum likelihood ("ml"), or parameter "recovery" from the sample's own totals."""
        check_choice("estimator", estimator, ("ml", "recovery"))
        return classical_weibull(read_intervals(self, *self.open_tables(trees)), estimator)

    def to_pymc(self, trees: TableLike) -> "pm.Model":
        """The model, with each tree's recorded dbh as its observed variable, ``trees``."""
        from bayesmens.stands.diameters.graphs import generative_model

        return generative_model(read_tally(self, *self.open_tables(trees)), self.priors)

    def _from_draws(self, run: Run, draws: OutsideDraws, /, trees: Table) -> DiameterFit:
        taken = np.stack([draws.take(name, positive=name != "a") for name in PARAMETERS])
        return weibull_fit(self, run, read_intervals(self, trees), taken)

    def _fit(self, run: Run, trees: Table) -> DiameterFit:
        return fit_weibull(self, run, read_intervals(self, trees))
