"""A yield model, with its verbs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bayesmens.errors import DataError
from bayesmens.inference.codec import stored
from bayesmens.inference.model import Model
from bayesmens.inference.run import DEFAULT_TUNE, Run, Sampler
from bayesmens.stands.classical import YieldClassical, fit_classical
from bayesmens.stands.cross_validation import CrossValidation, cross_validate
from bayesmens.stands.data import read_plots
from bayesmens.stands.description import YieldDescription
from bayesmens.stands.fit import YieldFit
from bayesmens.stands.sampling import fit_plots
from bayesmens.stands.system import build_regressions
from bayesmens.tables.table import Table, TableLike

if TYPE_CHECKING:
    import pymc as pm


@stored("yield_model")
@dataclass(frozen=True, repr=False)
class YieldModel(YieldDescription, Model[YieldFit, YieldClassical]):
    """Stand yield through a recovered Weibull, after Green and Strawderman (1996).

    A chain of regressions gives dominant height, stems, basal area, D93 and Dmin. These fix a
    Weibull of diameters, over which a height and a volume equation give the stand's volume.

    The equations that the tables' columns allow are fitted.

    Parameters
    ----------
    volume
        A fitted `TreeEquation`, in any units. Without one, an equation is fitted to the trees that
        have volumes: ``schumacher_hall``, or for "bmom" the paper's ``quadratic_combined``.
    method
        "likelihood", a generative model with normal errors; or "bmom", the paper as published.
    base_age
        The age at which dominant height is the site index.
    min_dbh
        The limit of measurement. All results are for the stems at or above it.
    priors
        By summary row: ``basal_area[ln_stems]``, ``d93[sigma]``, ``height[plot_sd]``, ….

    Examples
    --------
    >>> import bayesmens as bm
    >>> plots = bm.datasets.load("slash_pine_simulated_plots")
    >>> trees = bm.datasets.load("slash_pine_simulated_trees")
    >>> fit = bm.YieldModel().fit(plots, trees, sampler="gibbs", seed=1)
    >>> stand = fit.predict({"age": 20, "site_index": 18, "planted": 1483}, seed=1)
    """

    def fit(
        self,
        plots: TableLike,
        trees: TableLike | None = None,
        *,
        sampler: Sampler = "nuts",
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        tune: int = DEFAULT_TUNE,
        target_accept: float | None = None,
        cores: int | None = None,
    ) -> YieldFit:
        """Sample the posterior.

        Parameters
        ----------
        plots
            A row for each visit: ``plot``, ``age``, and optionally ``dominant_height``, ``planted``
            and ``area``. Without trees, also ``stems``, ``basal_area``, ``d93`` and ``dmin``.
        trees
            A row for each tree: ``plot``, ``dbh``, and optionally ``height``, ``volume`` and
            ``expansion``.
        sampler
            "nuts" or "gibbs"; or "exact", if there are no heights of trees.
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
        YieldFit
            Each equation's draws, which predict stands.

        Examples
        --------
        >>> import bayesmens as bm
        >>> plots = bm.datasets.load("slash_pine_simulated_plots")
        >>> trees = bm.datasets.load("slash_pine_simulated_trees")
        >>> list(bm.YieldModel().fit(plots=plots, trees=trees, sampler="gibbs", seed=1).posterior)
        ['dominant_height', 'survival', 'basal_area', 'd93', 'dmin', 'height', 'volume']
        """
        return super().fit(
            plots,
            trees,
            sampler=sampler,
            draws=draws,
            chains=chains,
            seed=seed,
            tune=tune,
            target_accept=target_accept,
            cores=cores,
        )

    def classical(self, plots: TableLike, trees: TableLike | None = None) -> YieldClassical:
        """Each equation by least squares. Its ``predict`` is the deterministic chain."""
        checked = read_plots(self, *self.open_tables(plots, trees))
        return fit_classical(self, checked, build_regressions(self, checked))

    def to_pymc(
        self, plots: TableLike, trees: TableLike | None = None, *, stand: TableLike | None = None
    ) -> "pm.Model":
        """The generative model; for "bmom", the joint density of one ``stand``'s variables."""
        from bayesmens.stands.graphs import bmom_model, likelihood_model

        if (self.method == "bmom") == (stand is None):
            raise DataError("to_pymc takes stand= with method='bmom', and only then.")
        if stand is not None:
            return bmom_model(self.classical(plots, trees), stand)
        return likelihood_model(self, read_plots(self, *self.open_tables(plots, trees)))

    def cross_validate(
        self,
        plots: TableLike,
        trees: TableLike | None = None,
        *,
        by: str = "plot",
        folds: int = 5,
        sampler: Sampler = "gibbs",
        draws: int = 500,
        chains: int = 2,
        seed: int | None = None,
        client: Any = None,
    ) -> CrossValidation:
        """Bias, error and coverage on plots that the fit has not seen.

        Parameters
        ----------
        by
            A column of the plots. Its groups are held out whole.
        client
            A ``distributed.Client`` to run the folds on.
        """
        tables = self.open_tables(plots, trees)
        labels = self.table(tables[0]).labels(by)
        run = Run.of(sampler, draws, chains, seed)
        return cross_validate(self, read_plots(self, *tables), labels, folds, run, client)

    def _fit(self, run: Run, plots: Table, trees: Table | None = None) -> YieldFit:
        return fit_plots(self, run, read_plots(self, plots, trees))
