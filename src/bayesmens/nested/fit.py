"""The posterior of a nested survey."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesmens.errors import check_choice
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.prediction import (
    DEFAULT_CHUNK_ROWS,
    Draws,
    Prediction,
    PredictionTarget,
    PredictOptions,
)
from bayesmens.inference.quantities import flat_draws, has_heavy_tails, quantity
from bayesmens.inference.run import stream
from bayesmens.nested.classical import NestedAnova
from bayesmens.nested.data import Nesting, unit_paths
from bayesmens.nested.description import NestedDescription
from bayesmens.nested.unit_means import draw_unit_means, find_units
from bayesmens.tables.table import Array, TableLike


@stored("nested_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NestedFit(Fit):
    """Draws of the mean and the variance components. Single units are drawn when asked for."""

    model: NestedDescription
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

    def predict(
        self,
        new: TableLike,
        target: PredictionTarget = "new",
        seed: int | None = None,
        *,
        client: Any = None,
        chunk_size: int = DEFAULT_CHUNK_ROWS,
    ) -> Prediction:
        """Predict for the unit that each row names.

        Parameters
        ----------
        new
            Has a column for the outer level, and for as many of the next as you like. A label that
            the fit has not seen under that parent is a new unit, shared by the rows that name it.
        target
            "mean" (or "median", which is the same) for the unit's mean; "new" for one more
            observation from it, through new units at any level that has no column.
        client, chunk_size
            A ``distributed.Client`` to work on, and the rows in each task. Neither changes results.

        Returns
        -------
        Prediction
            Draws for each row, with ``summary``, ``compare`` and ``total``.
        """
        options = PredictOptions.of(target, seed, client, chunk_size)
        units = find_units(self.model, self._nesting, new, target)
        mean, variances = self._parameters()
        rng = stream(options.seed, "units")
        values = draw_unit_means(self._nesting, units.parents, units.fitted, mean, variances, rng)
        scatter = np.zeros(len(mean))
        if target == "new":
            scatter = np.sqrt(variances[len(units.parents) :].sum(axis=0))
        name = self.model.response
        return Prediction(
            rows=units.rows,
            options=options,
            simulate=partial(_simulate, name, values, units.codes, scatter),
            shape=self.run.shape,
            quantities=(name,),
            additive=(name,),
            estimate_classically=partial(self.classical.predict, new, target),
            heavy={name: has_heavy_tails(self.posterior["mean"])},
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
        values = self.model.table(self.data["observations"]).numbers(name)
        return {"observed_data": xr.Dataset({name: ("observation", values)})}


def _simulate(
    name: str, values: Array, codes: Array, scatter: Array, rows: slice, rng: np.random.Generator
) -> dict[str, Array]:
    means = values[codes[rows]]
    return {name: means + scatter * rng.standard_normal(means.shape)}
