"""A tree equation, with its verbs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from bayesmens.equations.checks import check_residuals, checked_felled
from bayesmens.equations.classical import EquationClassical, fit_classical
from bayesmens.equations.cross_validation import cross_validate_equation
from bayesmens.equations.data import as_regression, kept_trees
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.fit import EquationFit
from bayesmens.equations.given import GivenEquation, given_equation
from bayesmens.equations.prior_prediction import predict_from_priors
from bayesmens.equations.sampling import fit_equation
from bayesmens.equations.variance_power import power_by_grouping
from bayesmens.inference.classical import Classical
from bayesmens.inference.codec import stored
from bayesmens.inference.cross_validation import CrossValidation
from bayesmens.inference.linear import outside_system, sample_system
from bayesmens.inference.model import Model
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.prediction import Prediction, PredictionTarget, PredictOptions
from bayesmens.inference.run import DEFAULT_TUNE, Run, Sampler
from bayesmens.tables.table import Table, TableLike

if TYPE_CHECKING:
    import pymc as pm


@stored("tree_equation")
@dataclass(frozen=True, repr=False)
class TreeEquation(EquationDescription, Model[EquationFit, EquationClassical]):
    """A tree's volume, biomass or height, as a regression on its dbh and height.

    The errors are on the form's scale, with variance σ² · x^power, where x is D²H if the
    form uses height and D² if not. Coefficients are in the user's units. After Green and
    Strawderman (1985) and Jayaraman (1996).

    Parameters
    ----------
    form
        A name in `bayesmens.equations.FORMS`, or a `bayesmens.equations.Form`.
    response
        The column to predict.
    variance_power
        A number, or "sampled". By default 2 for the two combined-variable forms, else 0. When it
        is sampled, ``sigma`` is the residual SD of a tree of geometric mean size.
    group
        A column, such as species or site, whose groups get partially pooled coefficients; a list
        of crossed ones; or nested ones, as in "stand/plot". A group's trees share its effects.
    varying
        The coefficients that vary by group; by default all of the form's.
    covariates
        Further columns, which add to the equation on the form's scale. A number has a coefficient
        under its own name. So has each label but the first in the alphabet: ``soil=sand``.
    family
        The errors are "normal", or "student_t" with 4 df, which resists gross errors.
    exclude
        Felled trees to leave out, by a column of theirs: ``{"status": ["dead"]}``.
    units
        "metric", "imperial" or a `Units`.
    measure
        Which unit the response has: "volume", "biomass" or "height". Needed only to convert
        between units, and only if the response's name does not say.
    priors
        On ``b0``, ``b1``, …, ``sigma``, ``variance_power``, the covariates' coefficients, and
        ``group_sd[b0]``, or with several factors ``group_sd[plot, b0]``.

    Examples
    --------
    >>> import bayesmens as bm
    >>> prior = {"b1": bm.Normal(0.002, 0.00006)}
    >>> model = bm.TreeEquation("combined_variable", units="imperial", priors=prior)
    >>> fit = model.fit(bm.datasets.load("black_cherry"), sampler="exact", seed=1)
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
    ) -> EquationFit:
        """Sample the posterior.

        Parameters
        ----------
        trees
            A row for each felled tree, with the form's predictors, the response, and any groups
            and covariates.
        sampler
            "nuts" or "gibbs"; or "exact", with normal errors, no groups and a fixed
            variance power.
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
        EquationFit
            The coefficients' draws, which predict trees and make tables.

        Examples
        --------
        >>> import bayesmens as bm
        >>> model = bm.TreeEquation("power", units="imperial")
        >>> fit = model.fit(trees=bm.datasets.load("black_cherry"), sampler="exact", seed=1)
        >>> fit.summary()["estimate"].round(1).to_dict()
        {'b0': -2.4, 'b1': 2.2, 'sigma': 0.1}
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
        self, trees: TableLike, *, estimator: Literal["wls", "gs", "ze"] = "wls"
    ) -> EquationClassical:
        """Weighted least squares, or one of the 1985 paper's two shortcuts to the posterior.

        Groups are ignored, and a sampled power is estimated by restricted maximum likelihood.

        Parameters
        ----------
        estimator
            "wls" ignores the priors. "ze" (Zellner) and "gs" (Green and Strawderman) average each
            coefficient that has a normal prior with that prior, by precision, and leave the rest.
        """
        table, felled = checked_felled(self, *self.open_tables(trees), grouped=False)
        classical = fit_classical(self, felled, estimator)
        check_residuals(self, table, felled, as_regression(self, felled))
        return classical

    def cross_validate(
        self,
        trees: TableLike,
        *,
        by: str | None = None,
        folds: int = 5,
        sampler: Sampler = "gibbs",
        draws: int = 500,
        chains: int = 2,
        seed: int | None = None,
        client: Any = None,
    ) -> CrossValidation:
        """Fit all but one fold of the trees, predict that fold, and score each in turn.

        Parameters
        ----------
        by
            A column whose groups are held out whole, such as "site", or nested ones as in
            "stand/plot". Their totals are scored too. By default single trees are dealt out.
        folds
            How many fits to make.
        client
            A ``distributed.Client`` to run the folds on.

        Returns
        -------
        CrossValidation
            Bias, CRPS and coverage at 50, 80 and 95%: of trees in ``table``, and of the held-out
            groups' totals in ``totals``.

        Examples
        --------
        >>> import bayesmens as bm
        >>> model = bm.TreeEquation("power", units="imperial")
        >>> scores = model.cross_validate(bm.datasets.load("black_cherry"), seed=1)
        >>> scores.table.loc["volume", "trees"].item()
        31
        """
        run = Run.of(sampler=sampler, draws=draws, chains=chains, seed=seed)
        return cross_validate_equation(self, trees, by, folds, run, client)

    def from_coefficients(
        self,
        coefficients: Mapping[str, float],
        *,
        sigma: float | None = None,
        covariance: ArrayLike | None = None,
        corrected: bool = False,
        ranges: Mapping[str, Sequence[float]] | None = None,
        draws: int = 1000,
        chains: int = 4,
        seed: int = 0,
    ) -> GivenEquation:
        """A published equation, to use wherever a fit goes.

        Parameters
        ----------
        coefficients
            By name, for this form and these units. Logarithms are natural ones.
        sigma
            The residual SD on the form's scale, with the model's variance power. Without it the
            scatter of single trees is not counted, and a log form's bias is not corrected.
        covariance
            Of the coefficients, in the form's order. Without it they are taken as exact.
        corrected
            True if the coefficients already give the mean tree, as when a log form's correction
            factor is part of its intercept. The bias is then not corrected again.
        ranges
            The least and greatest predictors that it holds for: ``{"dbh": (5, 60)}``.
        draws, chains, seed
            The draws that carry the covariance.

        Returns
        -------
        GivenEquation
            Which prints the errors that it does not carry.

        Examples
        --------
        >>> import bayesmens as bm
        >>> equation = bm.TreeEquation("power").from_coefficients({"b0": -8.5, "b1": 2.4})
        >>> equation.predict({"dbh": 30}).summary()["estimate"].round(3).item()
        0.714
        """
        run = Run("exact", draws, chains, seed)
        return given_equation(self, coefficients, sigma, covariance, corrected, ranges, run)

    def to_pymc(self, trees: TableLike) -> "pm.Model":
        """The generative model, with one observed value for each tree, on the form's scale.

        Parameters
        ----------
        trees
            As `fit` takes them.

        Returns
        -------
        pymc.Model
            The predictors are ``pm.Data`` on the dim ``tree``. For a response ``volume`` it
            observes ``volume``, ``log_volume`` or ``sqrt_volume``. ``volume_mean`` is the mean of
            trees of each size on the response's own scale, and ``volume_total`` is its sum.

        Examples
        --------
        >>> import bayesmens as bm
        >>> model = bm.TreeEquation("power", units="imperial")
        >>> model.to_pymc(bm.datasets.load("black_cherry")).observed_RVs
        [log_volume]
        """
        _, felled = checked_felled(self, *self.open_tables(trees))
        from bayesmens.equations.graphs import equation_model

        return equation_model(self, felled)

    def prior_predictive(
        self,
        trees: TableLike,
        *,
        target: PredictionTarget = "new",
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
    ) -> Prediction:
        """What the priors alone say of these trees. Every parameter needs a proper prior.

        Parameters
        ----------
        trees
            The predictors, groups and covariates. They need no response.
        target
            As for `EquationFit.predict`.

        Returns
        -------
        Prediction
            With the ``parameters`` behind it, and the trees' ``observed`` response if they have it.

        Examples
        --------
        >>> import bayesmens as bm
        >>> priors = {"b0": bm.Normal(-8.5, 0.1), "b1": bm.Normal(2.4, 0.01)}
        >>> model = bm.TreeEquation("power", priors=priors | {"sigma": bm.LogNormal(0.1, 0.3)})
        >>> model.prior_predictive({"dbh": 30}, seed=1).summary()["median"].round(1).item()
        0.7
        """
        (table,) = self.open_tables(trees)
        options = PredictOptions.of(target, seed)
        return predict_from_priors(self, kept_trees(self, table), (chains, draws), options)

    def power_by_grouping(self, trees: TableLike, *, groups: int | None = None) -> Classical:
        """The variance power by the 1985 paper's method.

        The trees are sorted by size and cut into equal groups, each is fitted without weights, and
        ln(mean squared error) is regressed on ln(mean size). By default there are up to 10 groups.
        """
        _, felled = checked_felled(self, *self.open_tables(trees), grouped=False)
        return power_by_grouping(self, felled, groups)

    def _fit(self, run: Run, trees: Table) -> EquationFit:
        return fit_equation(self, run, trees, partial(sample_system, run=run))

    def _from_draws(self, run: Run, draws: OutsideDraws, /, trees: Table) -> EquationFit:
        return fit_equation(self, run, trees, partial(outside_system, draws=draws))
