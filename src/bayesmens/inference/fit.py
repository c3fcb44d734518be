"""What every fitted model can do."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens._version import __version__
from bayesmens.errors import DataError, quiet, warn
from bayesmens.inference.classical import Classical
from bayesmens.inference.codec import stored
from bayesmens.inference.description import Description
from bayesmens.inference.diagnostics import convergence_problems, diagnose
from bayesmens.inference.display import Displayed
from bayesmens.inference.influence import prior_influence
from bayesmens.inference.priors import Parameters, Prior
from bayesmens.inference.quantities import as_datatree, quantity
from bayesmens.inference.run import Run, chosen_seed, stream
from bayesmens.inference.storage import write_fit
from bayesmens.inference.summary import side_by_side, summarize
from bayesmens.inference.updating import by_equation, posterior_as_priors
from bayesmens.tables.table import Table

_MOST_POINTWISE_VALUES = 50_000_000  # 400 MB
_ARVIZ_DIMS = ("group", "component", "sample", "alpha")  # which its plots and tables add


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
    prior_influence
        For each coefficient or mean with a prior: the estimate from the data alone, its distance
        ``z`` from the prior with the ``p_value`` of that, and the ``prior_share`` of the precision.
    origin
        What made the draws, if they came through ``from_draws``.
    """

    model: Description
    run: Run
    posterior: xr.Dataset
    classical: Classical | None
    sample_stats: xr.Dataset | None = None
    data: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=lambda: dict(_versions()))
    prior_influence: pd.DataFrame = field(default_factory=prior_influence)
    origin: str = ""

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
        """The fit as ArviZ takes it. Its posterior also has every free variable of `to_pymc`."""
        groups = {"posterior": self.posterior_for_pymc(), "sample_stats": self.sample_stats}
        return as_datatree(groups | self._datatree_groups())

    def posterior_for_pymc(self) -> xr.Dataset:
        """The posterior with the free variables of `to_pymc`; or with a warning, without them."""
        try:
            return self._with_free_variables()
        except DataError as error:
            warn(f"PyMC would draw some of its variables from the prior. {error}")
            return self.posterior

    def to_arviz(self, seed: int | None = None) -> xr.DataTree:
        """`datatree`, with all that ArviZ's checks and comparisons read.

        Parameters
        ----------
        seed
            For the simulated data, and the draws from the prior.

        Returns
        -------
        xarray.DataTree
            With ``posterior_predictive``, ``log_likelihood``, ``log_prior`` and ``observed_data``;
            and with ``prior``, if every prior is proper. A dim whose name ArviZ needs for itself,
            such as ``group`` or ``component``, ends in ``_label``.

        Examples
        --------
        >>> import bayesmens as bm
        >>> model = bm.nested.Undercount("on_tree_clusters", "stripped_clusters")
        >>> fit = model.fit(bm.datasets.load("filbert_limbs"), sampler="exact", seed=1)
        >>> sorted(fit.to_arviz(seed=1).children)
        ['log_likelihood', 'log_prior', 'observed_data', 'posterior', 'posterior_predictive']
        """
        seed = chosen_seed(seed)
        groups = self._with_likelihood("to_arviz") | {
            "posterior": self._with_free_variables(),
            "sample_stats": self.sample_stats,
            "posterior_predictive": self.replicates(seed),
            "log_prior": xr.Dataset(self._log_prior()),
            "prior": self._prior(seed),
        }
        return as_datatree(groups, {dim: f"{dim}_label" for dim in _ARVIZ_DIMS})

    def as_priors(
        self,
        coefficients: Sequence[str] | None = None,
        *,
        joint: bool = False,
        df: float | None = None,
    ) -> dict[Any, Prior]:
        """This posterior as the ``priors`` of a later model of the same kind, in the same units.

        Parameters
        ----------
        coefficients
            Which rows of the summary to give. By default, all the coefficients and means.
        joint
            Keep the correlations, in an `MvNormal` for each equation, and give each SD a
            `LogNormal`. A fit to further rows is then close to one of all the rows together.
        df
            Give independent Student-t priors with these degrees of freedom.

        Returns
        -------
        dict
            Priors by row, and joint ones by a tuple of rows.

        Examples
        --------
        >>> import bayesmens as bm
        >>> model = bm.nested.Undercount("on_tree_clusters", "stripped_clusters")
        >>> fit = model.fit(bm.datasets.load("filbert_limbs"), sampler="exact", seed=1)
        >>> list(fit.as_priors(joint=True))
        ['ratio', 'sigma']
        """
        if joint and not self.model.takes_general_priors:
            raise DataError(f"This {type(self.model).__name__} takes no joint priors.")
        equations = self._parameters_by_equation()
        return posterior_as_priors(self.posterior, equations, coefficients, joint=joint, df=df)

    def _parameters_by_equation(self) -> list[Parameters]:
        """The rows that take a prior, for each equation."""
        if self.model.parameters is None:
            raise DataError(f"A {type(self.model).__name__} fit cannot be turned into priors.")
        return by_equation(self.model.parameters)

    def loo(self) -> Any:
        """ArviZ's leave-one-out score, over all the observed rows, on the response's own scale."""
        from arviz_stats import loo

        parts = self._with_likelihood("LOO")["log_likelihood"]
        if len(parts) > 1:
            rows = np.dstack(
                [part.to_numpy().reshape(*self.run.shape, -1) for part in parts.values()]
            )
            parts = xr.Dataset({"all": quantity(rows, {"observation": range(rows.shape[2])})})
        return loo(
            as_datatree({"posterior": self.posterior, "log_likelihood": parts}), pointwise=True
        )

    def replicates(self, seed: int | None = None) -> xr.Dataset:
        """For each draw, ``observed_data`` simulated again: the same rows in the same groups."""
        self.reopened("Simulating the data")
        return xr.Dataset(self._replicates(stream(chosen_seed(seed), "replicates")))

    @property
    def can_replicate(self) -> bool:
        """Whether the model has a likelihood, from which `replicates` can simulate."""
        return type(self)._replicates is not Fit._replicates  # noqa: SLF001

    @property
    def observed_data(self) -> xr.Dataset:
        """The values that `replicates` simulates."""
        self.reopened("The observed data")
        if (observed := self._arviz_groups().get("observed_data")) is None:
            raise DataError(f"This {type(self.model).__name__} fit has no likelihood of any data.")
        return observed

    def save(self, path: str | os.PathLike[str], *, data: bool = True) -> None:
        """Write one netCDF file, which `bayesmens.load` opens.

        With ``data=False`` the tables are left out; summaries and predictions still work.
        """
        write_fit(self if data else self.without_data(), path)

    def without_data(self) -> Self:
        """A copy with no tables. A fit that holds another fit strips that one too."""
        return replace(self, data={})

    def stored_table(self, name: str, purpose: str) -> pd.DataFrame:
        """One of the fitted tables, or a refusal if the fit was saved without them."""
        if name not in self.data:
            raise DataError(f"{purpose} needs the {name} table, and this fit does not hold it.")
        return self.data[name]

    def reopened(self, purpose: str) -> list[Table]:
        """The fitted tables, to be read as they were in fitting."""
        needed = (name for name in self.model.table_names if name not in self.model.optional_tables)
        self.stored_table(next(needed), purpose)
        return [self.model.table(table, name) for name, table in self.data.items()]

    def _arviz_groups(self) -> dict[str, xr.Dataset]:
        """``observed_data``, and a ``log_likelihood`` for each of its rows."""
        return {}

    def _datatree_groups(self) -> dict[str, xr.Dataset]:
        """The same groups for `datatree`, where they need not pair with the replicates."""
        return self._arviz_groups()

    def _free_variables(self) -> Mapping[str, xr.DataArray]:
        """The free variables of `to_pymc` that the posterior lacks, or has in another form.

        What the sampler integrated out is drawn from the run's own streams, so it is the same for
        the likelihood and the replicates. A `DataError` says that one cannot be had.
        """
        return {}

    def _replicates(self, rng: np.random.Generator) -> Mapping[str, xr.DataArray]:
        """The variables of ``observed_data``, simulated for each draw."""
        raise DataError(f"This {type(self.model).__name__} fit has no likelihood to simulate from.")

    def _log_prior(self) -> Mapping[str, xr.DataArray]:
        """The log prior of each parameter that is not flat, the defaults included."""
        return {}

    def _prior(self, seed: int) -> xr.Dataset | None:
        """The posterior's variables as the priors have them, if all are proper."""
        model: Any = self.model  # a `Model`, which this module may not import
        with quiet():  # what is odd about the tables was said in fitting
            prior = model.from_priors(replace(self.run, seed=seed), self.data, if_proper=True)
        return None if prior is None else prior._with_free_variables()  # noqa: SLF001

    def _with_free_variables(self) -> xr.Dataset:
        added = {n: v for n, v in self._free_variables().items() if n not in self.posterior}
        return self.posterior.assign(added)

    def _with_likelihood(self, purpose: str) -> dict[str, Any]:
        self.reopened(purpose)
        groups = self._arviz_groups()
        if "observed_data" not in groups:
            raise DataError(
                f"This {type(self.model).__name__} fit has no likelihood for {purpose}."
            )
        if not groups.get("log_likelihood"):
            raise DataError(
                f"{purpose} needs a value for each row and draw, and the limit is "
                f"{_MOST_POINTWISE_VALUES:,} values. Fit with fewer draws."
            )
        return groups

    def can_hold_pointwise(self, rows: int) -> bool:
        """Whether `datatree` can afford a log likelihood for this many rows."""
        return rows * self.run.samples <= _MOST_POINTWISE_VALUES

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return diagnose(self.posterior)

    def problems(self) -> list[str]:
        """What is wrong with the run, one phrase for each kind of fault."""
        return convergence_problems(self._diagnostics, self.posterior, self.sample_stats)

    def heading(self) -> list[str]:
        run = self.run
        verdict = "; ".join(self.problems()) or "no sign of poor convergence"
        settings = f"{run.chains} chains of {run.draws} draws, seed {run.seed}"
        sampler = self.origin or run.sampler
        return [*self.model.heading(), f"Fitted by {sampler}, {settings}: {verdict}"]

    def printed_table(self) -> pd.DataFrame:
        return self.summary()
