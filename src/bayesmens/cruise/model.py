"""A cruise, with its verbs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn, cast

import xarray as xr

from bayesmens.cruise.classical import CruiseClassical
from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.description import CruiseDescription
from bayesmens.cruise.fit import CruiseFit
from bayesmens.cruise.likelihood import CruiseParameters, PriorDraws, observed_plots
from bayesmens.cruise.sampling import fit_cruise
from bayesmens.errors import DataError
from bayesmens.inference.codec import stored
from bayesmens.inference.linear.posterior import RegressionPosterior
from bayesmens.inference.model import Model
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import DEFAULT_TUNE, Run, Sampler
from bayesmens.tables.table import Table, TableLike

if TYPE_CHECKING:
    import pymc as pm


@stored("cruise")
@dataclass(frozen=True, repr=False)
class Cruise(CruiseDescription, Model[CruiseFit, CruiseClassical]):
    """Stems, basal area and volume or biomass of a tract, from plots and their trees.

    Each draw takes one draw of the equation, predicts the missing heights from a height–diameter
    model with plot effects, and surveys the resulting plot values as `Survey` would. The chosen
    sampler runs the height model and any model of clusters; the rest is drawn exactly.

    Parameters
    ----------
    volume
        A volume or biomass equation in any units: a fitted `TreeEquation`, the path of a saved
        one, one from its coefficients, or a form factor. A taper equation's ``assortments`` also
        give each product and its value. With None there are stems and basal area, and the
        ``volume`` or ``biomass`` that the trees carry.
    tract_area
        The whole tract's area; or each stratum's, as a column of the plots or a dict.
    design
        Random or systematic, with strata, clusters or post-strata. Its columns are the plots'.
    baf
        The prism's basal area factor, or the plots' column that holds it.
    concentric
        Each subplot's least dbh and its area: ``{7.5: 0.01, 22.5: 0.05}``.
    dbh_classes
        The classes' width (by default 5 cm or 2 in), or a list of their limits.
    carbon_fraction
        The share of biomass that is carbon.
    units
        Of both tables and of the results. ``Units(plot_area="m2")`` gives the plots their own.
    exclude
        Trees to leave out, by a column and its marks: ``{"status": ["dead", "missing"]}``. Their
        values are not checked, and their plots stay in the sample.
    plot_key
        What names a plot, if not ``plot``: several columns, as in ``["stand", "plot"]``, or each
        table's own, as in ``{"plots": "id", "trees": "plot_id"}``.
    min_dbh
        Smaller trees are left out, with a warning.
    min_volume_dbh
        Smaller trees count in stems and basal area, but have no volume or biomass.
    domain
        A column of the plots that parts the tract, in areas that are not known. Each part gets its
        totals, and its values per unit of its own area.
    forest_share
        The plots' column with the share of each that is forest. It adds rows such as
        ``volume_per_forest_area``.
    priors
        On ``height[intercept]``, ``height[slope]``, ``height[curvature]``, ``height[sigma]``,
        ``height[plot_sd]`` and ``height[plot_slope_sd]``.

    Examples
    --------
    >>> import bayesmens as bm
    >>> load = bm.datasets.load
    >>> felled = load("simulated_cruise_felled")
    >>> equation = bm.TreeEquation("schumacher_hall").fit(felled, sampler="exact", seed=1)
    >>> tables = load("simulated_cruise_plots"), load("simulated_cruise_trees")
    >>> report = bm.Cruise(equation, tract_area=120).classical(*tables)

    One flat table in which plot 3 is empty, and no equation:

    >>> trees = {"plot": [1, 1, 2, 3], "area": 500, "dbh": [21, 30, 26, None]}
    >>> report = bm.Cruise(units=bm.Units(plot_area="m2")).classical(trees)
    >>> report.plots["stems"].round().tolist()
    [40.0, 20.0, 0.0]
    """

    def fit(
        self,
        plots: TableLike | None = None,
        trees: TableLike | None = None,
        *,
        sampler: Sampler = "nuts",
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        tune: int = DEFAULT_TUNE,
        target_accept: float | None = None,
        cores: int | None = None,
    ) -> CruiseFit:
        """Sample the posterior.

        Parameters
        ----------
        plots
            ``plot`` and ``area``, and perhaps ``measured`` (yes or no). A plot with no trees is
            zero. A table that is given alone is a flat one of trees, with these columns too.
        trees
            ``plot``, ``dbh`` or ``girth``, and ``height``, which may be blank or zero. Perhaps
            ``species``, ``count``, ``broken``, and ``expansion``, the stems per unit area that a
            tree stands for.
        sampler
            "nuts" or "gibbs", for the height model; or "exact", if no height is missing.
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
        CruiseFit
            The tract's draws, with subtotals and an error budget.

        Examples
        --------
        >>> import bayesmens as bm
        >>> names = [f"simulated_cruise_{table}" for table in ("felled", "plots", "trees")]
        >>> felled, plots, trees = map(bm.datasets.load, names)
        >>> equation = bm.TreeEquation("schumacher_hall").fit(felled, sampler="exact", seed=1)
        >>> fit = bm.Cruise(equation, tract_area=120).fit(plots, trees, sampler="gibbs", seed=1)
        >>> list(fit.error_budget().index)
        ['sampling', 'equation', 'heights', 'residual']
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
        self, plots: TableLike | None = None, trees: TableLike | None = None
    ) -> CruiseClassical:
        """The conventional report: the equation and the predicted heights are taken as exact."""
        return Compilation.of(self, *self.open_tables(plots, trees)).report(strict=True)

    def to_pymc(self, plots: TableLike | None = None, trees: TableLike | None = None) -> "pm.Model":
        """The model of the tract's volume or biomass; the equation's posterior is made normal."""
        compilation = Compilation.of(self, *self.open_tables(plots, trees))
        from bayesmens.cruise.graphs import cruise_model

        return cruise_model(compilation)

    def from_draws(self, *tables: Any, **options: Any) -> NoReturn:
        """A cruise refuses, for its PyMC model has only the tract's volume or biomass."""
        raise DataError(
            "A cruise cannot be made from outside draws: to_pymc has the tract's volume or "
            "biomass, and not its species and classes. Read the total from those draws."
        )

    def open_tables(self, /, *tables: TableLike | None, **named: TableLike | None) -> list[Table]:
        """As for any model, but a table that is given alone is one of trees."""
        given = [table for table in (*tables, *named.values()) if table is not None]
        if len(given) < len(self.table_names) and named.keys() <= set(self.table_names):
            return super().open_tables(trees=given[0]) if given else super().open_tables()
        return super().open_tables(*tables, **named)

    def _fit(self, run: Run, *tables: Table) -> CruiseFit:
        return fit_cruise(Compilation.of(self, *tables), run)

    def _from_draws(self, run: Run, draws: OutsideDraws, /, *tables: Table) -> CruiseFit:
        """Only the priors' draws come this way, and only their simulated data are asked for."""
        compilation = Compilation.of(self, *tables)
        heights = None
        name, survey = observed_plots(compilation)
        values = {p.name: p.taken_from(draws) for p in survey.core.parameters()}
        if compilation.height_model is not None:
            heights = RegressionPosterior.taken(compilation.height_model.regression, draws.take)
        row = f"{compilation.tally.response or 'basal_area'}_per_area"
        variables = {row: quantity(draws.take(row))} | (heights.variables() if heights else {})
        parameters = CruiseParameters(compilation, name, survey, values, heights)
        posterior = xr.Dataset(variables)
        prior = PriorDraws(
            model=self, run=run, posterior=posterior, classical=None, parameters=parameters
        )
        return cast(CruiseFit, prior)
