"""Small areas, with their verbs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from bayesmens.inference.codec import stored
from bayesmens.inference.model import Model
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.run import DEFAULT_TUNE, Run, Sampler
from bayesmens.surveys.small_areas.classical import SmallAreasClassical, estimate_areas
from bayesmens.surveys.small_areas.data import read_areas, suspect_plots, warn_of_areas
from bayesmens.surveys.small_areas.description import SmallAreasDescription
from bayesmens.surveys.small_areas.fit import SmallAreasFit
from bayesmens.surveys.small_areas.sampling import fit_areas
from bayesmens.tables.table import Table, TableLike

if TYPE_CHECKING:
    import pymc as pm


@stored("small_areas")
@dataclass(frozen=True, repr=False)
class SmallAreas(SmallAreasDescription, Model[SmallAreasFit, SmallAreasClassical]):
    """The mean of every stand or district, whether or not it has plots.

    A plot's response is a line in the auxiliaries, plus its domain's effect, plus its own error
    (Battese, Harter and Fuller 1988). The line is applied to each domain's known means.

    Parameters
    ----------
    response
        The plots' column whose mean is wanted.
    domain
        The column of labels, in both tables.
    auxiliary
        Columns that are known everywhere, such as canopy height. The plots have their own values,
        and the domains have their means under the same names.
    priors
        On ``intercept``, ``slope[<auxiliary>]``, ``sigma`` and ``domain_sd``. The last is by
        default half-t with 3 df, and the residual SD without domains as its scale.

    Examples
    --------
    >>> SmallAreas("volume", domain="stand", auxiliary=["canopy_height"])
    Small areas: volume on canopy_height, with an effect of each stand
    """

    def fit(
        self,
        plots: TableLike,
        domains: TableLike,
        *,
        sampler: Sampler = "nuts",
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        tune: int = DEFAULT_TUNE,
        target_accept: float | None = None,
        cores: int | None = None,
    ) -> SmallAreasFit:
        """Sample the posterior.

        Parameters
        ----------
        plots
            A row for each plot, with its domain, response and auxiliaries.
        domains
            A row for each domain, with its label, its means of the auxiliaries, and perhaps its
            ``size``: the number of plots that would fill it.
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
        SmallAreasFit
            With a row ``mean[<label>]`` for every domain.

        Examples
        --------
        >>> import bayesmens as bm
        >>> tables = [bm.datasets.load(f"simulated_district_{t}") for t in ("plots", "stands")]
        >>> model = SmallAreas("volume", domain="stand", auxiliary="canopy_height")
        >>> list(model.fit(*tables, sampler="gibbs", seed=1).summary().index[:2])
        ['mean[1]', 'mean[2]']
        """
        return super().fit(
            plots,
            domains,
            sampler=sampler,
            draws=draws,
            chains=chains,
            seed=seed,
            tune=tune,
            target_accept=target_accept,
            cores=cores,
        )

    def classical(self, plots: TableLike, domains: TableLike) -> SmallAreasClassical:
        """The EBLUP of each domain's mean. Its ``estimators`` has the direct and GREG ones too."""
        tables = self.open_tables(plots, domains)
        areas = read_areas(self, *tables)
        warn_of_areas(self, areas, *tables)
        estimates = estimate_areas(self, areas)
        suspect_plots(self, areas, tables[0])
        return estimates

    def to_pymc(self, plots: TableLike, domains: TableLike) -> "pm.Model":
        """The model with every plot observed, and ``domain_mean`` by domain."""
        areas = read_areas(self, *self.open_tables(plots, domains))
        from bayesmens.surveys.small_areas.graphs import areas_model

        return areas_model(self, areas)

    def _fit(self, run: Run, plots: Table, domains: Table) -> SmallAreasFit:
        return fit_areas(self, run, plots, domains)

    def _from_draws(
        self, run: Run, draws: OutsideDraws, /, plots: Table, domains: Table
    ) -> SmallAreasFit:
        return fit_areas(self, run, plots, domains, draws)
