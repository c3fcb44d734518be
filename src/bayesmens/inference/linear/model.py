"""A model that is nothing but named regressions, and so needs no code for its verbs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from bayesmens.inference.classical import Classical, estimate_table
from bayesmens.inference.codec import stored
from bayesmens.inference.description import Description
from bayesmens.inference.fit import Fit
from bayesmens.inference.linear.posterior import (
    RegressionPosterior,
    pointwise_groups,
    sample_system,
)
from bayesmens.inference.linear.regression import Regression
from bayesmens.inference.model import Model
from bayesmens.inference.priors import Parameters, check_priors
from bayesmens.inference.run import Run
from bayesmens.tables.table import Table

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True, repr=False)
class RegressionDescription(Description):
    """The description of a model that can state its regressions."""

    takes_general_priors = True

    def regressions(self, *tables: Table) -> dict[str, Regression]:
        """The regressions by the name of what each observes, with the model's priors."""
        stated = self._regressions(*tables)
        locations = [row for one in stated.values() for row in one.parameters.locations]
        scales = [row for one in stated.values() for row in one.parameters.scales]
        check_priors(self.priors, Parameters(locations, scales), general=True)
        return {name: one.with_priors(self.priors) for name, one in stated.items()}

    def _regressions(self, *tables: Any, **options: Any) -> Mapping[str, Regression]:
        """Read the tables, and give the regressions without priors."""
        raise NotImplementedError


@stored("regression_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegressionFit(Fit):
    """The posterior of a `RegressionModel`, with a variable for each parameter."""

    model: RegressionDescription

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if not self.data:
            return {}
        regressions = self.model.regressions(*self.reopened("The likelihood"))
        parts = {name: self._posterior_of(one) for name, one in regressions.items()}
        return pointwise_groups(parts, self.can_hold_pointwise)

    def _posterior_of(self, regression: Regression) -> RegressionPosterior:
        locations, scales = regression.parameters
        columns = np.dstack([self.posterior[row] for row in (*locations, *scales)])
        part = RegressionPosterior.from_columns(regression, columns)
        if regression.power is None:
            return part
        power = self.posterior[regression.names.row("variance_power")].to_numpy()
        return replace(part, draws=replace(part.draws, power=power))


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

        with pm.Model() as model:
            for name, regression in regressions.items():
                row_dim = self.row_dim or f"{name}_row"
                add_regression(regression, name, row_dim=row_dim, group_dim=f"{name}_group")
        return model

    def _fit(self, run: Run, *tables: Any, **options: Any) -> F:
        regressions = self.regressions(*tables)
        system = sample_system(regressions, run.part(*self.stream))
        has_classical = all(one.has_least_squares for one in regressions.values())
        return self.fit_class(
            model=self,
            run=run,
            posterior=xr.Dataset(system.variables()),
            classical=self._least_squares(regressions) if has_classical else None,
            sample_stats=system.statistics,
            prior_influence=system.prior_influence(),
        )

    def _least_squares(self, regressions: Mapping[str, Regression]) -> C:
        rows = [row for one in regressions.values() for row in one.estimates().items()]
        return self.classical_class(estimates=estimate_table(rows))
