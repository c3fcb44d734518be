"""A multistage survey, with its verbs."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from bayesmens.inference.codec import stored
from bayesmens.inference.cross_validation import CrossValidation, cross_validate, predict_held_out
from bayesmens.inference.grouping import GroupFactor
from bayesmens.inference.model import Model
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.priors import (
    location_prior,
)
from bayesmens.inference.run import DEFAULT_TUNE, Run, Sampler
from bayesmens.nested.classical import NestedAnova, analyse, warn_if_negative
from bayesmens.nested.data import filled_sd_priors, read_levels, read_nesting
from bayesmens.nested.description import NestedDescription
from bayesmens.nested.fit import NestedFit
from bayesmens.nested.sampling import fit_nested, nested_from_draws
from bayesmens.tables.table import Table, TableLike

if TYPE_CHECKING:
    import pymc as pm


@stored("nested_survey")
@dataclass(frozen=True, repr=False)
class NestedSurvey(NestedDescription, Model[NestedFit, NestedAnova]):
    """A sample taken in stages: blocks, trees in blocks, limbs on trees.

    response = mean + an effect for the row's unit at each level + a residual, all independent and
    normal, with one variance for each level. The nesting may be of any depth, balanced or not.
    Results are in the response's units. The source is Wigton's study of filbert yield.

    Parameters
    ----------
    response
        The column that is measured, in a table with one row for each observation.
    levels
        The columns that label the units, outer first. Leave out the level that has one row to a
        unit: that is the residual. Tree 1 of one block and tree 1 of another are different trees.
    priors
        On ``mean`` (flat by default), ``variance[<level>]`` (a half-t on the SD, with 3 df and the
        response's SD as its scale) and ``variance[residual]`` (∝ 1/σ²).

    Examples
    --------
    >>> import bayesmens as bm
    >>> model = bm.NestedSurvey("revised_clusters", levels=["block"])
    >>> list(model.classical(bm.datasets.load("filbert_trees")).summary().index)
    ['mean', 'variance[block]', 'variance[residual]']
    """

    def fit(
        self,
        observations: TableLike,
        *,
        sampler: Sampler = "nuts",
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        tune: int = DEFAULT_TUNE,
        target_accept: float | None = None,
        cores: int | None = None,
    ) -> NestedFit:
        """Sample the posterior.

        Parameters
        ----------
        observations
            A row for each observation, with the response and a label for each level.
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
        NestedFit
            Draws of the mean and of each level's variance.

        Examples
        --------
        >>> import bayesmens as bm
        >>> model = bm.NestedSurvey("clusters", levels=["block", "tree"])
        >>> limbs = bm.datasets.load("simulated_orchard_limbs")
        >>> list(model.fit(limbs, sampler="gibbs", draws=2000, seed=1).summary().index)
        ['mean', 'variance[block]', 'variance[tree]', 'variance[residual]']
        """
        return super().fit(
            observations,
            sampler=sampler,
            draws=draws,
            chains=chains,
            seed=seed,
            tune=tune,
            target_accept=target_accept,
            cores=cores,
        )

    def classical(self, observations: TableLike) -> NestedAnova:
        """The nested ANOVA and its variance components. It warns if one is negative."""
        result = analyse(self, read_nesting(self, *self.open_tables(observations)))
        warn_if_negative(result)
        return result

    def to_pymc(self, observations: TableLike) -> "pm.Model":
        """The model with an effect for every unit: ``sd[<level>]`` times ``z[<level>]``."""
        (table,) = self.open_tables(observations)
        sd_priors = filled_sd_priors(self, read_nesting(self, table))
        from bayesmens.nested.graphs import generative_model

        return generative_model(
            self.response,
            table.numbers(self.response),
            dict(zip(self.levels, read_levels(table, self.levels), strict=True)),
            location_prior(self.priors, "mean"),
            sd_priors,
        )

    def cross_validate(
        self,
        observations: TableLike,
        *,
        by: str | None = None,
        folds: int = 5,
        sampler: Sampler = "gibbs",
        draws: int = 500,
        chains: int = 2,
        seed: int | None = None,
        client: Any = None,
    ) -> CrossValidation:
        """Bias, CRPS and coverage on observations that the fit has not seen.

        Parameters
        ----------
        by
            A column whose groups are held out whole; by default the outer level.
        client
            A ``distributed.Client`` to run the folds on.

        Returns
        -------
        CrossValidation
            Scores of single rows, and of each held-out group's total.
        """
        (table,) = self.open_tables(observations)
        read_nesting(self, table)
        observed = {self.response: table.numbers(self.response)}
        by = by or self.levels[0]
        groups = self.table(table).labels(by)
        if by in self.levels:  # a label names a unit only within its parent
            groups = GroupFactor(tuple(self.levels[: self.levels.index(by) + 1])).labels(table)
        run = Run.of(sampler, draws, chains, seed)
        predict = partial(predict_held_out, self, table.checked(), observed, table.index, groups)
        return cross_validate(predict, groups, folds, run, client=client, row_word="observation")

    def _fit(self, run: Run, observations: Table) -> NestedFit:
        return fit_nested(self, run, read_nesting(self, observations))

    def _from_draws(self, run: Run, draws: OutsideDraws, /, observations: Table) -> NestedFit:
        return nested_from_draws(self, run, read_nesting(self, observations), draws)
