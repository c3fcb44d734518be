"""A yield model, with its verbs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from bayesmens.errors import DataError
from bayesmens.inference.codec import stored
from bayesmens.inference.cross_validation import CrossValidation, cross_validate
from bayesmens.inference.grouping import checked_group, group_factors
from bayesmens.inference.linear.posterior import outside_system
from bayesmens.inference.model import Model
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.run import DEFAULT_TUNE, Run, Sampler
from bayesmens.stands.classical import YieldClassical, fit_classical
from bayesmens.stands.cross_validation import predict_fold
from bayesmens.stands.data import read_plots
from bayesmens.stands.description import YieldDescription
from bayesmens.stands.fit import YieldFit
from bayesmens.stands.inputs import Given
from bayesmens.stands.plot_checks import warn_of_missing_heights, warn_of_repeated_visits
from bayesmens.stands.sampling import fit_regressions
from bayesmens.stands.suspects import name_suspects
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
        A fitted `TreeEquation`, in any units; or a taper equation's ``assortments``, which adds
        its products and their ``value``. Without one, an equation is fitted to the trees that have
        volumes: ``schumacher_hall``, or for "bmom" the paper's ``quadratic_combined``.
    method
        "likelihood", a generative model with normal errors; or "bmom", the paper as published.
    base_age
        The age at which dominant height is the site index.
    min_dbh
        The limit of measurement. All results are for the stems at or above it.
    baf, concentric, exclude, plot_key
        How the trees were chosen, which to leave out, and what names a plot: as for a `Cruise`.
    group
        A column of the plots, a list of crossed ones, or nested ones as in "stand/plot". Each
        group has its own intercept in every equation, which its rows share in a prediction.
    covariates
        Further columns of the plots, numbers or labels: a list for every stand equation, or a dict
        by equation, such as ``{"basal_area": ["soil"]}``.
    family
        "normal"; or "student_t", with 4 degrees of freedom, which resists gross errors.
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
            and ``area``. Without trees, also ``stems``, ``basal_area``, ``d93``, ``dmin`` and
            ``volume``. Then the columns of ``group`` and ``covariates``.
        trees
            A row for each tree: ``plot``, ``dbh`` or ``girth``, and optionally ``height``,
            ``volume``, ``expansion``, ``count`` and ``broken``.
        sampler
            "nuts" or "gibbs"; or "exact", with normal errors, no groups and no heights of trees.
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
        result = fit_classical(self, checked, build_regressions(self, checked))
        result.refuse_unsolved()
        return result

    def to_pymc(
        self,
        plots: TableLike,
        trees: TableLike | None = None,
        *,
        stand: TableLike | None = None,
        given: Given = (),
    ) -> "pm.Model":
        """The generative model; for "bmom", the joint density of one ``stand``'s variables.

        Parameters
        ----------
        stand, given
            Stands as ``predict`` takes them. The model then runs the chain forwards for them, to
            ``stand.stems``, ``stand.dominant_height``, ``stand.basal_area``, ``stand.d93``,
            ``stand.dmin``, ``stand.a``, ``stand.b``, ``stand.c`` and ``stand.volume``, as far as
            the equations reach. Their columns are ``pm.Data``, such as ``stand.planted``.

        Returns
        -------
        pymc.Model
            Its parameters are named as the rows of a fit's summary.

        Examples
        --------
        >>> import bayesmens as bm
        >>> tables = [bm.datasets.load(f"slash_pine_simulated_{t}") for t in ("plots", "trees")]
        >>> stand = {"age": 20, "site_index": 18, "planted": 1483}
        >>> bm.YieldModel().to_pymc(*tables, stand=stand)["stand.volume"]
        stand.volume
        """
        from bayesmens.stands.bmom.generative import bmom_model
        from bayesmens.stands.graphs import likelihood_model

        if stand is None and (given or self.method == "bmom"):
            raise DataError("to_pymc needs stand= with method='bmom', and with given=.")
        if stand is not None and self.method == "bmom":
            if given:
                raise DataError("method='bmom' takes nothing as given. Use method='likelihood'.")
            return bmom_model(self.classical(plots, trees), stand)
        return likelihood_model(
            self, read_plots(self, *self.open_tables(plots, trees)), stand, given
        )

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
        """Bias, error and coverage on plots that the fit has not seen, and on their totals.

        Basal area, D93, Dmin and volume are predicted from a plot's age, dominant height and stems;
        stems, from its age and planted stems. The observed volume is the plot's own, if those are
        fitted; else the sum of its trees' own, or of the equation's if they all have heights.

        Parameters
        ----------
        by
            A column of the plots. Its groups are held out whole.
        client
            A ``distributed.Client`` to run the folds on.
        """
        tables = self.open_tables(plots, trees)
        run = Run.of(sampler, draws, chains, seed)
        checked = read_plots(self, *tables)
        groups = checked.labels
        if by != "plot":
            if not isinstance(checked_group(by), str):
                raise DataError(f"by must name one column, or nested ones, not {by!r}.")
            groups = group_factors(by, tables[0])[-1].labels(tables[0])
        build_regressions(self, checked)  # what is wrong with the whole table is said once, here
        predict = partial(predict_fold, self, checked, groups)
        return cross_validate(predict, groups, folds, run, client=client, row_word="plot")

    def _fit(self, run: Run, *tables: Table) -> YieldFit:
        plots = read_plots(self, *tables)
        regressions = build_regressions(self, plots)
        warn_of_repeated_visits(self, plots)
        warn_of_missing_heights(self, plots, regressions)
        suspects = name_suspects(self, tables, plots, regressions)
        return replace(fit_regressions(self, run, plots, regressions), suspect_rows=suspects)

    def _generative(self, tables: Mapping[str, TableLike]) -> "pm.Model":
        if self.method == "bmom":
            raise DataError("method='bmom' has no priors to draw from. Use method='likelihood'.")
        return super()._generative(tables)

    def _from_draws(self, run: Run, draws: OutsideDraws, /, *tables: Table) -> YieldFit:
        if self.method == "bmom":
            raise DataError("method='bmom' has no likelihood, so it takes no outside draws.")
        draws.pass_over("stand.")  # new stands say nothing of the parameters
        plots = read_plots(self, *tables)
        solve = partial(outside_system, draws=draws)
        return fit_regressions(self, run, plots, build_regressions(self, plots), solve)
