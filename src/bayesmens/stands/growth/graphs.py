"""The growth equations as graphs for NUTS: one for a size, and one for the loss of stems.

A plot's own effect, scale and errors are integrated out, so NUTS moves in a dozen dimensions, and
one more for each group, however many plots there are.
"""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import Tensor
from bayesmens.inference.log_density import Target
from bayesmens.stands.growth.banded import banded_student_t
from bayesmens.stands.growth.coordinates import Coordinates
from bayesmens.stands.growth.equations import Equation, LossIntervals
from bayesmens.stands.growth.laws import LossLaw, SizeLaw


class Steps(NamedTuple):
    """The steps' residuals, and their covariance on a plot of the typical scale: see `banded`."""

    residuals: Tensor
    diagonal: Tensor
    shared: Tensor
    loadings: Tensor


def growth_target(equation: Equation, coordinates: Coordinates) -> Target:
    """The posterior, whose deterministic variables are its ``values`` and its group ``effects``."""
    intervals, priors = equation.intervals, equation.prior_tables
    counts = np.diff(intervals.edges)
    series = np.repeat(np.arange(len(counts)), counts)
    lengths, series_of_length = np.unique(counts, return_counts=True)
    columns = ("mean", "inverse_scale", "df", "shape", "scale", "half_df", "half_scale")
    data = {
        **intervals._asdict(),
        **vars(coordinates),
        **dict(zip([f"prior_{c}" for c in columns], np.hstack(priors[:2]).T, strict=True)),
        "is_scale": priors.is_scale,
        "coupling": priors.coupling,
        "is_positive": equation.is_positive,
        "series": series,
        "no_series": np.zeros(len(counts)),
        "lengths": lengths.astype(float),
        "series_of_length": series_of_length.astype(float),
        "member_steps": np.repeat(np.arange(len(series)), equation.members.shape[1]),
        "member_effects": equation.members[series].ravel(),
        "effect_sds": equation.effect_sds,
    }
    start = {"w": np.zeros(len(coordinates.centre)), "standard": np.zeros(len(coordinates.pull))}
    return Target(_graph, data, start, (isinstance(intervals, LossIntervals),))


def size_steps(data: SimpleNamespace, law: SizeLaw, coefficients: Tensor, offsets: Tensor) -> Steps:
    """From the arrays of `SizeIntervals`, and the sum of each step's group effects."""
    span = data.end - data.start
    scale = pt.exp(law.age_power * data.end)
    fading = law.rate + law.age_power
    pull, faded = _faded(law.rate, span), _faded(fading, span)
    carry, reach = 1 - law.rate * pull, scale * faded
    ageing = pt.exp(-data.end / 2) * _faded(law.rate - 0.5, span) - pull
    residuals = (
        data.after
        - product(data.after_terms, coefficients)
        - carry * (data.before - product(data.before_terms, coefficients))
        - pull * (product(data.drift_terms, coefficients) - data.intercept_centre)
        - law.inverse_sqrt_age * ageing
        - reach * offsets
    )
    noise = law.sigma**2 * scale * reach * (1 - fading * faded / 2)
    first, second = law.visit_sd**2 * pt.exp(2 * law.age_power * data.start), law.visit_sd * scale
    diagonal = noise + second**2 + carry**2 * first
    return Steps(residuals, diagonal, carry * first, law.plot_sd * reach)


def loss_shapes(
    data: SimpleNamespace, law: LossLaw, coefficients: Tensor, offsets: Tensor
) -> Tensor:
    """The shape of each step's gamma variable, from the arrays of `LossIntervals`."""
    log_rate = product(data.rate_terms, coefficients) + offsets + law.age_power * data.start
    return pt.exp(log_rate) * _faded(-law.age_power, data.end - data.start)


def product(matrix: Tensor, vector: Tensor) -> Tensor:
    """matrix · vector, elementwise: that compiles much faster than a call to BLAS."""
    return (matrix * vector[None, :]).sum(axis=1)


def _faded(rate: Tensor, span: Tensor) -> Tensor:
    safe = pt.switch(pt.eq(rate, 0), 1e-9, rate)
    return -pt.expm1(-safe * span) / safe


def _graph(data: SimpleNamespace, is_loss: bool) -> None:
    shift = product(data.factor, pm.Flat("w", shape=data.centre.shape))
    values, log_prior = _parameters(data, data.centre + shift)
    pm.Deterministic("values", values)
    pm.Potential("priors", log_prior.sum())

    sds, sharpness = values[data.effect_sds], pt.exp((data.sharpening * shift).sum())
    variance = 1 / (sharpness * data.precision + sds**-2)
    effects = variance * sharpness * (data.pull + product(data.slopes, shift))
    effects += pt.sqrt(variance) * pm.Flat("standard", shape=data.pull.shape)
    pm.Deterministic("effects", effects)
    pm.Potential("groups", (0.5 * pt.log(variance / sds**2) - 0.5 * (effects / sds) ** 2).sum())
    offsets = pt.zeros_like(data.start)[data.member_steps].inc(effects[data.member_effects])
    pm.Potential("likelihood", (_of_losses if is_loss else _of_sizes)(data, values, offsets))


def _parameters(data: SimpleNamespace, x: Tensor) -> tuple[Tensor, Tensor]:
    """Their values at the x of `Coordinates`, and each one's log prior with its Jacobian."""
    is_bent = data.roots > 0
    bent = is_bent * x
    grown = pt.softplus(bent) / pt.maximum(data.roots, 1)
    log_share = pt.log(pt.expm1(grown))
    point = pt.switch(is_bent, data.log_ceilings + log_share / 2, x)
    jacobian = is_bent * (bent - pt.softplus(bent) + grown - log_share)

    def student_t(squared: Tensor, df: Tensor) -> Tensor:
        return -0.5 * (df + 1) * pt.log1p(squared / pt.maximum(df, 1e-9))

    squared = ((point - data.prior_mean) * data.prior_inverse_scale) ** 2
    location = pt.switch(data.prior_df > 0, student_t(squared, data.prior_df), -0.5 * squared)
    location -= 0.5 * (x - data.prior_mean) * product(data.coupling, x - data.prior_mean)
    log_sd = data.is_scale * point
    variance = pt.exp(2 * log_sd)
    width = pt.maximum(data.prior_half_scale, 1e-9)
    half_t = log_sd + student_t(variance / width**2, data.prior_half_df)
    inverse_gamma = -2 * data.prior_shape * log_sd - data.prior_scale / variance
    scale = pt.switch(data.prior_half_df > 0, half_t, inverse_gamma)
    values = pt.switch(data.is_positive, pt.exp(data.is_positive * point), point)
    return values, location + scale + jacobian


def _of_sizes(data: SimpleNamespace, values: Tensor, offsets: Tensor) -> Tensor:
    law = SizeLaw(*(values[k] for k in range(len(SizeLaw._fields))))
    coefficients = values[len(law) :][: data.drift_terms.shape[1]]
    constants = pt.gammaln((law.df + data.lengths) / 2) - pt.gammaln(law.df / 2)
    constants -= data.lengths / 2 * pt.log(np.pi * law.df)
    steps = size_steps(data, law, coefficients, offsets)
    return banded_student_t(data.edges, law.df, *steps) + (data.series_of_length * constants).sum()


def _of_losses(data: SimpleNamespace, values: Tensor, offsets: Tensor) -> Tensor:
    law = LossLaw(*(values[k] for k in range(len(LossLaw._fields))))
    shape = loss_shapes(data, law, values[len(law) :][: data.rate_terms.shape[1]], offsets)
    order, prior_scale = shape + data.is_none, law.df * law.jump
    count = law.df + data.no_series[data.series].inc(shape)
    scale = prior_scale + data.no_series[data.series].inc(data.room * shape / order)
    of_plots = pt.gammaln(count) - pt.gammaln(law.df)
    of_plots += law.df * pt.log(prior_scale) - count * pt.log(scale)
    return of_plots.sum() + ((order - 1) * pt.log(data.room) - pt.gammaln(order)).sum()
