"""The posterior of a nested survey."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmens.errors import check_choice
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.prediction import Draws, Prediction
from bayesmens.inference.quantities import flat_draws, quantity
from bayesmens.inference.run import chosen_seed, stream
from bayesmens.nested.anova import NestedAnova
from bayesmens.nested.nesting import Nesting, unit_paths
from bayesmens.nested.unit_means import draw_unit_means, find_units
from bayesmens.tables.table import Array, Table, TableLike

if TYPE_CHECKING:
    from bayesmens.nested.model import NestedSurvey


@stored("nested_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NestedFit(Fit):
    """Draws of the mean and the variance components. Single units are drawn when asked for."""

    model: "NestedSurvey"
    classical: NestedAnova

    def means(self, level: str | None = None) -> Draws:
        """The mean of every sampled unit of one level (by default the outer), as ``mean[label]``.

        Each is pulled towards its parent's mean, the more so the less its own rows say.
        """
        level = self.model.levels[0] if level is None else level
        check_choice("level", level, self.model.levels)
        depth = self.model.levels.index(level) + 1
        parents = self._nesting.parents[:depth]
        every = [np.arange(len(own)) for own in parents]
        values = draw_unit_means(
            self._nesting, parents, every, *self._parameters(), self.run.rng("means")
        )
        names = unit_paths(parents, self._nesting.labels[:depth])
        means = quantity(values.T.reshape(*self.run.shape, -1), {"unit": names})
        return Draws(xr.Dataset({"mean": means}), f"Mean {self.model.response} by {level}")

    def predict(self, new: TableLike, target: str = "new", seed: int | None = None) -> Prediction:
        """Predict for the unit that each row names.

        Parameters
        ----------
        new
            Has a column for the outer level, and for as many of the next as you like. A label that
            the fit has not seen under that parent is a new unit, shared by the rows that name it.
        target
            "mean" (or "median", which is the same) for the unit's mean; "new" for one more
            observation from it, through new units at any level that has no column.
        """
        units, seed = find_units(self.model, self._nesting, new, target), chosen_seed(seed)
        mean, variances = self._parameters()
        values = draw_unit_means(
            self._nesting, units.parents, units.fitted, mean, variances, stream(seed, "units")
        )
        spread = np.sqrt(variances[len(units.parents) :].sum(axis=0)) * (target == "new")
        names = (self.model.response,)
        return Prediction(
            rows=units.rows,
            target=target,
            seed=seed,
            _simulate=partial(_simulate, self.model.response, values, units.codes, spread),
            _shape=self.run.shape,
            _quantities=names,
            _additive=names,
            _classical=partial(self.classical.predict, new, target),
        )

    @property
    def _nesting(self) -> Nesting:
        assert self.classical.nesting is not None
        return self.classical.nesting

    def _parameters(self) -> tuple[Array, Array]:
        return flat_draws(self.posterior["mean"]), flat_draws(self.posterior["variance"]).T

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if not self.data:
            return {}
        name = self.model.response
        values = Table(self.data["observations"], "observations", self.model.columns).numbers(name)
        return {"observed_data": xr.Dataset({name.replace("/", "_"): ("observation", values)})}


def _simulate(
    name: str, values: Array, codes: Array, spread: Array, rows: slice, rng: np.random.Generator
) -> dict[str, Array]:
    means = values[codes[rows]]
    return {name: means + spread * rng.standard_normal(means.shape)}
