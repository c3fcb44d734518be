"""The gamma family's PyMC graph, for any number of strata."""

import math
from collections.abc import Sequence
from itertools import batched
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import logit

from bayesmens.inference.graph_priors import Tensor, location_logp, scale_logp
from bayesmens.inference.log_density import Target
from bayesmens.inference.nuts import sample_nuts
from bayesmens.inference.priors import location_table, scale_table
from bayesmens.inference.run import Run
from bayesmens.surveys.gamma_stratum import TILT_SD, GammaParameters, GammaStratum

_STRATA_PER_RUN = 8  # sampled together; a fixed number keeps the cost linear
_CELL_COLUMNS = ("zeros", "others", "sum", "sum_of_logs", "falling", "rising", "standard_x")


def sample_gamma(
    strata: Sequence[GammaStratum], run: Run
) -> tuple[list[GammaParameters], list[xr.Dataset]]:
    """Each stratum's draws, and the sampler's statistics."""
    draws, statistics = [], []
    for number, batch in enumerate(batched(strata, _STRATA_PER_RUN)):
        values, stats = sample_nuts(gamma_target(batch), run.part(number), target_accept=0.95)
        statistics.append(stats)
        for h, stratum in enumerate(batch):
            own = GammaParameters(*(values[name][..., h] for name in GammaParameters._fields))
            draws.append(own._replace(level=own.level * stratum.unit))
    return draws, statistics


def gamma_target(strata: Sequence[GammaStratum]) -> Target:
    """The joint posterior of independent strata."""
    cells = [stratum.cells() for stratum in strata]
    zeros, others, sums = np.array([own[:, :3].sum(axis=0) for own in cells]).T
    priors = location_table([stratum.scaled_prior for stratum in strata])
    weight = np.array([stratum.zero_weight for stratum in strata])
    # The prior's mean over its SD: on the log scale it is about normal with this precision's root.
    sharpness = np.maximum(priors[:, 0], 0) * priors[:, 1]
    data = dict(zip(_CELL_COLUMNS, np.vstack(cells).T, strict=True)) | {
        "owner": np.repeat(np.arange(len(strata)), [len(own) for own in cells]),
        "is_empty": (others == 0) * 1.0,
        "log_sum": np.log(sums + (others == 0)),
        "is_borrowing": np.array([stratum.is_borrowing for stratum in strata], dtype=float),
        "priors": priors,
        "prior_precision": sharpness**2,
        "log_prior_mean": np.log(np.where(sharpness > 0, priors[:, 0], 1)),
        "cv_priors": scale_table([stratum.cv_prior for stratum in strata]),
        "zero_weight": weight,
    }
    start = {name: np.zeros(len(strata)) for name in ("standard", "raw_tilt", "rise_logit")}
    start["log_cv"] = np.full(len(strata), math.log(0.5))
    start["raw_zero"] = logit(((zeros + weight) / (zeros + others + 2)) ** weight)
    return Target(gamma_graph, data, start)


def gamma_graph(data: SimpleNamespace) -> None:
    """Cells of equal x, whose stratum is ``owner``; the other data are by stratum."""
    standard, log_cv, raw_zero, raw_tilt, rise_logit = (
        pm.Flat(name, shape=data.log_sum.shape)
        for name in ("standard", "log_cv", "raw_zero", "raw_tilt", "rise_logit")
    )
    # A Beta(a, 1) share is a uniform to the power 1/a, which spares NUTS its logit's long tail.
    log_zero = -pt.softplus(-raw_zero) / data.zero_weight
    zero_logit = pm.Deterministic("zero_logit", log_zero - pt.log1mexp(log_zero))
    tilt = pm.Deterministic("tilt", TILT_SD * raw_tilt)
    rise = pm.Deterministic("rise", pt.sigmoid(rise_logit))
    cv = pm.Deterministic("cv", pt.exp(log_cv))

    own_logit = zero_logit[data.owner] + tilt[data.owner] * data.standard_x
    log_chance = -pt.softplus(own_logit)
    size = data.falling + rise[data.owner] * (data.rising - data.falling)
    shape = size / (cv**2)[data.owner]

    def by_stratum(values: Tensor) -> Tensor:
        return pt.zeros_like(log_cv)[data.owner].inc(values)

    sizes = (data.zeros + data.others) * size
    stocked = by_stratum(sizes * pt.exp(log_chance)) / by_stratum(sizes)
    log_stocked = pt.log(pm.Deterministic("stocked", stocked))
    shapes = by_stratum(data.others * shape)

    # The level is centred and scaled by its rough conditional, so that it has no funnel.
    from_data = log_stocked + data.log_sum - pt.log(shapes * cv**2 + data.is_empty)
    data_precision = shapes**2 / (1 + shapes) + data.is_empty
    precision = data_precision + data.prior_precision
    centre = (data_precision * from_data + data.prior_precision * data.log_prior_mean) / precision
    log_level = centre + standard / pt.sqrt(precision)
    level = pm.Deterministic("level", pt.exp(log_level))
    log_rate = (log_stocked - log_level - 2 * log_cv)[data.owner]

    hurdle = data.zeros * (own_logit + log_chance) + data.others * log_chance
    gamma = data.others * (shape * log_rate - pt.gammaln(shape)) + shape * data.sum_of_logs
    pm.Potential("likelihood", (hurdle + gamma - pt.exp(log_rate) * data.sum).sum())
    elementwise = (
        _uniform(raw_zero)
        + _uniform(rise_logit)
        - 0.5 * raw_tilt**2
        - 0.5 * data.is_borrowing * (log_level - log_stocked) ** 2
    )
    pm.Potential(
        "prior",
        elementwise.sum() + location_logp(level, data.priors) + scale_logp(cv, data.cv_priors),
    )
    has_prior = data.priors[:, 1] > 0
    pm.Potential("jacobian", (log_cv + has_prior * log_level - 0.5 * pt.log(precision)).sum())


def _uniform(logits: Tensor) -> Tensor:
    """The log density of the logit of a uniform share."""
    return logits - 2 * pt.softplus(logits)
