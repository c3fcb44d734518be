"""Fit several forms to the same trees, and rank them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmens.equations.checks import check_residuals, checked_felled
from bayesmens.equations.classical import EquationClassical
from bayesmens.equations.data import as_regression
from bayesmens.equations.fit import EquationFit
from bayesmens.equations.forms import FORMS, Form, as_form
from bayesmens.equations.model import TreeEquation
from bayesmens.errors import DataError, DataWarning, listing, quiet, warn
from bayesmens.inference.display import Displayed
from bayesmens.inference.run import Sampler, chosen_seed
from bayesmens.tables.table import Table, TableLike

_ONLY_FOR_HEIGHT = ("log_reciprocal",)  # it levels off, as volume and biomass do not


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Displayed):
    """Forms in order of their leave-one-out score.

    Attributes
    ----------
    table
        By form: ``elpd`` (higher is better), its gap from the best with that gap's standard error,
        the Furnival index (lower is better), the rank by each, adjusted R², and ``unreliable``:
        the number of trees whose Pareto k is too high for LOO's approximation.
    fits
        Each form's fit.
    left_out
        Why a default candidate could not be fitted to these trees.
    """

    table: pd.DataFrame
    fits: Mapping[str, EquationFit]
    left_out: Mapping[str, str]

    @property
    def best(self) -> EquationFit:
        """The fit with the best LOO score."""
        return self.fits[self.table.index[0]]

    def heading(self) -> list[str]:
        reasons = [f"  left out, {name}: {reason}" for name, reason in self.left_out.items()]
        return ["Forms ranked by LOO and by Furnival index, on the response's own scale", *reasons]

    def printed_table(self) -> pd.DataFrame:
        return self.table


def rank_forms(
    trees: TableLike,
    forms: Sequence[Form | str] | None = None,
    *,
    sampler: Sampler = "gibbs",
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    **options: Any,
) -> Ranking:
    """Fit candidate forms, and rank them by LOO and by Furnival index.

    Parameters
    ----------
    forms
        By default every built-in form that the table has the columns for; "log_reciprocal" only
        if the response is height.
    options
        Passed to each `TreeEquation`: ``response``, ``units``, ``variance_power``, and so on.

    Examples
    --------
    >>> import bayesmens as bm
    >>> ranking = rank_forms(bm.datasets.load("black_cherry"), units="imperial", seed=1)
    """
    response = options.get("response", "volume")
    seed = chosen_seed(seed)
    if forms is None:
        has_height = response != "height" and Table(trees, "trees", options.get("columns")).has(
            "height"
        )
        candidates = [
            form
            for name, form in FORMS.items()
            if (has_height or "height" not in form.predictors)
            and (response == "height" or name not in _ONLY_FOR_HEIGHT)
        ]
    else:
        candidates = [
            as_form(form) for form in ([forms] if isinstance(forms, str | Form) else forms)
        ]
    if not candidates or len({form.name for form in candidates}) < len(candidates):
        raise DataError("Give at least one form, and give each its own name: Form(..., name=).")

    fits, left_out = {}, {}
    for form in candidates:
        try:
            model = TreeEquation(form, **options)
            with quiet(DataWarning):  # a poor form has suspects of its own making
                fit = model.fit(trees, sampler=sampler, draws=draws, chains=chains, seed=seed)
            if np.isnan(_least_squares(fit).furnival):
                raise DataError(f"A {response} of zero has no density under the {form.name} form.")
            fits[form.name] = fit
        except DataError as error:
            if forms is not None:
                raise
            left_out[form.name] = str(error)
    if not fits:
        raise DataError(next(iter(left_out.values())))
    if left_out:
        warn(f"Left out of the ranking: {listing(left_out, 13)}. {next(iter(left_out.values()))}")
    ranking = Ranking(_scores(fits), fits, left_out)
    _warn_as_a_fit_does(ranking.best.model, trees)
    return ranking


def _warn_as_a_fit_does(model: Any, trees: TableLike) -> None:
    table, felled = checked_felled(model, *model.open_tables(trees))
    check_residuals(model, table, felled, as_regression(model, felled))


def _least_squares(fit: EquationFit) -> EquationClassical:
    if not isinstance(fit.classical, EquationClassical):
        raise DataError("Too few trees: a ranking needs enough of them for least squares.")
    return fit.classical


def _scores(fits: Mapping[str, EquationFit]) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # counted in the table
        scores = {name: fit.loo() for name, fit in fits.items()}
    pointwise = pd.DataFrame({name: score.elpd_i.to_numpy() for name, score in scores.items()})
    gaps = pointwise.sub(pointwise[pointwise.sum().idxmax()], axis=0)
    furnival = pd.Series({name: _least_squares(fit).furnival for name, fit in fits.items()})
    table = pd.DataFrame(
        {
            "loo_rank": pointwise.sum().rank(ascending=False, method="min").astype(int),
            "elpd": pointwise.sum(),
            "elpd_gap": gaps.sum(),
            "gap_se": gaps.std() * np.sqrt(len(gaps)),
            "furnival_rank": furnival.rank(method="min").astype(int),
            "furnival": furnival,
            "adjusted_r2": {name: _least_squares(fit).adjusted_r2 for name, fit in fits.items()},
            "unreliable": {name: int((s.pareto_k > s.good_k).sum()) for name, s in scores.items()},
        }
    )
    return table.rename_axis("form").sort_values("loo_rank")
