"""A double sample, with its verbs."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

from bayesmens.inference.classical import Classical
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.model import Model
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.run import DEFAULT_TUNE, Run, Sampler
from bayesmens.nested.double_sampling.classical import regression_estimate
from bayesmens.nested.double_sampling.data import read_trees
from bayesmens.nested.double_sampling.description import DoubleSamplingDescription
from bayesmens.nested.double_sampling.fit import DoubleSamplingFit
from bayesmens.nested.double_sampling.sampling import fit_double_sample
from bayesmens.tables.table import Table, TableLike

if TYPE_CHECKING:
    import pymc as pm


@stored("double_sampling")
@dataclass(frozen=True, repr=False)
class DoubleSampling(DoubleSamplingDescription, Model[DoubleSamplingFit, Classical]):
    """Block means of a costly count, improved by a cheap size that is measured on more trees.

    The classical block mean is ȳ + b(x̄ of the measured − x̄ of the counted), with one slope pooled
    within blocks (Wigton, section V). The hierarchical model has normal block effects on both
    variables: y = mean + effect + slope · (x − x̄ of the block's measured trees) + residual. Which
    trees are counted may depend on their size, but not otherwise on their crop.

    The rows are ``mean`` (of the block means), ``slope``, ``mean[<block>]`` (per tree),
    ``variance[<block column>]`` and ``variance[residual]``, and the size's as ``covariate.…``.

    Parameters
    ----------
    response
        The count, in a table with one row for each measured tree. It is blank where not counted.
    covariate, block
        The columns of sizes and of block labels.
    priors
        On any row but a block's mean. Block SDs default to a half-t with 3 df, whose scale is the
        residual SD without blocks.

    Examples
    --------
    >>> import bayesmens as bm
    >>> model = DoubleSampling("clusters", "limb_area", "block")
    >>> result = model.classical(bm.datasets.load("simulated_orchard_trees"))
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
    ) -> DoubleSamplingFit:
        """Sample the posterior.

        Parameters
        ----------
        trees
            A row for each measured tree, with its block, its size, and its count or a blank.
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
        DoubleSamplingFit
            Draws of each block's mean, their mean, the slope and the variances.

        Examples
        --------
        >>> import bayesmens as bm
        >>> model = DoubleSampling("clusters", "limb_area", "block")
        >>> trees = bm.datasets.load("simulated_orchard_trees")
        >>> list(model.fit(trees, sampler="gibbs", draws=2000, seed=1).summary().index[:2])
        ['mean', 'slope']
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

    def classical(self, trees: TableLike) -> Classical:
        """The regression estimate of each block's mean, and the mean of those.

        A block's variance is b²s²ₓ/n′ + s²ₑ/n, which is the report's with the limb stages inside
        s²ₑ, plus the part that is due to the slope's own error.
        """
        return regression_estimate(self, read_trees(self, *self.open_tables(trees)))

    def to_pymc(self, trees: TableLike) -> "pm.Model":
        """The model with the sizes and the counts observed, and ``block_mean`` by block."""
        measured = read_trees(self, *self.open_tables(trees))
        regression_estimate(self, measured)  # refuses too few counted trees
        from bayesmens.nested.double_sampling.graphs import double_sampling_model

        return double_sampling_model(self, measured)

    def brought_up_to_date(self, fit: Fit) -> DoubleSamplingFit:
        """The first release saved a plain `Fit`."""
        return DoubleSamplingFit(**{field.name: getattr(fit, field.name) for field in fields(fit)})

    def _fit(self, run: Run, trees: Table) -> DoubleSamplingFit:
        return fit_double_sample(self, run, read_trees(self, trees))

    def _from_draws(self, run: Run, draws: OutsideDraws, /, trees: Table) -> DoubleSamplingFit:
        return fit_double_sample(self, run, read_trees(self, trees), draws)
