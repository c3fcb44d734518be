"""A model that is nothing but named regressions, and so needs no code for its verbs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import quiet
from bayesmens.inference.classical import Classical, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.inference.description import Description
from bayesmens.inference.linear.fit import RegressionsFit
from bayesmens.inference.linear.posterior import (
    RegressionPosterior,
    SystemPosterior,
    outside_system,
    sample_system,
)
from bayesmens.inference.linear.regression import Regression
from bayesmens.inference.linear.suspects import find_suspects, warn_of_suspects
from bayesmens.inference.model import Model
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.priors import Parameters, check_priors
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array, Table

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True, repr=False)
class RegressionDescription(Description):
    """The description of a model that can state its regressions."""

    takes_general_priors = True

    def regressions(self, *tables: Table) -> dict[str, Regression]:
        """The regressions by the name of what each observes, with the model's priors."""
        stated = self._regressions(*tables)
        each = [regression.parameters for regression in stated.values()]
        check_priors(self.priors, Parameters.joined(each), general=True)
        return {name: _named(one, name).with_priors(self.priors) for name, one in stated.items()}

    def checked_suspects(self, *tables: Table) -> pd.DataFrame:
        """The rows of the first table that the rest contradict, with a warning of any."""
        table, frames = tables[0], []
        for name, regression in self.regressions(*tables).items():
            found = find_suspects(regression)
            units = self._units_of_rows(table, regression)
            rows = np.flatnonzero(np.isin(units, found.index))
            warn_of_suspects(
                found, regression, name, where=table.where(rows) if len(rows) else None
            )
            if len(units):
                found = found.loc[units[rows]].set_axis(table.index[rows])
            frames.append(found.assign(response=name))
        return pd.concat(frames)

    def _regressions(self, *tables: Any, **options: Any) -> Mapping[str, Regression]:
        """Read the tables, and give the regressions without priors."""
        raise NotImplementedError

    def _units_of_rows(self, table: Table, regression: Regression) -> Array:
        """The regression's row that each of the table's goes into; empty if that is not known."""
        return np.arange(len(table) if len(table) == len(regression.response) else 0)


@stored("regression_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegressionFit(RegressionsFit):
    """The posterior of a `RegressionModel`, with a variable for each parameter."""

    model: RegressionDescription
    suspect_rows: pd.DataFrame | None = None  # kept, since `data` has not the table's index

    def suspects(self) -> pd.DataFrame:
        """The rows that the rest of the data contradict.

        Returns
        -------
        DataFrame
            Indexed as the table was, and empty if there are none. It has the ``response``, its
            value as ``observed`` and as ``expected`` from the other rows, their gap in SDs
            (``studentised``), and its ``p_value``, multiplied by the number of rows.

        Examples
        --------
        >>> import bayesmens as bm
        >>> model = bm.nested.Undercount("on_tree_clusters", "stripped_clusters")
        >>> model.fit(bm.datasets.load("filbert_limbs"), sampler="exact", seed=1).suspects().empty
        True
        """
        if self.suspect_rows is not None:
            return self.suspect_rows.copy()
        with quiet():
            return self.model.checked_suspects(*self.reopened("suspects()"))

    def without_data(self) -> Self:
        return replace(self, data={}, suspect_rows=None)

    def _parts(self) -> dict[str, RegressionPosterior]:
        regressions = self.model.regressions(*self.reopened("The likelihood"))
        return {
            name: RegressionPosterior.from_variables(regression, self.posterior)
            for name, regression in regressions.items()
        }


class RegressionModel[F: RegressionFit, C: Classical](RegressionDescription, Model[F, C]):
    """Least squares, the three samplers and the PyMC model, from `_regressions` alone."""

    fit_class: ClassVar[Any] = RegressionFit
    classical_class: ClassVar[Any] = Classical
    row_dim: ClassVar[str | None] = None  # in `to_pymc`; by default each regression has its own
    # Models whose draws are multiplied together must not share noise when they share a seed.
    stream: ClassVar[tuple[str, ...]] = ()

    def classical(self, *tables: Any, **named: Any) -> C:
        """Weighted least squares. Groups and priors play no part."""
        return self._least_squares(self.regressions(*self.open_tables(*tables, **named)))

    def to_pymc(self, *tables: Any, **named: Any) -> "pm.Model":
        """The generative model, with an observed variable for each regression."""
        regressions = self.regressions(*self.open_tables(*tables, **named))
        import pymc as pm

        from bayesmens.inference.linear.generative import add_regression

        with pm.Model(model=None) as model:
            for name, regression in regressions.items():
                row_dim = self.row_dim or f"{name}_row"
                add_regression(regression, name, row_dim=row_dim)
        return model

    def _fit(self, run: Run, *tables: Any, **options: Any) -> F:
        system = sample_system(self.regressions(*tables), run.part(*self.stream))
        return self._labelled(run, system, tables)

    def _from_draws(self, run: Run, draws: OutsideDraws, /, *tables: Any, **options: Any) -> F:
        return self._labelled(run, outside_system(self.regressions(*tables), draws), tables)

    def _labelled(self, run: Run, system: SystemPosterior, tables: Sequence[Table]) -> F:
        regressions = {name: part.regression for name, part in system.parts.items()}
        has_classical = all(one.has_least_squares for one in regressions.values())
        return self.fit_class(
            model=self,
            run=run,
            posterior=xr.Dataset(system.variables() | system.effect_variables()),
            classical=self._least_squares(regressions) if has_classical else None,
            sample_stats=system.statistics,
            prior_influence=system.prior_influence(),
            suspect_rows=self.checked_suspects(*tables),
        )

    def _least_squares(self, regressions: Mapping[str, Regression]) -> C:
        rows = [row for one in regressions.values() for row in one.estimates().items()]
        return self.classical_class(estimates=estimate_table(rows))


def _named(regression: Regression, name: str) -> Regression:
    """With dims for its groups that no other regression has, unless they were named."""
    factors = zip(regression.factors, regression.group_dims, strict=True)
    return regression.with_factors(
        [replace(factor, name=factor.name or f"{name}_{dim}") for factor, dim in factors]
    )
