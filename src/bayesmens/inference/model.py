"""What every model can do."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, get_args

from bayesmens.errors import DataError, listing
from bayesmens.inference.classical import Classical
from bayesmens.inference.diagnostics import warn_of_problems
from bayesmens.inference.display import Displayed
from bayesmens.inference.fit import Fit
from bayesmens.inference.priors import HalfStudentT, InverseGamma, Normal, Prior, StudentT
from bayesmens.inference.run import DEFAULT_TUNE, Run, chosen_seed
from bayesmens.tables.table import TableLike

if TYPE_CHECKING:
    import pymc as pm

_PRIOR_KINDS = get_args(Normal | StudentT | HalfStudentT | InverseGamma)


class _ReadOnlyDict(dict[str, Any]):
    """A dict that a frozen model can hold. Unlike a mapping proxy it can be sent to workers."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("A model is frozen: make a new one with dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


@dataclass(frozen=True, kw_only=True, repr=False)
class Model[F: Fit, C: Classical](Displayed):
    """A frozen description of a model.

    A family adds its fields and writes `_fit`, `classical`, `to_pymc` and `_describe`.

    Parameters
    ----------
    columns
        The library's column names to the user's: ``{"dbh": "DAP"}``.
    priors
        Priors by summary row.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    priors: Mapping[str, Prior] = field(default_factory=dict)

    # The tables that `fit` takes, in order. They are the keys of the fit's ``data``.
    table_names: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        for option, kinds, example in (
            ("columns", (str,), "{'dbh': 'DAP'}"),
            ("priors", _PRIOR_KINDS, "{'b1': Normal(0.002, 0.0001)}"),
        ):
            given = getattr(self, option)
            given = {} if given is None else given
            if not isinstance(given, Mapping) or not all(
                isinstance(v, kinds) for v in given.values()
            ):
                raise DataError(f"{option} must be a dict such as {example}, not {given!r}.")
            object.__setattr__(self, option, _ReadOnlyDict(given))

    def fit(
        self,
        *tables: TableLike,
        sampler: str = "nuts",
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        tune: int = DEFAULT_TUNE,
    ) -> F:
        """Sample the posterior.

        Parameters
        ----------
        tables
            DataFrames or paths.
        sampler
            "nuts"; "gibbs", the hand-written reference; or "exact", for independent draws.
        draws, chains, tune
            Draws kept in each chain, the number of chains, and the steps dropped before them.
        seed
            The same seed gives the same draws. With None, one is chosen and kept in ``run``.

        Warns
        -----
        ConvergenceWarning
            On R-hat above 1.01, ESS below 400, a divergence, or a Raftery–Lewis run length above
            the number of draws.
        """
        run = Run(sampler, draws, chains, chosen_seed(seed), tune)
        try:
            inspect.signature(self._fit).bind(run, *tables)
        except TypeError:
            raise DataError(
                f"{type(self).__name__} takes the tables: {listing(self.table_names)}. "
                f"It was given {len(tables)}."
            ) from None
        fit = self._fit(run, *tables)
        warn_of_problems(fit._problems())
        return fit

    def classical(self, *tables: Any, **options: Any) -> C:
        """The frequentist result."""
        raise NotImplementedError

    def to_pymc(self, *tables: Any, **options: Any) -> "pm.Model":
        """The generative model, with observed variables and named dims."""
        raise NotImplementedError

    def _fit(self, run: Run, *tables: Any, **options: Any) -> F:
        """Check the tables and sample, without diagnostics."""
        raise NotImplementedError

    def _describe(self) -> list[str]:
        """The model in a line or two."""
        raise NotImplementedError

    def _heading(self) -> list[str]:
        priors = [f"  {name} ~ {prior}" for name, prior in self.priors.items()]
        return [*self._describe(), *priors]


def refuse_sampler(sampler: str, what: str, able: tuple[str, ...]) -> None:
    """Refuse a sampler that cannot serve ``what``, naming those that can."""
    if sampler not in able:
        others = " or ".join(f"sampler={name!r}" for name in able)
        raise DataError(f"The {sampler} sampler cannot serve {what}. Use {others}.")
