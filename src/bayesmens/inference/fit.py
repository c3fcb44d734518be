"""What every fitted model can do."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens._version import __version__
from bayesmens.errors import DataError
from bayesmens.inference.classical import Classical
from bayesmens.inference.codec import stored
from bayesmens.inference.diagnostics import convergence_problems, diagnose
from bayesmens.inference.display import Displayed
from bayesmens.inference.run import Run
from bayesmens.inference.storage import write_fit
from bayesmens.inference.summary import side_by_side, summarize

if TYPE_CHECKING:
    from bayesmens.inference.model import Model

_MOST_POINTWISE_VALUES = 50_000_000  # 400 MB


@cache
def _versions() -> dict[str, str]:
    libraries = ("pymc", "pytensor", "nutpie", "numba", "numpy", "scipy", "pandas", "xarray")
    return {"bayesmens": __version__} | {name: version(name) for name in libraries}


@stored("fit")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Displayed):
    """A model's posterior, given its tables.

    Attributes
    ----------
    model
        The description that was fitted.
    run
        The sampler, draws, chains, tuning steps and seed.
    posterior
        The draws, with dims ``chain`` and ``draw``. They are read-only.
    classical
        The frequentist result on the same tables, or None where there is no such estimator.
    sample_stats
        What the sampler recorded for each draw.
    data
        The columns that the fit used, by table. Empty if it was saved without them.
    versions
        The libraries that made the draws.
    """

    model: "Model[Any, Any]"
    run: Run
    posterior: xr.Dataset
    classical: Classical | None
    sample_stats: xr.Dataset | None = None
    data: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=lambda: dict(_versions()))

    def __post_init__(self) -> None:
        for variable in self.posterior.data_vars.values():
            np.asarray(variable.data).flags.writeable = False

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Posterior mean, SD, median and equal-tailed interval of each quantity.

        Where the tails are too heavy for a mean or SD, ``estimate`` is the median and ``sd`` is
        NaN, with a warning.
        """
        return summarize(self.posterior, prob)

    def compare(self, prob: float = 0.95) -> pd.DataFrame:
        """The Bayesian and classical summaries side by side."""
        bayesian = self.summary(prob)
        if self.classical is None:
            return side_by_side(bayesian, bayesian * np.nan)
        return side_by_side(bayesian, self.classical.summary(prob))

    def diagnostics(self) -> pd.DataFrame:
        """R-hat, bulk and tail ESS, Monte Carlo error and Raftery–Lewis, for each quantity.

        The ``rl_`` columns are the worst over the chains and over q = 0.025 and 0.975. They are
        NaN for chains of under 600 draws, and a constant's whole row is NaN.
        """
        return self._diagnostics.copy()

    @property
    def datatree(self) -> xr.DataTree:
        """The fit as ArviZ takes it."""
        groups = {"posterior": self.posterior, "sample_stats": self.sample_stats}
        groups |= self._arviz_groups()
        return xr.DataTree.from_dict({name: g for name, g in groups.items() if g is not None})

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write one netCDF file, which `bayesmens.load` opens.

        With ``data=False`` the tables are left out; summaries and predictions still work.
        """
        write_fit(self if data else self._without_data(), path)

    def _without_data(self) -> Self:
        """A copy with no tables. A fit that holds another fit strips that one too."""
        return replace(self, data={})

    def _stored_table(self, name: str, purpose: str) -> pd.DataFrame:
        """One of the fitted tables, or a refusal if the fit was saved without them."""
        if name not in self.data:
            raise DataError(f"{purpose} needs the {name} table, and this fit does not hold it.")
        return self.data[name]

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        """Further groups of `datatree`, such as ``observed_data`` and ``log_likelihood``."""
        return {}

    def _can_hold_pointwise(self, rows: int) -> bool:
        """Whether `datatree` can afford a log likelihood for this many rows."""
        return rows * self.run.chains * self.run.draws <= _MOST_POINTWISE_VALUES

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return diagnose(self.posterior)

    def _problems(self) -> list[str]:
        return convergence_problems(self._diagnostics, self.posterior, self.sample_stats)

    def _heading(self) -> list[str]:
        run = self.run
        verdict = "; ".join(self._problems()) or "no sign of poor convergence"
        settings = f"{run.sampler}, {run.chains} chains of {run.draws} draws, seed {run.seed}"
        return [*self.model._heading(), f"Fitted by {settings}: {verdict}"]

    def _table(self) -> pd.DataFrame:
        return self.summary()
