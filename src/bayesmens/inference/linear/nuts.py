"""Regressions by NUTS: their data for the graphs, and their draws from the result."""

from collections.abc import Sequence
from itertools import batched
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from bayesmens.inference.linear.regression import Regression, RegressionDraws
from bayesmens.inference.linear.rotation import rotate
from bayesmens.inference.log_density import Target
from bayesmens.inference.nuts import join_statistics, sample_nuts
from bayesmens.inference.priors import location_table, scale_table
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

_REGRESSIONS_PER_RUN = 16  # sampled together; a fixed number keeps the cost linear
_CELLS_PER_BATCH = 2_000_000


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
        if not regression.is_plain:
            values, stats = sample_nuts(general_target(regression), run.part(i))
            statistics.append(stats)
            if regression.groups is not None:
                values["effects"] = _draw_effects(regression, values, run.rng("effects", i))
            draws[i] = RegressionDraws(**values)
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


def _draw_effects(
    regression: Regression, values: dict[str, Array], rng: np.random.Generator
) -> Array:
    """The group effects, which are normal given each draw of everything else."""
    fit, power = regression.least_squares, regression.power
    shape, effects = values["sigma"].shape, len(regression.group_priors)
    sigma, sds = values["sigma"].ravel(), values["group_sds"].reshape(-1, effects)
    shifts = values["coefficients"].reshape(len(sigma), -1) - fit.coefficients
    to_residual = np.column_stack([-shifts, np.ones(len(sigma))])
    rows = regression.stacked_rows(np.eye(len(fit.terms)))
    fixed = regression.group_products(rows)[None, :, :effects]
    result = np.empty((len(sigma), fixed.shape[1], effects))
    step = max(1, _CELLS_PER_BATCH // fixed.size)
    for at in (slice(first, first + step) for first in range(0, len(sigma), step)):
        products = (
            fixed
            if power is None
            else np.stack(
                [
                    regression.group_products(rows * np.exp(-0.5 * p * power.log_size)[:, None])[
                        :, :effects
                    ]
                    for p in values["power"].ravel()[at]
                ]
            )
        )
        # In units of each effect's SD the precision is I + …, which stays sound as an SD nears 0.
        ratio = (sds[at] / sigma[at, None])[:, None, :, None]
        precision = np.eye(effects) + ratio * products[..., :effects] * ratio.swapaxes(2, 3)
        score = ratio * (products[..., effects:] @ to_residual[at, None, :, None])
        score /= sigma[at, None, None, None]
        noise = rng.standard_normal(score.shape)
        if effects == 1:
            standard = score / precision + noise / np.sqrt(precision)
        else:
            standard = np.linalg.solve(precision, score + np.linalg.cholesky(precision) @ noise)
        result[at] = standard[..., 0] * sds[at, None]
    return result.reshape(*shape, -1, effects)
