"""The experiment of Green and Strawderman (1985): how many trees must be felled?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmens.equations.checks import checked_felled
from bayesmens.equations.classical import has_normal_priors, shrunk_estimates
from bayesmens.equations.curves import Curves
from bayesmens.equations.data import FelledTrees, Grouping, as_regression
from bayesmens.equations.model import TreeEquation
from bayesmens.errors import DataError, warn
from bayesmens.inference.display import Displayed
from bayesmens.inference.error_law import ErrorLaw
from bayesmens.inference.linear import sample_regressions
from bayesmens.inference.linear.exact import unserved_by_exact
from bayesmens.inference.run import Run, Sampler, chosen_seed, stream
from bayesmens.inference.tasks import run_tasks
from bayesmens.tables.options import number, whole_number
from bayesmens.tables.table import Array, TableLike

_HELD_OUT = 0.25
_PAPER_SHARES = (0.03, 0.06, 0.15, 0.33, 0.66, 0.85, 1.0)
_BAYESIAN = ("posterior", "pooled")
_SCORED = ("tree", "total", "slope")

type Solution = tuple[Array, float]  # coefficients and sigma


@dataclass(frozen=True, eq=False, repr=False)
class Experiment(Displayed):
    """Errors on held-out trees, by the number of trees fitted and the estimator.

    Attributes
    ----------
    table
        The mean (``_bias``), mean absolute (``_mae``) and mean squared (``_mse``) error for a
        ``tree``, the held-out ``total``, and the ``slope`` b1 against that of all the trees.
        An error is predicted less observed, so a positive bias is too much. The paper's tables
        have the opposite sign.
        ``relative_mse`` is ``tree_mse`` over that of WLS; ``total_error_percent`` is the root mean
        squared error of the total, in percent of it.
    """

    table: pd.DataFrame
    seed: int

    def trees_needed(self, error_percent: float) -> pd.Series:
        """By estimator, the least size tried from which on the total's error meets the target.

        NaN where no size does. The held-out trees' own scatter sets a floor under the error.
        """
        errors = self.table["total_error_percent"].unstack("estimator", sort=False)
        met = (errors <= number("error_percent", error_percent, above=0))[::-1].cummin()[::-1]
        return met.idxmax().where(met.any()).rename("trees")

    def heading(self) -> list[str]:
        return [f"Errors on held-out trees, seed {self.seed}", "A bias is predicted less observed."]

    def printed_table(self) -> pd.DataFrame:
        return self.table[["tree_bias", "tree_mse", "relative_mse", "total_error_percent"]]


def subsampling_experiment(
    model: TreeEquation,
    trees: TableLike,
    *,
    sizes: Sequence[int] | None = None,
    others: TableLike | None = None,
    splits: int = 50,
    subsamples: int = 10,
    seed: int | None = None,
    client: Any = None,
) -> Experiment:
    """Fit subsamples of the trees, and score each estimator on a quarter that was held out.

    The estimators are "wls"; with priors "posterior", and with normal ones "gs" and "ze"; and
    with ``others`` "pooled". Each predicts the mean from its point estimates.

    Parameters
    ----------
    model
        The equation and its priors, with a fixed variance power.
    sizes
        The numbers of trees to fit. By default the paper's 3, 6, 15, 33, 66, 85 and 100% of those
        not held out, leaving out sizes that are too small for the GS estimator.
    others
        Trees of other species or sites, with the model's ``group`` column, to pool with.
    splits, subsamples
        How often to hold trees out, and how many subsamples of each size to draw each time.
    client
        A ``distributed.Client`` to run the splits on.
    """
    if model.fixed_power is None:
        raise DataError("The experiment needs a fixed variance_power.")
    if (others is None) != (model.group is None):
        raise DataError("Pooling needs both others= and a model with group=.")
    if model.covariates:
        raise DataError("The experiment takes no covariates: a small subsample cannot fit them.")
    _, own = checked_felled(model, *model.open_tables(trees), grouped=False)
    related = None if others is None else checked_felled(model, model.table(others))[1]
    if related is not None and len(related.groupings) > 1:
        raise DataError("The experiment pools by one column, so group= must name just one.")
    count = len(own.response)
    least = len(model.equation_form.coefficients) + 3
    available = count - max(1, round(_HELD_OUT * count))
    if sizes is None:
        sizes = [n for share in _PAPER_SHARES if (n := round(share * available)) >= least]
    sizes = sorted({whole_number("A size", size, at_least=least) for size in sizes})
    if not sizes or sizes[-1] > available:
        raise DataError(
            f"Too few trees: {available} are left to fit when a quarter are held out, "
            f"and {max([least, *sizes])} or more are needed."
        )
    seed = chosen_seed(seed)
    subsamples = whole_number("subsamples", subsamples, at_least=1)
    task = partial(_one_split, model, own, related, available, sizes, subsamples, seed)
    numbers = range(whole_number("splits", splits, at_least=1))
    results = list(run_tasks(task, numbers, message="Subsampling", client=client))
    if skipped := sum(count for _, count in results):
        warn(f"{skipped} subsamples had collinear or exactly fitting trees, and were not scored.")
    table = (
        pd.concat([rows for rows, _ in results]).groupby(["size", "estimator"], sort=False).mean()
    )
    baseline = table["tree_mse"].xs("wls", level="estimator")
    table["relative_mse"] = table["tree_mse"].div(baseline, level="size")
    table["total_error_percent"] = 100 * np.sqrt(table.pop("squared_share"))
    return Experiment(table, seed)


def _one_split(
    model: TreeEquation,
    own: FelledTrees,
    related: FelledTrees | None,
    available: int,
    sizes: Sequence[int],
    subsamples: int,
    seed: int,
    split: int,
) -> tuple[pd.DataFrame, int]:
    rng, form = stream(seed, "subsampling", split), model.equation_form
    order = rng.permutation(len(own.response))
    held_out = own.subset(order[available:])
    slope = form.coefficients.index("b1") if form.terms else 0
    full_slope = as_regression(model, own).least_squares.coefficients[slope]
    rows, skipped = [], 0
    repeats = np.where(np.less(sizes, available), subsamples, 1)  # there is one full sample
    for size in np.repeat(sizes, repeats):
        sample = own.subset(rng.choice(order[:available], size, replace=False))
        try:
            solutions = _solutions(model, sample, related, int(rng.integers(2**32)))
        except DataError:
            skipped += 1
            continue
        for estimator, (coefficients, sigma) in solutions.items():
            curve = Curves(
                form=form,
                coefficients=coefficients,
                sigma=np.array(sigma),
                power=model.fixed_power or 0.0,
                errors=ErrorLaw(model.error_df if estimator in _BAYESIAN else None),
            )
            errors = curve.mean(held_out.predictors) - held_out.response
            row = {
                "size": size,
                "estimator": estimator,
                "squared_share": (errors.sum() / held_out.response.sum()) ** 2,
            }
            for name, error in zip(
                _SCORED, (errors, errors.sum(), coefficients[slope] - full_slope), strict=True
            ):
                row |= {
                    f"{name}_bias": np.mean(error),
                    f"{name}_mae": np.mean(np.abs(error)),
                    f"{name}_mse": np.mean(error**2),
                }
            rows.append(row)
    if not rows:
        raise DataError("No subsample could be fitted: the trees are collinear or fit exactly.")
    return pd.DataFrame(rows), skipped


def _solutions(
    model: TreeEquation, sample: FelledTrees, related: FelledTrees | None, seed: int
) -> dict[str, Solution]:
    regression = as_regression(model, sample)
    fit = regression.least_squares
    solutions = {"wls": (fit.coefficients, fit.sigma)}
    if has_normal_priors(regression):
        for estimator in ("gs", "ze"):
            rows = fit.estimates() | shrunk_estimates(regression, estimator)
            solutions[estimator] = (
                np.array([rows[term].estimate for term in fit.terms]),
                fit.sigma,
            )
    if any(regression.priors) or model.error_df:
        sampler: Sampler = "gibbs" if unserved_by_exact(regression) else "exact"
        (draws,), _ = sample_regressions([regression], Run(sampler, 4000, 1, seed))
        solutions["posterior"] = (draws.coefficients[0].mean(axis=0), float(np.median(draws.sigma)))
    if related is not None:
        solutions["pooled"] = _pooled(model, sample, related, seed)
    return solutions


def _pooled(model: TreeEquation, sample: FelledTrees, related: FelledTrees, seed: int) -> Solution:
    ((factor, codes, labels),) = related.groupings
    codes = np.append(codes, np.full(len(sample.response), len(labels)))
    joined = FelledTrees(
        {
            name: np.append(values, sample.predictors[name])
            for name, values in related.predictors.items()
        },
        np.append(related.response, sample.response),
        (Grouping(factor, codes, (*labels, "")),),
    )
    # The other trees take the place of the coefficients' priors, which may well come from them.
    regression = replace(as_regression(model, joined), priors=(), joint_priors=())
    (draws,), _ = sample_regressions([regression], Run("gibbs", 300, 1, seed, tune=50))
    assert regression.groups is not None and draws.effects is not None
    own = draws.coefficients[0] + draws.effects[0, :, -1] @ regression.groups.directions.T
    return own.mean(axis=0), float(np.median(draws.sigma))
