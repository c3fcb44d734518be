"""The growth equations as graphs for NUTS: one for a size, and one for the loss of stems.

A plot's own effect, scale and errors are integrated out, so NUTS moves in a dozen dimensions, and
one more for each group, however many plots there are.
"""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import Tensor, location_logp, scale_logp
from bayesmens.inference.log_density import Target
from bayesmens.stands.growth.coordinates import Coordinates
from bayesmens.stands.growth.equations import Equation, LossIntervals
from bayesmens.stands.growth.laws import LossLaw, SizeLaw, Step
from bayesmens.stands.growth.recurrences import Carried, Pivots, previous


def growth_target(equation: Equation, coordinates: Coordinates) -> Target:
    """The posterior, whose deterministic variables are its ``values`` and its group ``effects``."""
    intervals, members, priors = equation.intervals, equation.members, equation.prior_tables
    counts = np.diff(intervals.edges)
    series = np.repeat(np.arange(len(counts)), counts)
    data = {
        **intervals._asdict(),
        **vars(coordinates),
        "series": series,
        "counts": counts.astype(float),
        "follows": np.diff(series, prepend=-1) == 0,
        "member_series": np.repeat(np.arange(len(members)), members.shape[1]),
        "member_effects": members.ravel(),
        "effect_sds": equation.effect_sds,
        "is_positive": equation.is_positive,
        "locations": priors.locations,
        "scale_rows": np.flatnonzero(priors.is_scale),
        "scales": priors.scales[priors.is_scale],
    }
    start = {"w": np.zeros(len(coordinates.centre)), "standard": np.zeros(len(coordinates.pull))}
    return Target(_graph, data, start, (isinstance(intervals, LossIntervals),))


def step_tensors(law: SizeLaw, start: Tensor, end: Tensor) -> Step:
    """`laws.size_step`, in PyTensor."""
    span, scale = end - start, pt.exp(law.age_power * end)
    pull = _faded(law.rate, span)
    return Step(
        carry=pt.exp(-law.rate * span),
        pull=pull,
        ageing=law.inverse_sqrt_age * (pt.exp(-end / 2) * _faded(law.rate - 0.5, span) - pull),
        reach=scale * _faded(law.rate + law.age_power, span),
        variance=(law.sigma * scale) ** 2 * _faded(2 * (law.rate + law.age_power), span),
    )


def shape_tensor(law: LossLaw, log_rate: Tensor, start: Tensor, end: Tensor) -> Tensor:
    """`laws.loss_shape`, in PyTensor."""
    return pt.exp(log_rate + law.age_power * start) * _faded(-law.age_power, end - start)


def _faded(rate: Tensor, span: Tensor) -> Tensor:
    safe = pt.switch(pt.eq(rate, 0), 1e-9, rate)
    return -pt.expm1(-safe * span) / safe


def _graph(data: SimpleNamespace, is_loss: bool) -> None:
    shift = product(data.factor, pm.Flat("w", shape=data.centre.shape))
    point = data.centre + shift
    logs = data.is_positive * point
    values = pm.Deterministic("values", pt.switch(data.is_positive, pt.exp(logs), point))
    pm.Potential("location_priors", location_logp(point, data.locations))
    pm.Potential(
        "scale_priors",
        scale_logp(values[data.scale_rows], data.scales) + point[data.scale_rows].sum(),
    )

    sds = values[data.effect_sds]
    variance = 1 / (data.precision + sds**-2)
    effects = variance * (data.pull + product(data.slopes, shift))
    effects += pt.sqrt(variance) * pm.Flat("standard", shape=data.pull.shape)
    pm.Deterministic("effects", effects)
    pm.Potential("groups", (0.5 * pt.log(variance / sds**2) - 0.5 * (effects / sds) ** 2).sum())
    offsets = pt.zeros_like(data.counts)[data.member_series].inc(effects[data.member_effects])

    likelihood = _of_losses if is_loss else _of_sizes
    pm.Potential("likelihood", likelihood(data, values, offsets[data.series]))


def innovations(
    data: SimpleNamespace, law: SizeLaw, coefficients: Tensor, offsets: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Each step's residual, given the plot's earlier ones, its loading on u, and its variance.

    A plot's steps are correlated by the visit that neighbours share, and by the plot's effect u. So
    their covariance is tridiagonal, which is factored here, plus a matrix of rank one.
    """
    step = step_tensors(law, data.start, data.end)
    residuals = (
        data.after
        - product(data.after_terms, coefficients)
        - step.carry * (data.before - product(data.before_terms, coefficients))
        - step.pull * (product(data.drift_terms, coefficients) - data.intercept_centre)
        - step.ageing
        - step.reach * offsets
    )
    first, second = (
        law.visit_sd**2 * pt.exp(2 * law.age_power * time) for time in (data.start, data.end)
    )
    shared = data.follows * step.carry * first
    pivots = Pivots()(step.variance + second + step.carry**2 * first, shared**2)
    link = shared / previous(pivots, 1.0)
    return Carried()(residuals, link), law.plot_sd * Carried()(step.reach, link), pivots


def _of_sizes(data: SimpleNamespace, values: Tensor, offsets: Tensor) -> Tensor:
    law = SizeLaw(*(values[k] for k in range(len(SizeLaw._fields))))
    coefficients = values[len(law) :][: data.drift_terms.shape[1]]
    residuals, loadings, pivots = innovations(data, law, coefficients, offsets)
    gain = 1 + _by_series(data, loadings**2 / pivots)
    squares = _by_series(data, residuals**2 / pivots)
    squares -= _by_series(data, residuals * loadings / pivots) ** 2 / gain
    half = (law.df + data.counts) / 2
    of_plots = pt.gammaln(half) - pt.gammaln(law.df / 2) - half * pt.log1p(squares / law.df)
    return (of_plots - 0.5 * pt.log(gain)).sum() - 0.5 * pt.log(np.pi * law.df * pivots).sum()


def _of_losses(data: SimpleNamespace, values: Tensor, offsets: Tensor) -> Tensor:
    law = LossLaw(*(values[k] for k in range(len(LossLaw._fields))))
    coefficients = values[len(law) :][: data.rate_terms.shape[1]]
    log_rate = product(data.rate_terms, coefficients) + offsets
    shape = shape_tensor(law, log_rate, data.start, data.end)
    order = shape + data.is_none
    count = law.df + _by_series(data, shape)
    prior_scale = law.df * law.jump
    scale = prior_scale + _by_series(data, data.room * shape / order)
    of_plots = pt.gammaln(count) - pt.gammaln(law.df)
    of_plots += law.df * pt.log(prior_scale) - count * pt.log(scale)
    return of_plots.sum() + ((order - 1) * pt.log(data.room) - pt.gammaln(order)).sum()


def _by_series(data: SimpleNamespace, values: Tensor) -> Tensor:
    return pt.zeros_like(data.counts)[data.series].inc(values)


def product(matrix: Tensor, vector: Tensor) -> Tensor:
    """matrix · vector, elementwise: that compiles much faster than a call to BLAS."""
    return (matrix * vector[None, :]).sum(axis=1)
