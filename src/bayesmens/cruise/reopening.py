"""What a cruise's fit works out again from its tables, for further results, PyMC and ArviZ."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import xarray as xr

from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.likelihood import CruiseParameters, ObservingFit, observed_plots
from bayesmens.cruise.normal_equation import unobserved_noise
from bayesmens.errors import DataError, DataWarning, quiet
from bayesmens.inference.linear.posterior import RegressionPosterior
from bayesmens.inference.quantities import quantity
from bayesmens.tables.table import Array, Table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReopeningFit(ObservingFit):
    """A fit that keeps only the draws of its results and of the height model."""

    @property
    def height_draws(self) -> dict[str, Array]:
        """The height model's parameters, by sample."""
        names = [str(name) for name in self.posterior if str(name).startswith("height[")]
        return {name: self.posterior[name].to_numpy().ravel() for name in names}

    def compiled(self, purpose: str) -> Compilation:
        """The fitted tables, read again. Their warnings were given in fitting."""
        with quiet(DataWarning):
            return Compilation.of(self.model, *self.reopened(purpose))

    @property
    def can_replicate(self) -> bool:
        try:
            return self.can_hold_pointwise(self._parameters().rows)
        except DataError:
            return False

    @property
    def datatree(self) -> xr.DataTree:
        """The fit as ArviZ takes it. Its ``observed_data`` also has each counted tree's ``dbh``."""
        tree = super().datatree
        if "trees" in self.data:
            dbh = self.compiled("The datatree").tally.dbh
            tree["observed_data/dbh"] = xr.DataArray(dbh, {"tree": range(len(dbh))})
        return tree

    def _parameters(self) -> CruiseParameters:
        return self._redrawn[0]

    @cached_property
    def _redrawn(self) -> tuple[CruiseParameters, Mapping[str, xr.DataArray]]:
        """The run's seed gives the plots' survey the draws and the noise that it had in fitting."""
        compilation = self.compiled("The cruise's model")
        heights = None
        if compilation.height_model is not None:
            regression = compilation.height_model.regression
            if self._lacks_slopes(compilation):
                regression = compilation.height_model.without_slopes()
            heights = RegressionPosterior.from_variables(regression, self.posterior)
            heights = heights.with_effects(self.run.rng("lost effects"))
        with quiet(DataWarning):
            name, survey = observed_plots(compilation)
        drawn = survey.draw(self.run)
        return CruiseParameters(compilation, name, survey, drawn.parameters, heights), drawn.noise

    def _lacks_slopes(self, compilation: Compilation) -> bool:
        """Whether it was saved by a version whose plots had no slopes of their own."""
        heights = compilation.height_model
        rows = () if heights is None else heights.regression.parameters.scales
        return any(row not in self.posterior for row in rows)

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        try:
            return super()._arviz_groups()
        except DataError:  # the datatree warns of it, and those who need more are refused
            return {}

    def _datatree_groups(self) -> dict[str, xr.Dataset]:
        """With every tree's dbh and height observed, and NaN where it was not measured."""
        if "trees" not in self.data:
            return {}
        trees = Table(self.data["trees"], "trees", self.model.columns, allow_empty=True)
        names = filter(trees.has, ("dbh", "height"))
        sizes = {name: ("tree", trees.numbers(name, allow_blank=True)) for name in names}
        observed = xr.Dataset(sizes, {"tree": range(len(trees))})
        return self._arviz_groups() | {"observed_data": observed}

    def _with_likelihood(self, purpose: str) -> dict[str, Any]:
        self._parameters()
        return super()._with_likelihood(purpose)

    def _free_variables(self) -> Mapping[str, xr.DataArray]:
        parameters, noise = self._redrawn
        if self._lacks_slopes(parameters.compilation):
            raise DataError("This saved fit has no slopes in its height model. Refit it.")
        variables = parameters.free_variables() | dict(noise)
        rng = self.run.rng("unobserved")
        for name, coords in unobserved_noise(parameters.compilation).items():
            sizes = list(map(len, coords.values()))
            # No data bear on these, so PyMC is right to draw afresh one that is too large to hold.
            if self.can_hold_pointwise(math.prod(sizes)):
                variables[name] = quantity(rng.standard_normal((*self.run.shape, *sizes)), coords)
        return variables

    def _prior(self, seed: int) -> xr.Dataset | None:
        return super()._prior(seed) if self.model.priors else None
