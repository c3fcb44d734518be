"""A survey model's parameters by name: the one list that PyMC, the samplers and a fit all read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import xarray as xr

from bayesmens.inference.codec import stored
from bayesmens.inference.free_variables import log_sd_prior, sd_variables
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.priors import Normal, log_prior_density
from bayesmens.inference.quantities import quantity
from bayesmens.tables.table import Array

# Parameters by name: arrays of draws, or PyMC variables.
type Values = Mapping[str, Any]

STANDARD_NORMAL = Normal(0, 1)


class Parameter(NamedTuple):
    """A variable of `to_pymc`.

    Attributes
    ----------
    kind, prior
        A "location" or "scale" has one of the library's priors, or None for a flat one. A "share"
        has a beta's two weights. A "shared" SD has the names of its ν's excess and its typical SD.
    dim, size
        The axis of a vector.
    stand_in
        For a flat parameter that takes no prior, a normal (on the log, for a scale) that is too
        wide to move the posterior. With it PyMC can sample the model forwards.
    """

    name: str
    kind: Literal["location", "scale", "share", "shared"]
    prior: Any = None
    dim: str | None = None
    size: int = 0
    stand_in: Normal | None = None

    @property
    def coords(self) -> dict[str, range]:
        return {} if self.dim is None else {self.dim: range(self.size)}

    def taken_from(self, draws: OutsideDraws) -> Array:
        return draws.take(
            self.name, *self.coords.values(), positive=self.kind in ("scale", "shared")
        )

    def variables(self, values: Array) -> dict[str, xr.DataArray]:
        """The draws, and those of the free variable that `to_pymc` makes this one from."""
        if self.kind == "scale":
            return sd_variables(self.name, self.prior, values)
        squared = {f"{self.name}_squared": quantity(values**2)} if self.kind == "shared" else {}
        return {self.name: quantity(values, self.coords)} | squared

    def log_prior(self, values: Array) -> xr.DataArray | None:
        """None if it is flat, or is a layer of the model rather than a prior."""
        from scipy import stats

        if self.kind == "scale":
            return log_sd_prior(self.prior, values)
        if self.kind == "share" and self.prior != (1, 1):
            return quantity(stats.beta.logpdf(values, *self.prior))
        if self.kind == "location" and self.prior is not None and self.prior is not STANDARD_NORMAL:
            return quantity(log_prior_density(self.prior, values), self.coords)
        return None


@stored("survey_parameters")
@dataclass(frozen=True, eq=False)
class ParameterDraws:
    """Every parameter's draws in one array (chain, draw, column), however many strata there are."""

    names: tuple[str, ...]
    values: Array

    @classmethod
    def of(cls, parameters: Iterable[Parameter], values: Values) -> Self:
        names = tuple(parameter.name for parameter in parameters)
        return cls(names, np.dstack([values[name] for name in names]))

    def by_name(self, parameters: Iterable[Parameter]) -> dict[str, Array]:
        """The inverse of `of`."""
        known = {parameter.name: parameter for parameter in parameters}
        ends = np.cumsum([known[name].size or 1 for name in self.names])
        columns = zip(self.names, np.split(self.values, ends[:-1], axis=-1), strict=True)
        return {name: own if known[name].dim else own[..., 0] for name, own in columns}
