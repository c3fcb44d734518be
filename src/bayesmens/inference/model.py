"""What every model can do, and the checks that none may leave out."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import wraps
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError, listing, quiet, warn
from bayesmens.inference.classical import Classical, Estimate
from bayesmens.inference.description import Description
from bayesmens.inference.diagnostics import warn_of_problems
from bayesmens.inference.fit import Fit
from bayesmens.inference.influence import Evidence, prior_influence, warn_of_conflict
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.prior_predictive import PriorPredictive
from bayesmens.inference.priors import Normal, StudentT
from bayesmens.inference.quantities import as_rows, variable_name
from bayesmens.inference.run import OUTSIDE, Run, chosen_seed
from bayesmens.inference.threads import using_cores
from bayesmens.inference.warning_filters import keeping_filters
from bayesmens.tables.column_names import check_column_names
from bayesmens.tables.table import Table, TableLike

if TYPE_CHECKING:
    import pymc as pm


class Model[F: Fit, C: Classical](Description):
    """The verbs of a `Description`.

    A family writes `_fit`, `classical` and `to_pymc`, which get their tables from `open_tables`.
    Its own `fit` only names the tables.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "fit" in vars(cls):
            cls.fit = _counting_tables(cls.fit)  # type: ignore[method-assign]

    def fit(self, *tables: Any, **options: Any) -> F:
        """Sample the posterior.

        Parameters
        ----------
        tables
            DataFrames, dicts of columns or paths; by position, or under their `table_names`.
        options
            ``sampler``, ``draws``, ``chains``, ``seed``, ``tune``, ``target_accept``, ``cores``.

        Returns
        -------
        Fit
            The draws, beside the classical result.

        Warns
        -----
        ConvergenceWarning
            On R-hat above 1.01, ESS below 400, a divergence, or a Raftery–Lewis run length above
            the number of draws.
        PriorConflictWarning
            If the data contradict a prior.
        """
        settings = {f.name: options.pop(f.name) for f in fields(Run) if f.name in options}
        run = Run.of(**settings)
        if run.target_accept is not None and run.sampler != "nuts":
            warn(f"target_accept is for NUTS, and the {run.sampler} sampler does not use it.")
        with keeping_filters(), using_cores(options.pop("cores", None)):
            fit = self.sample(run, *tables, **options)
            warn_of_problems(fit.problems())
        return fit

    def classical(self, *tables: Any, **options: Any) -> C:
        """The frequentist result."""
        raise NotImplementedError

    def to_pymc(self, *tables: Any, **options: Any) -> "pm.Model":
        """The generative model, with observed variables and named dims."""
        raise NotImplementedError

    def prior_predictive(self, *tables: Any, **options: Any) -> Any:
        """What the priors alone say of these tables' rows. Every parameter needs a proper prior.

        Parameters
        ----------
        tables
            As `fit` takes them. Their responses set the scale of some default priors.
        options
            ``draws``, ``chains`` and ``seed``.

        Returns
        -------
        PriorPredictive
            Simulated data, which ``bayesmens.report.plot_prior_predictive`` sets beside the real.
        """
        settings = {
            name: options.pop(name) for name in ("draws", "chains", "seed") if name in options
        }
        run = Run.of(**settings)
        prior = self.from_priors(run, {t.name: t for t in self.open_tables(*tables, **options)})
        assert prior is not None
        return PriorPredictive(
            prior.replicates(run.seed),
            f"Data simulated from the priors, seed {run.seed}",
            parameters=prior.posterior,
            observed=prior.observed_data,
        )

    def from_draws(
        self,
        draws: xr.DataTree | xr.Dataset,
        /,
        *tables: TableLike | None,
        harmless: Sequence[str] = (),
        seed: int | None = None,
        **named: TableLike | None,
    ) -> F:
        """A fit from draws made elsewhere: of `to_pymc`, or of a model with the same parameters.

        Parameters
        ----------
        draws
            What ``pm.sample`` gave, or its ``posterior``.
        tables
            Those that the draws were made from, as `fit` takes them.
        harmless
            Further variables of the draws that predictions may ignore, such as a prior's own
            parameters. Any others are refused.
        seed
            For what the fit draws later, such as the effect of a group that it has not seen.

        Returns
        -------
        Fit
            With all of its usual verbs. Its ``origin`` says what made the draws.
        """
        outside = OutsideDraws(draws)
        opened = self.open_tables(*tables, **named)
        chains, count = outside.shape
        fit = self._holding(
            self._from_draws(Run(OUTSIDE, count, chains, chosen_seed(seed)), outside, *opened),
            opened,
        )
        with quiet():
            known = [
                *self._generative(fit.data).named_vars,
                *(variable_name(str(name)) for name in fit.posterior_for_pymc().data_vars),
            ]
        outside.refuse_others(known, [harmless] if isinstance(harmless, str) else harmless)
        fit = replace(
            fit, sample_stats=outside.statistics, origin=f"outside draws ({outside.origin})"
        )
        warn_of_problems(fit.problems())
        return fit

    def from_priors(
        self, run: Run, tables: Mapping[str, TableLike], *, if_proper: bool = False
    ) -> F | None:
        """A fit whose draws are the priors'. With ``if_proper``, None in place of a refusal."""
        from bayesmens.inference.prior_draws import draw_from_priors, improper_parts

        generative = self._generative(tables)
        improper = improper_parts(generative)
        if if_proper and (improper or generative.potentials):
            return None
        if improper:
            raise DataError(
                f"The prior on {listing(self._as_rows(improper), 30)} is improper, so it has no "
                "draws. Set it in priors=."
            )
        if generative.potentials:
            raise DataError(
                f"These priors cannot be sampled forwards: {generative.potentials[0].name} bears "
                "on what the other parameters already decide. Leave it out of priors=."
            )
        draws = OutsideDraws(draw_from_priors(generative, run))
        with quiet():
            opened = self.open_tables(**tables)
            return self._holding(
                self._from_draws(replace(run, sampler=OUTSIDE), draws, *opened), opened
            )

    def sample(self, run: Run, /, *tables: TableLike | None, **named: TableLike | None) -> F:
        """`fit`, without the verdict on convergence."""
        opened = self.open_tables(*tables, **named)
        fit = self._fit(run, *opened)
        influence = self._prior_influence(fit)
        warn_of_conflict(influence, self.prior_on)
        return replace(self._holding(fit, opened), prior_influence=influence)

    def brought_up_to_date(self, fit: Fit) -> Fit:
        """A fit of this model that has been loaded, as the class that `fit` gives today."""
        return fit

    def open_tables(self, /, *tables: TableLike | None, **named: TableLike | None) -> list[Table]:
        """The tables that were given, in order, with ``columns`` checked against them."""
        given = dict(zip(self.table_names, tables, strict=False))
        if unknown := [name for name in named if name not in self.table_names or name in given]:
            raise TypeError(f"{type(self).__name__} got an unexpected argument {unknown[0]!r}")
        given |= named
        missing = set(self.table_names) - given.keys() - set(self.optional_tables)
        if missing or len(tables) > len(self.table_names):
            raise _wrong_tables(self, len(tables) + len(named))
        opened = [
            self.with_checked_headers(self.table(given[name], name))
            for name in self.table_names
            if given.get(name) is not None or name not in self.optional_tables
        ]
        check_column_names(self.columns, opened, self.column_names, self.optional_columns)
        return opened

    def _fit(self, run: Run, *tables: Any, **options: Any) -> F:
        """Check the opened tables, and sample."""
        raise NotImplementedError

    def _from_draws(self, run: Run, draws: OutsideDraws, /, *tables: Any, **options: Any) -> F:
        """Check the opened tables, and label the parameters that ``draws`` has as `_fit` would."""
        raise DataError(f"This {type(self).__name__} cannot be made from outside draws.")

    def _generative(self, tables: Mapping[str, TableLike]) -> "pm.Model":
        """The `to_pymc` model whose variables `_from_draws` reads."""
        return self.to_pymc(**tables)

    def _as_rows(self, variables: Sequence[str]) -> Sequence[str]:
        """The rows of the summary that stand for these variables of `to_pymc` in ``priors``."""
        if self.parameters is None:
            return variables
        scales = self.parameters.scales
        rows = [name for name in variables if name in (*self.parameters.locations, *scales)]
        if len(rows) < len(variables):  # the others make up a scale, such as a covariance
            rows += [row for row in scales if self.prior_on(row) is None and row not in rows]
        return rows

    def _holding(self, fit: F, tables: Sequence[Table]) -> F:
        return replace(fit, data={table.name: table.checked() for table in tables})

    def _data_alone(self, fit: F) -> Mapping[str, Estimate]:
        """What the data say of each row without its prior; by default the classical estimate."""
        if fit.classical is None:
            return {}
        return {
            str(row): Estimate(*values) for row, *values in fit.classical.estimates.itertuples()
        }

    def _prior_influence(self, fit: F) -> pd.DataFrame:
        """As the linear block found it, or else from `_data_alone`."""
        if not self.priors or len(fit.prior_influence):
            return fit.prior_influence
        rows, draws, _ = as_rows(fit.posterior)
        by_row = dict(zip(rows, draws, strict=True))
        return prior_influence(
            Evidence(row, prior, estimate, by_row[row])
            for row, estimate in self._data_alone(fit).items()
            if isinstance(prior := self.prior_on(row), Normal | StudentT)
            and row in by_row
            and np.isfinite(estimate.sd)
        )


def _counting_tables[R](fit: Callable[..., R]) -> Callable[..., R]:
    """Make too many or too few tables a `DataError` that names those wanted."""
    signature = inspect.signature(fit)

    @wraps(fit)
    def counted(model: Description, /, *tables: Any, **options: Any) -> R:
        if options.keys() <= signature.parameters.keys():
            try:
                signature.bind(model, *tables, **options)
            except TypeError:
                count = len(tables) + len(options.keys() & set(model.table_names))
                raise _wrong_tables(model, count) from None
        return fit(model, *tables, **options)

    return counted


def _wrong_tables(model: Description, count: int) -> DataError:
    return DataError(
        f"{type(model).__name__} takes the tables: {listing(model.table_names)}. "
        f"It was given {count}."
    )
