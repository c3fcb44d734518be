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
from bayesmens.surveys.gamma_stratum import (
    CV_PRIOR,
    SPREAD_PRIOR,
    TILT_SD,
    GammaDraws,
    GammaParameters,
    GammaStratum,
)

_STRATA_PER_RUN = 8  # sampled together; a fixed number keeps the cost linear
_CELL_COLUMNS = ("zeros", "others", "sum", "sum_of_logs", "falling", "rising", "standard_x")


def sample_gamma(strata: Sequence[GammaStratum], run: Run) -> tuple[GammaDraws, list[xr.Dataset]]:
    """The draws, and the sampler's statistics."""
    draws, statistics = [], []
    is_shared = any(stratum.cv_prior is None for stratum in strata)
    for number, batch in enumerate(batched(strata, len(strata) if is_shared else _STRATA_PER_RUN)):
        values, stats = sample_nuts(gamma_target(batch), run.part(number), target_accept=0.95)
        statistics.append(stats)
        for h, stratum in enumerate(batch):
            own = GammaParameters(*(values[name][..., h] for name in GammaParameters._fields))
            draws.append(own._replace(level=own.level * stratum.unit))
    return GammaDraws(draws, (values["typical_cv"], np.abs(values["spread"]))), statistics


def gamma_target(strata: Sequence[GammaStratum]) -> Target:
    """The joint posterior of the strata."""
    cells = [stratum.cells() for stratum in strata]
    zeros, others, sums = np.array([own[:, :3].sum(axis=0) for own in cells]).T
    shares = np.array([stratum.cv_prior is None for stratum in strata])
    rough_cvs, cv_precision = np.array([_rough_cv(stratum) for stratum in strata]).T
    priors = location_table([stratum.scaled_prior for stratum in strata])
    # The share that is near zero goes first: that of zeros, or in an empty stratum of the others.
    weights = np.array([(stratum.zero_weight, stratum.stocked_weight) for stratum in strata]).T
    weight, second_weight = np.where(others == 0, weights[::-1], weights)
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
        "level_power": np.array([stratum.level_power for stratum in strata]),
        "cv_priors": scale_table([stratum.cv_prior for stratum in strata]),
        "shares": shares * 1.0,
        "rough_log_cv": np.log(rough_cvs),
        "cv_precision": cv_precision * shares,
        "weight": weight,
        "second_weight": second_weight,
    }
    start = {name: np.zeros(len(strata)) for name in ("standard", "raw_tilt", "rise_logit")}
    start |= {"log_typical": np.full((), math.log(0.5)), "raw_spread": np.ones(())}
    start["raw_cv"] = np.where(shares, 0, math.log(0.5))
    start["raw_zero"] = logit(((zeros * (others > 0) + weight) / (zeros + others + 2)) ** weight)
    return Target(gamma_graph, data, start)


def _rough_cv(stratum: GammaStratum) -> tuple[float, float]:
    """The cv of the non-zero plots about their line, and about the precision of its logarithm."""
    y, x = stratum.observed()
    y, size = y[y > 0], x[y > 0] / (stratum.x_centre if stratum.kind == "ratio" else 1)
    if len(y) < 2 + (stratum.kind == "regression"):
        return 1.0, 0.0
    if stratum.kind == "regression":
        fitted = np.polyval(np.polyfit(size, y, 1), size) if np.ptp(size) else y.mean()
        size = np.maximum(fitted / y.mean(), 0.1) * np.ones(len(y))
    level = y.sum() / size.sum()
    squares = np.sum((y / level - size) ** 2 / size)
    return max(math.sqrt(squares / (len(y) - 1)), 1e-6), 2.0 * max(len(y) - 2, 0)


def gamma_graph(data: SimpleNamespace) -> None:
    """Cells of equal x, whose stratum is ``owner``; the other data are by stratum."""
    standard, raw_cv, raw_zero, raw_tilt, rise_logit = (
        pm.Flat(name, shape=data.log_sum.shape)
        for name in ("standard", "raw_cv", "raw_zero", "raw_tilt", "rise_logit")
    )
    # A Beta(a, 1) share is a uniform to the power 1/a, which spares NUTS its logit's long tail.
    log_first = -pt.softplus(-raw_zero) / data.weight
    log_second = pt.log1mexp(log_first)
    zero_logit = pm.Deterministic("zero_logit", (1 - 2 * data.is_empty) * (log_first - log_second))
    tilt = pm.Deterministic("tilt", TILT_SD * raw_tilt)
    rise = pm.Deterministic("rise", pt.sigmoid(rise_logit))
    log_cv = _log_cv(data, raw_cv)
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
        + (data.second_weight - 1) * log_second
        - data.level_power * (log_level - log_stocked)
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


def _log_cv(data: SimpleNamespace, raw: Tensor) -> Tensor:
    """A shared cv is scaled by its rough conditional; any other is ``raw`` on the log scale.

    The spread takes either sign, so that NUTS can pass through zero.
    """
    log_typical = pm.Flat("log_typical")
    typical = pm.Deterministic("typical_cv", pt.exp(log_typical))
    spread = pm.Deterministic("spread", 0.2 * pm.Flat("raw_spread"))
    precision = 1 + spread**2 * data.cv_precision
    pull = spread * data.cv_precision * (data.rough_log_cv - log_typical)
    standard = pull / precision + raw / pt.sqrt(precision)
    prior = log_typical - 0.5 * (data.shares * standard**2 + pt.log(precision)).sum()
    for value, half_t in ((typical, CV_PRIOR), (spread, SPREAD_PRIOR)):
        prior -= (half_t.df + 1) / 2 * pt.log1p((value / half_t.scale) ** 2 / half_t.df)
    pm.Potential("shared", prior)
    return raw + data.shares * (log_typical + spread * standard - raw)


def _uniform(logits: Tensor) -> Tensor:
    """The log density of the logit of a uniform share."""
    return logits - 2 * pt.softplus(logits)
