"""The description of a multistage survey."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.codec import stored
from bayesmens.inference.linear.regression import GROUP_PRIOR_DF
from bayesmens.inference.model import Model, refuse_sampler
from bayesmens.inference.nuts import sample_nuts
from bayesmens.inference.priors import (
    HalfStudentT,
    ScalePrior,
    check_priors,
    location_prior,
    location_table,
    scale_prior,
    scale_table,
)
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.nested.anova import NestedAnova, analyse, component_rows, warn_if_negative
from bayesmens.nested.fit import NestedFit
from bayesmens.nested.nesting import (
    RESIDUAL,
    Nesting,
    level_names,
    read_levels,
    refuse_confounded,
    summarise,
)
from bayesmens.tables.table import Table, TableLike

if TYPE_CHECKING:
    import pymc as pm

_TARGET_ACCEPT = 0.95  # neighbouring components trade off along a curved ridge


@stored("nested_survey")
@dataclass(frozen=True, repr=False)
class NestedSurvey(Model[NestedFit, NestedAnova]):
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

    response: str
    levels: Sequence[str]

    table_names = ("observations",)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "levels", level_names(self.levels))
        if not isinstance(self.response, str) or self.response in self.levels:
            raise DataError(f"response must name a column that is no level, not {self.response!r}.")
        check_priors(self.priors, locations=["mean"], scales=component_rows(self._components))

    def classical(self, observations: TableLike) -> NestedAnova:
        """The nested ANOVA and its variance components. It warns if one is negative."""
        result = analyse(self, self._nesting(self._read(observations)))
        warn_if_negative(result)
        return result

    def to_pymc(self, observations: TableLike) -> "pm.Model":
        """The model with an effect for every unit: ``sd[<level>]`` times ``z[<level>]``."""
        table = self._read(observations)
        sd_priors = self._sd_priors(self._nesting(table))
        from bayesmens.nested.graphs import generative_model

        return generative_model(
            self.response.replace("/", "_"),
            table.numbers(self.response),
            dict(zip(self.levels, read_levels(table, self.levels), strict=True)),
            location_prior(self.priors, "mean"),
            sd_priors,
        )

    def _fit(self, run: Run, observations: TableLike) -> NestedFit:
        refuse_sampler(run.sampler, "a nested survey", ("nuts", "gibbs"))
        table = self._read(observations)
        nesting = self._nesting(table)
        mean_prior = location_table([location_prior(self.priors, "mean")])[0]
        sd_priors, anova = scale_table(self._sd_priors(nesting)), analyse(self, nesting)
        if run.sampler == "gibbs":
            from bayesmens.nested.gibbs import sample_gibbs

            mean, sds, statistics = sample_gibbs(nesting, mean_prior, sd_priors, run)
        else:
            from bayesmens.nested.graphs import nested_target

            target = nested_target(nesting, anova, mean_prior, sd_priors)
            values, statistics = sample_nuts(target, run, target_accept=_TARGET_ACCEPT)
            mean, sds = values["mean"], np.dstack([values["sds"], values["sigma"]])

        # An SD has the moments below this order: its units, less a flat mean, plus its prior's.
        is_flat = "mean" not in self.priors
        order = nesting.sizes - is_flat + 2 * sd_priors[:, 0] + sd_priors[:, 2]
        posterior = {
            "mean": quantity(mean, heavy=is_flat and order[0] <= 2),
            "variance": quantity(sds**2, {"component": self._components}, heavy=order <= 4),
        }
        return NestedFit(
            model=self,
            run=run,
            posterior=xr.Dataset(posterior),
            classical=anova,
            sample_stats=statistics,
            data={"observations": table.checked()},
        )

    @property
    def _components(self) -> list[str]:
        return [*self.levels, RESIDUAL]

    def _read(self, observations: TableLike) -> Table:
        return Table(observations, "observations", self.columns)

    def _nesting(self, table: Table) -> Nesting:
        nesting = summarise(read_levels(table, self.levels), table.numbers(self.response))
        refuse_confounded(nesting.sizes, self.levels)
        return nesting

    def _sd_priors(self, nesting: Nesting) -> list[ScalePrior | None]:
        """The prior on each SD, the residual's last, with the defaults filled in."""
        if nesting.residual_ss == 0:
            raise DataError(
                f"{self.response} is the same on every row of each {self.levels[-1]}, so the "
                "residual variance cannot be estimated. Are the rows copies of one another?"
            )
        spread = np.sqrt(nesting.sums_of_squares().sum() / (nesting.sizes[-1] - 1))
        *given, residual = (scale_prior(self.priors, r) for r in component_rows(self._components))
        return [*(prior or HalfStudentT(GROUP_PRIOR_DF, spread) for prior in given), residual]

    def _describe(self) -> list[str]:
        return [f"Nested survey: {self.response} = mean + {' + '.join(self._components)}"]
