"""A growth model, with its verbs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bayesmens.errors import DataError
from bayesmens.inference.codec import stored
from bayesmens.inference.cross_validation import CrossValidation
from bayesmens.inference.model import Model
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.run import DEFAULT_TUNE, Run, Sampler
from bayesmens.stands.data import read_plots
from bayesmens.stands.growth.classical import (
    GrowthClassical,
)
from bayesmens.stands.growth.cross_validation import cross_validate_growth
from bayesmens.stands.growth.data import check_visits, warn_of_leaps
from bayesmens.stands.growth.description import GrowthDescription
from bayesmens.stands.growth.fit import GrowthFit
from bayesmens.stands.growth.sampling import fit_growth, growth_from_draws
from bayesmens.stands.growth.starts import Start
from bayesmens.stands.growth.system import GrowthSystem
from bayesmens.tables.table import Table, TableLike

if TYPE_CHECKING:
    import pymc as pm


@stored("growth_model")
@dataclass(frozen=True, repr=False)
class GrowthModel(GrowthDescription, Model[GrowthFit, GrowthClassical]):
    """The growth of a measured stand: Clutter's (1963) projection as a generative model.

    It is fitted to plots that were measured more than once, at any intervals. It projects dominant
    height, stems and basal area, as far as the columns allow. Volume follows from the plots' totals
    or, with tree lists, from the Weibull, heights and volume equation that `YieldModel` has.

    Parameters
    ----------
    volume
        A fitted `TreeEquation`, for tree lists. Without one, an equation is fitted to the trees
        that have volumes; or else volume is regressed on basal area and dominant height.
    group
        A column such as the stand, whose plots share part of their growth; a list of crossed ones;
        or nested ones, as in "farm/stand". Every plot has an effect of its own in any case.
    covariates
        Further columns that bear on growth, numbers or labels: a list for every equation, or a dict
        with the keys "dominant_height", "stems" and "basal_area".
    min_dbh
        The limit of measurement. All results are for the stems at or above it.
    exclude, plot_key, baf, concentric
        How to read the tree lists, as in `YieldModel`.
    priors
        By summary row: ``dominant_height[rate]``, ``basal_area[plot_sd]``, ``d93[sigma]``, ….

    Examples
    --------
    >>> import bayesmens as bm
    >>> plots = bm.datasets.load("simulated_growth_plots")
    >>> fit = bm.GrowthModel().fit(plots, sampler="gibbs", seed=1)
    >>> visit = {"age": 3, "dominant_height": 16, "stems": 1200, "basal_area": 13}
    >>> later = fit.predict({"age": 7}, measured=visit, seed=1)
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
    ) -> GrowthFit:
        """Sample the posterior.

        Parameters
        ----------
        plots
            A row for each visit: ``plot``, ``age``, and any of ``dominant_height``, ``stems``,
            ``basal_area`` and ``volume``. ``removed_stems`` and ``removed_basal_area`` state a
            thinning just after the visit. All are per unit of area.
        trees
            A row for each tree at each visit: ``plot``, ``age``, ``dbh``, and optionally ``height``
            and ``volume``. The plots then need their ``area``.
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
        GrowthFit
            Each equation's draws, which project measured plots.

        Examples
        --------
        >>> import bayesmens as bm
        >>> plots = bm.datasets.load("simulated_growth_plots")[["plot", "age", "dominant_height"]]
        >>> bm.GrowthModel().fit(plots, sampler="gibbs", seed=1).classical.design.equations
        ('dominant_height',)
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

    def classical(
        self,
        plots: TableLike,
        trees: TableLike | None = None,
        *,
        weighted: bool = True,
        predictors: bool = True,
    ) -> GrowthClassical:
        """Clutter's projection, by least squares on each pair of successive visits.

        Parameters
        ----------
        weighted
            With r the ratio of the two ages, weight a pair by 1 / (1 − r²), as the model does.
        predictors
            If false, each size has only Clutter's own parameter: y₂ − r · y₁ = intercept · (1 − r).

        Returns
        -------
        GrowthClassical
            The estimates, and a ``predict`` with no intervals.

        Examples
        --------
        >>> import bayesmens as bm
        >>> plots = bm.datasets.load("simulated_growth_plots")[["plot", "age", "basal_area"]]
        >>> clutter = bm.GrowthModel().classical(plots, weighted=False, predictors=False)
        >>> list(clutter.summary().index)
        ['basal_area[intercept]', 'basal_area[sigma]']
        """
        system = self._system(*self.open_tables(plots, trees))
        warn_of_leaps(system.visits)
        return system.least_squares(weighted=weighted, predictors=predictors)

    def to_pymc(
        self,
        plots: TableLike,
        trees: TableLike | None = None,
        *,
        stand: TableLike | None = None,
        measured: TableLike | None = None,
        measured_trees: TableLike | None = None,
    ) -> "pm.Model":
        """The generative model: each visit, given the plot's earlier ones.

        Parameters
        ----------
        stand, measured, measured_trees
            A few plots to project, as ``predict`` takes them in ``stands``, ``measured`` and
            ``trees``. The model then has ``stand.dominant_height``, ``stand.stems``,
            ``stand.basal_area`` and, as far as the equations reach, ``stand.d93``, ``stand.dmin``,
            ``stand.a``, ``stand.b``, ``stand.c`` and ``stand.volume``. Sample the model without
            them, and then draw them with ``pm.sample_posterior_predictive``.

        Returns
        -------
        pymc.Model
            Its parameters are named as the rows of a fit's summary.

        Examples
        --------
        >>> import bayesmens as bm
        >>> plots = bm.datasets.load("simulated_growth_plots")
        >>> bm.GrowthModel().to_pymc(plots, stand={"plot": 1, "age": 8})["stand.volume"]
        stand.volume
        """
        from bayesmens.stands.growth.stand_graph import growth_model

        if measured is None and measured_trees is not None:
            raise DataError("measured_trees= needs the table of their visits, as measured=.")
        if stand is None and measured is not None:
            raise DataError("measured= needs the plots and ages to project to, as stand=.")
        tables = self.open_tables(plots, trees)
        system = self._system(*tables)
        requests = None
        if stand is not None:
            start = Start(self, tables[0], system.plots)
            if measured is not None:
                start = Start.measured(self, measured, measured_trees)
            requests, _ = start.requests(system.design, self.new_rows(stand, "stand"))
        return growth_model(system, requests)

    def cross_validate(
        self,
        plots: TableLike,
        trees: TableLike | None = None,
        *,
        by: str = "plot",
        visits: int = 1,
        folds: int = 5,
        sampler: Sampler = "gibbs",
        draws: int = 500,
        chains: int = 2,
        seed: int | None = None,
        client: Any = None,
    ) -> CrossValidation:
        """Project plots that the fit has not seen, from their first visit to each later one.

        Parameters
        ----------
        by
            A column of the plots. Its groups are held out whole.
        visits
            How many of each plot's first visits are given. Its stated thinnings are given too.
        client
            A ``distributed.Client`` to run the folds on.

        Returns
        -------
        CrossValidation
            Bias, CRPS and coverage of the later visits, and of the total over each group's plots at
            their second visit, their third, and so on.

        Examples
        --------
        >>> import bayesmens as bm
        >>> plots = bm.datasets.load("simulated_growth_plots")[["plot", "age", "dominant_height"]]
        >>> bm.GrowthModel().cross_validate(plots, folds=2, seed=1).table["rows"].item()
        108
        """
        system = self._system(*self.open_tables(plots, trees))
        run = Run.of(sampler, draws, chains, seed)
        return cross_validate_growth(system, by, visits, folds, run, client)

    def _fit(self, run: Run, *tables: Table) -> GrowthFit:
        return fit_growth(self._system(*tables), run)

    def _from_draws(self, run: Run, draws: OutsideDraws, /, *tables: Table) -> GrowthFit:
        draws.pass_over("stand.")  # projections say nothing of the parameters
        return growth_from_draws(self._system(*tables), run, draws)

    def _system(self, plots: Table, trees: Table | None = None) -> GrowthSystem:
        check_visits(self, plots)
        return GrowthSystem.of(self, plots, read_plots(self.structure, plots, trees))
