"""Each equation's pointwise likelihood, and its leave-one-out score."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataWarning
from bayesmens.inference.linear import Regression
from bayesmens.inference.quantities import flat_draws, quantity
from bayesmens.stands.plots import read_plots
from bayesmens.stands.system import all_regressions, build_regressions
from bayesmens.tables.table import Array, Table

if TYPE_CHECKING:
    from bayesmens.stands.fit import YieldFit


def pointwise_groups(fit: "YieldFit", *, any_size: bool = False) -> dict[str, xr.Dataset]:
    """ArviZ's ``observed_data`` and ``log_likelihood``, with a variable for each equation."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # given when it was fitted
        model, trees = fit.model, fit.data.get("trees")
        plots = read_plots(
            Table(fit.data["plots"], "plots", model.columns),
            None if trees is None else Table(trees, "trees", model.columns),
            model.min_dbh,
            model.units,
        )
        regressions = all_regressions(fit.model, plots, build_regressions(fit.model, plots))
    observed, densities = {}, {}
    for name, regression in regressions.items():
        observed[name] = (f"{name}_row", regression.response)
        count = regression.groups.count if regression.groups else len(regression.response)
        if any_size or fit._can_hold_pointwise(count):
            density = _log_density(regression, flat_draws(fit.posterior[name]))
            dim = f"{name}_{'plot' if regression.groups else 'row'}"
            densities[name] = quantity(density.reshape(*fit.run.shape, count), {dim: range(count)})
    return {"observed_data": xr.Dataset(observed), "log_likelihood": xr.Dataset(densities)}


def loo_table(tree: xr.DataTree) -> pd.DataFrame:
    """ArviZ's LOO for each variable of the ``log_likelihood`` group."""
    from arviz_stats import loo

    rows = {}
    for name in tree["log_likelihood"].data_vars:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Estimated shape parameter")  # counted in the table
            score = loo(tree, var_name=name, pointwise=True)
        rows[name] = {
            "rows": score.n_data_points,
            "elpd": score.elpd,
            "se": score.se,
            "unreliable": int((score.pareto_k > score.good_k).sum()),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("equation")


def _log_density(regression: Regression, draws: Array) -> Array:
    """With axes (sample, row); or (sample, plot), the plot's effect being integrated out."""
    size = len(regression.terms)
    coefficients, variance = draws[:, :size], draws[:, size, None] ** 2
    if regression.groups is None:
        squares = (regression.response - coefficients @ regression.design.T) ** 2
        return -0.5 * (squares / variance + np.log(2 * np.pi * variance))
    products = regression.group_products(regression.stacked_rows(np.eye(size)))
    to_residual = np.column_stack(
        [regression.least_squares.coefficients - coefficients, np.ones(len(draws))]
    )
    count, sums = products[:, 0, 0], to_residual @ products[:, 0, 1:].T
    squares = np.einsum(
        "sa,jab,sb->sj", to_residual, products[:, 1:, 1:], to_residual, optimize=True
    )
    ratio = draws[:, -1, None] ** 2 / variance
    squares -= ratio * sums**2 / (1 + count * ratio)
    return -0.5 * (
        squares / variance + count * np.log(2 * np.pi * variance) + np.log1p(count * ratio)
    )
