"""The posterior of a nested survey."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesmens.errors import DataError, check_choice
from bayesmens.inference.codec import stored
from bayesmens.inference.draws import Draws
from bayesmens.inference.fit import Fit
from bayesmens.inference.free_variables import log_coefficient_priors, log_sd_prior, sd_variables
from bayesmens.inference.linear.likelihood import normal_log_density
from bayesmens.inference.prediction import (
    DEFAULT_CHUNK_ROWS,
    Prediction,
    PredictionTarget,
    PredictOptions,
)
from bayesmens.inference.quantities import flat_draws, has_heavy_tails, quantity
from bayesmens.inference.run import stream
from bayesmens.nested.classical import NestedAnova
from bayesmens.nested.data import Nesting, filled_sd_priors, read_levels, unit_paths
from bayesmens.nested.description import RESIDUAL, NestedDescription
from bayesmens.nested.unit_means import draw_unit_means, find_units
from bayesmens.tables.table import Array, TableLike


@stored("nested_fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NestedFit(Fit):
    """Draws of the mean and the variance components. Single units are drawn when asked for."""

    model: NestedDescription
    classical: NestedAnova
    given_means: tuple[Array, ...] = ()  # the units' means by level, from outside draws

    def means(self, level: str | None = None) -> Draws:
        """The mean of every sampled unit of one level (by default the outer), as ``mean[label]``.

        Each is pulled towards its parent's mean, the more so the less its own rows say.
        """
        level = self.model.levels[0] if level is None else level
        check_choice("level", level, self.model.levels)
        depth = self.model.levels.index(level) + 1
        parents = self._nesting.parents[:depth]
        values = self._unit_means(depth, "means")[-1]
        names = unit_paths(parents, self._nesting.labels[:depth])
        means = quantity(values, {"unit": names})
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
        table = self.model.new_rows(new, "new")
        units = find_units(self.model, self._nesting, table, target)
        mean, variances = self._parameters()
        rng = stream(options.seed, "units")
        *_, values = draw_unit_means(
            self._nesting, units.parents, units.fitted, mean, variances, rng
        )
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
        ).about(table)

    @property
    def _nesting(self) -> Nesting:
        assert self.classical.nesting is not None
        return self.classical.nesting

    def _parameters(self) -> tuple[Array, Array]:
        return flat_draws(self.posterior["mean"]), flat_draws(self.posterior["variance"]).T

    def _unit_means(self, depth: int, purpose: str) -> list[Array]:
        """The sampled units' means down to this level, each with axes (chain, draw, unit)."""
        if self.given_means:
            return list(self.given_means[:depth])
        parents = self._nesting.parents[:depth]
        every = [np.arange(len(own)) for own in parents]
        rng = self.run.rng(purpose)
        means = draw_unit_means(self._nesting, parents, every, *self._parameters(), rng)
        return [own.T.reshape(*self.run.shape, -1) for own in means]

    def _all_means(self) -> list[Array]:
        return self._unit_means(len(self.model.levels), "all means")

    def _sds(self) -> dict[str, Array]:
        sds = np.moveaxis(np.sqrt(self.posterior["variance"].to_numpy()), -1, 0)
        return dict(zip(self.model.components, sds, strict=True))

    def _rows(self) -> tuple[Array, Array]:
        """The observations, and each one's innermost unit."""
        (table,) = self.reopened("The likelihood")
        return table.numbers(self.model.response), read_levels(table, self.model.levels)[-1].codes

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        if not self.data:
            return {}
        name, (values, units) = self.model.response, self._rows()
        groups = {"observed_data": xr.Dataset({name: ("observation", values)})}
        if self.can_hold_pointwise(len(values)):
            residuals = values - self._all_means()[-1][..., units]
            density = normal_log_density(residuals, self._sds()[RESIDUAL][..., None] ** 2)
            groups["log_likelihood"] = xr.Dataset(
                {name: quantity(density, {"observation": range(len(values))})}
            )
        return groups

    def _replicates(self, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        _, units = self._rows()
        drawn = rng.normal(self._all_means()[-1][..., units], self._sds()[RESIDUAL][..., None])
        return {self.model.response: quantity(drawn, {"observation": range(len(units))})}

    def _free_variables(self) -> dict[str, xr.DataArray]:
        nesting, sds = self._nesting, self._sds()
        variables: dict[str, xr.DataArray] = {}
        priors = filled_sd_priors(self.model, nesting)
        for (name, own), prior in zip(sds.items(), priors, strict=True):
            variables |= sd_variables(f"sd[{name}]", prior, own)
        if not self.can_hold_pointwise(nesting.sizes[:-1].sum()):
            raise DataError("The units are too many to hold an effect for each in every draw.")
        above = self.posterior["mean"].to_numpy()[..., None]
        for k, (level, means) in enumerate(zip(self.model.levels, self._all_means(), strict=True)):
            standard = (means - above[..., nesting.parents[k]]) / sds[level][..., None]
            units = unit_paths(nesting.parents[: k + 1], nesting.labels[: k + 1])
            variables[f"z[{level}]"] = quantity(standard, {f"{level}_unit": units})
            above = means
        return variables

    def _log_prior(self) -> dict[str, xr.DataArray]:
        priors = filled_sd_priors(self.model, self._nesting)
        terms = {
            f"sd[{name}]": log_sd_prior(prior, sds)
            for (name, sds), prior in zip(self._sds().items(), priors, strict=True)
        }
        mean = {"mean": self.posterior["mean"].to_numpy()}
        return log_coefficient_priors({"mean": self.model.prior_on("mean")}, mean) | terms


def _simulate(
    name: str, values: Array, codes: Array, scatter: Array, rows: slice, rng: np.random.Generator
) -> dict[str, Array]:
    means = values[codes[rows]]
    return {name: means + scatter * rng.standard_normal(means.shape)}
