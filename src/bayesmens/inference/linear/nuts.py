"""Regressions by NUTS: their data for the graphs, and their draws from the result."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import batched
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from bayesmens.inference.linear.effects import draw_effects
from bayesmens.inference.linear.regression import Regression, RegressionDraws
from bayesmens.inference.linear.rotation import rotate
from bayesmens.inference.linear.sparse.nuts import sample_sparse_nuts
from bayesmens.inference.log_density import Target
from bayesmens.inference.nuts import join_statistics, sample_nuts
from bayesmens.inference.priors import location_table, scale_table
from bayesmens.inference.run import Run

_REGRESSIONS_PER_RUN = 16  # sampled together; a fixed number keeps the cost linear


def sample_by_nuts(
    regressions: Sequence[Regression], run: Run
) -> tuple[list[RegressionDraws], xr.Dataset | None]:
    """Draws for each regression, and the joint sample statistics."""
    draws: dict[int, RegressionDraws] = {}
    statistics = []
    plain = [i for i, regression in enumerate(regressions) if regression.is_plain]
    for batch in batched(plain, _REGRESSIONS_PER_RUN):
        target = plain_target([regressions[i] for i in batch])
        values, stats = sample_nuts(target, run.part(batch[0]))
        statistics.append(stats)
        for place, i in enumerate(batch):
            own = np.asarray(target.data["owner"]) == place
            draws[i] = RegressionDraws(
                values["coefficients"][..., own], values["sigma"][..., place]
            )
    for i, regression in enumerate(regressions):
        if not regression.is_compact:
            draws[i], stats = sample_sparse_nuts(regression, run.part(i))
            statistics.append(stats)
        elif not regression.is_plain:
            values, stats = sample_nuts(general_target(regression), run.part(i))
            statistics.append(stats)
            draws[i] = RegressionDraws(
                values["coefficients"],
                values["sigma"],
                values.get("group_sds"),
                power=values.get("power"),
            )
            if regression.groups is not None:
                effects = draw_effects(regression, draws[i], run.rng("effects", i))
                draws[i] = replace(draws[i], effects=effects)
    return [draws[i] for i in range(len(regressions))], join_statistics(statistics)


def plain_target(regressions: Sequence[Regression]) -> Target:
    """The joint posterior of regressions with no groups and no sampled power."""
    parts = [_common_data(regression) for regression in regressions]
    data = {
        name: np.concatenate([np.atleast_1d(part[name]) for part in parts])
        for name in parts[0]
        if name != "basis"
    }
    data["basis"] = block_diag(*(part["basis"] for part in parts))
    data["residual_ss"] = np.array([r.least_squares.residual_ss for r in regressions])
    data["owner"] = np.repeat(np.arange(len(parts)), [len(r.terms) for r in regressions])
    start = {"standard": np.zeros(len(data["owner"])), "raw_sigma": np.zeros(len(parts))}
    return Target(_graph, data, start, (0, False))


def general_target(regression: Regression) -> Target:
    """The posterior of a regression with groups or a sampled power, less its group effects."""
    groups, power = regression.groups, regression.power
    effects = len(regression.group_priors)
    data = _common_data(regression) | {"identity": np.eye(len(regression.terms))}
    start = {"standard": np.zeros(len(regression.terms)), "raw_sigma": np.zeros(())}
    rows = regression.stacked_rows(data["basis"])
    products = regression.group_products(rows)
    if power is None:
        data["pooled"] = products[:, effects:, effects:].sum(axis=0)
        data["by_group"] = products[:, :effects].transpose(1, 0, 2)
    else:
        data |= {
            "rows": rows,
            "log_size": power.log_size,
            "power_prior": location_table([power.prior]),
            "power_width": np.sqrt(2 / (power.log_size @ power.log_size)),
        }
        start["raw_power"] = np.zeros(())
        if groups is not None:
            data |= {"codes": groups.codes, "group_count": groups.count}
    if groups is not None:
        information = np.einsum("jkk->k", products)[:effects] / groups.count
        data["sd_priors"] = scale_table(regression.group_priors)
        detectable = regression.least_squares.sigma / np.sqrt(information)
        prior_width = data["sd_priors"][:, 3]
        data["sd_units"] = 0.5 * np.where(
            prior_width > 0, np.minimum(detectable, prior_width), detectable
        )
        start["raw_sds"] = np.ones(effects)
    return Target(_graph, data, start, (effects, power is not None))


def _graph(data: SimpleNamespace, effects: int, has_power: bool) -> None:
    from bayesmens.inference.linear import graphs  # and PyMC, which a cached graph does not need

    if effects or has_power:
        graphs.general_graph(data, effects, has_power)
    else:
        graphs.plain_graph(data)


def _common_data(regression: Regression) -> dict[str, Any]:
    fit, rotation = regression.least_squares, rotate(regression)
    return {
        "estimate": fit.coefficients,
        "count": float(fit.count),
        "basis": rotation.basis,
        "precision": rotation.precision,
        "pull": rotation.pull,
        "log_sigma_centre": np.log(rotation.sigma),
        "log_sigma_width": 1 / np.sqrt(2 * fit.df),
        "priors": location_table(regression.priors),
        "sigma_priors": scale_table([regression.sigma_prior]),
    }
