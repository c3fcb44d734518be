"""A posterior as the priors of a later fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.priors import LogNormal, MvNormal, Normal, Parameters, Prior, StudentT
from bayesmens.inference.quantities import as_rows
from bayesmens.tables.table import Array


def as_priors(
    coefficients: Mapping[str, Array],
    scales: Mapping[str, Array] | None = None,
    *,
    joint: bool = False,
    df: float | None = None,
) -> dict[Any, Prior]:
    """Priors with the moments of one equation's draws, by row. A scale's are of its logarithm."""
    if joint and df is not None:
        raise DataError("A joint prior is normal. Give joint=True or df, not both.")
    scales = scales or {}
    if constant := [row for row, draws in {**coefficients, **scales}.items() if not np.ptp(draws)]:
        raise DataError(f"The draws of {listing(constant)} are all equal, so they give no prior.")
    priors: dict[Any, Prior] = {}
    if joint and len(coefficients) > 1:
        samples = np.array([np.ravel(draws) for draws in coefficients.values()])
        priors[tuple(coefficients)] = MvNormal(samples.mean(1).tolist(), np.cov(samples).tolist())
    else:
        for row, draws in coefficients.items():
            mean, sd = draws.mean(), draws.std(ddof=1)
            priors[row] = Normal(mean, sd) if df is None else StudentT(df, mean, sd)
    for row, draws in scales.items():
        priors[row] = LogNormal(np.exp(np.log(draws).mean()), np.log(draws).std(ddof=1))
    return priors


def posterior_as_priors(
    posterior: xr.Dataset,
    equations: Sequence[Parameters],
    rows: Sequence[str] | None,
    *,
    joint: bool,
    df: float | None,
) -> dict[Any, Prior]:
    """`as_priors` of each equation, for the coefficients in ``rows``; None is all."""
    names, values, heavy = as_rows(posterior)
    draws = dict(zip(names, values, strict=True))
    offered = [row for one in equations for row in one.locations if row in draws]
    if isinstance(rows, str):
        rows = [rows]
    wanted = offered if rows is None else list(rows)
    for row in wanted:
        check_choice("coefficient", row, offered)
    priors: dict[Any, Prior] = {}
    for equation in equations:
        coefficients = {row: draws[row] for row in equation.locations if row in wanted}
        has_scales = joint and (coefficients or rows is None)
        scales = {row: draws[row] for row in equation.scales if has_scales and row in draws}
        if loose := [row for row in coefficients if heavy[names.index(row)]]:
            raise DataError(
                f"The tails of {listing(loose)} are too heavy for an SD, so they give no prior. "
                "Fit the earlier rows together with the later ones."
            )
        priors |= as_priors(coefficients, scales, joint=joint, df=df)
    return priors


def by_equation(parameters: Parameters) -> list[Parameters]:
    """Rows such as "basal_area[b0]" belong to the equation that they start with."""

    def equation(row: str) -> str:
        return row.partition("[")[0] if "[" in row else ""

    return [
        Parameters(*([row for row in rows if equation(row) == name] for rows in parameters))
        for name in dict.fromkeys(equation(row) for rows in parameters for row in rows)
    ]
