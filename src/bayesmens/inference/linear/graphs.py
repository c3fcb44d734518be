"""The regression's PyMC graphs, on sufficient statistics.

NUTS moves in coordinates where the coefficients are close to standard normal whatever σ is, so
there is no funnel with few rows and no ridge with a narrow prior.
"""

from types import SimpleNamespace

import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import Tensor, group_sds, location_logp, scale_logp


def plain_graph(data: SimpleNamespace) -> None:
    """Any number of independent regressions; ``owner`` gives each coefficient's regression."""
    standard = pm.Flat("standard", shape=data.estimate.shape)
    raw_sigma = pm.Flat("raw_sigma", shape=data.count.shape)
    log_sigma = data.log_sigma_centre + data.log_sigma_width * raw_sigma
    sigma = pm.Deterministic("sigma", pt.exp(log_sigma))
    data_precision = (sigma**-2)[data.owner]
    precision = data_precision + data.precision
    rotated = data.pull / precision + standard / pt.sqrt(precision)
    coefficients = pm.Deterministic("coefficients", data.estimate + _times(data.basis, rotated))

    pm.Potential(
        "likelihood",
        -(data.count * log_sigma + 0.5 * data.residual_ss / sigma**2).sum()
        - 0.5 * (data_precision * rotated**2).sum(),
    )
    pm.Potential(
        "prior", location_logp(coefficients, data.priors) + scale_logp(sigma, data.sigma_priors)
    )
    pm.Potential("jacobian", log_sigma.sum() - 0.5 * pt.log(precision).sum())


def general_graph(data: SimpleNamespace, effects: int, has_power: bool) -> None:
    """One regression with group effects, which are integrated out, or a sampled variance power."""
    standard = pm.Flat("standard", shape=data.estimate.shape)
    log_sigma = data.log_sigma_centre + data.log_sigma_width * pm.Flat("raw_sigma")
    sigma = pm.Deterministic("sigma", pt.exp(log_sigma))
    prior = scale_logp(sigma[None], data.sigma_priors) + log_sigma
    likelihood = -data.count * log_sigma

    if has_power:
        power = pm.Deterministic("power", data.power_width * pm.Flat("raw_power"))
        prior += location_logp(power[None], data.power_prior)
        likelihood -= 0.5 * power * data.log_size.sum()
        weighted = data.rows * pt.exp(-power * data.log_size)[:, None]
        pooled = _cross(weighted[:, effects:], data.rows[:, effects:])
        by_group = [
            pt.zeros((data.group_count, data.rows.shape[1]))[data.codes].inc(
                weighted[:, k, None] * data.rows
            )
            for k in range(effects)
        ]
    else:
        pooled, by_group = data.pooled, [data.by_group[k] for k in range(effects)]

    if effects:
        raw_sds = pm.Flat("raw_sds", shape=(effects,))
        sds, sds_prior = group_sds(raw_sds, data.sd_units, data.sd_priors)
        pm.Deterministic("group_sds", sds)
        absorbed, log_determinant = _integrate_effects(by_group, (sds / sigma) ** 2)
        pooled -= absorbed
        likelihood -= 0.5 * log_determinant
        prior += sds_prior

    # ``pooled`` now holds the generalised cross-products of [rotated design, residual].
    information, score = pooled[:-1, :-1] / sigma**2, pooled[:-1, -1] / sigma**2
    lower = pt.linalg.cholesky(information + data.identity * data.precision)
    centre = pt.linalg.solve_triangular(lower, score + data.pull, lower=True, b_ndim=1)
    rotated = pt.linalg.solve_triangular(lower.T, centre + standard, lower=False, b_ndim=1)
    coefficients = pm.Deterministic("coefficients", data.estimate + _times(data.basis, rotated))

    likelihood += (rotated * (score - 0.5 * _times(information, rotated))).sum()
    pm.Potential("likelihood", likelihood - 0.5 * pooled[-1, -1] / sigma**2)
    pm.Potential("prior", prior + location_logp(coefficients, data.priors))
    pm.Potential("jacobian", -pt.log((data.identity * lower).sum(axis=1)).sum())


def _integrate_effects(by_group: list[Tensor], ratios: Tensor) -> tuple[Tensor, Tensor]:
    """What the effects take from the pooled cross-products, and the log determinant they add.

    ``by_group[k]`` has each group's products of effect k's column with all the columns. One effect
    is integrated at a time, which needs no matrix algebra by group.
    """
    effects, rows = len(by_group), list(by_group)
    absorbed, log_determinant = 0.0, 0.0
    for k in range(effects):
        inflation = 1 + ratios[k] * rows[k][:, k]
        shrunk = rows[k] * (ratios[k] / inflation)[:, None]
        absorbed += _cross(shrunk[:, effects:], rows[k][:, effects:])
        log_determinant += pt.log(inflation).sum()
        for later in range(k + 1, effects):
            rows[later] = rows[later] - rows[k][:, later, None] * shrunk
    return absorbed, log_determinant


# Elementwise: for products this small BLAS is no faster, and it is far slower to compile.
def _cross(first: Tensor, second: Tensor) -> Tensor:
    return (first[:, :, None] * second[:, None, :]).sum(axis=0)


def _times(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix * vector[None, :]).sum(axis=1)
