"""The gamma family's posterior under its default priors, from grids and SciPy's densities.

The zeros inform only the zero share and its tilt, and the other plots only the cv and the line.
Given those, the gamma's rate is conjugate. So two grids give independent draws.
"""

import numpy as np
from scipy import special, stats

SHAPE = (4, 5000)
_CVS = np.geomspace(0.02, 4, 300)


def _on_grid(log_density, first, second, rng):
    first, second = (axis.ravel() for axis in np.meshgrid(first, second))
    weights = special.softmax(log_density(first[:, None], second[:, None]))
    chosen = rng.choice(len(weights), np.prod(SHAPE), p=weights)
    return first, second, chosen.reshape(SHAPE)


def unbounded_mean(y, rng):
    """The mean of an infinite population, from a sample with no zeros."""
    y = np.asarray(y)
    cv, _, at = _on_grid(lambda cv, _: _log_marginal(y, 1, cv), _CVS, [0], rng)
    shape = cv[at] ** -2
    return rng.beta(len(y) + 1, 0.5, SHAPE) * shape * y.sum() / rng.gamma(len(y) * shape)


def sum_of_unbounded_means(strata, rng):
    """The same summed over strata, whose cvs are drawn from their prior and weighted."""
    count, power, size = len(strata), 1 - 1 / len(strata), 1_000_000
    typical, spread = np.abs(rng.standard_t(10, size)), 0.5 * np.abs(rng.standard_t(30, size))
    shapes = (typical * np.exp(spread * rng.standard_normal((count, size)))) ** -2
    log_weights = 0
    for y, shape in zip(map(np.asarray, strata), shapes, strict=True):
        posterior_shape = len(y) * shape + power
        log_weights += shape * np.log(y).sum() - len(y) * special.gammaln(shape)
        log_weights += special.gammaln(posterior_shape) - posterior_shape * np.log(y.sum())
        log_weights -= power * np.log(shape)
    kept = shapes[:, rng.choice(size, SHAPE, p=special.softmax(log_weights))]
    return sum(
        rng.beta(len(y) + 1 / count, 0.5 / count, SHAPE)
        * (shape * y.sum() / rng.gamma(len(y) * shape + power))
        for y, shape in zip(strata, kept, strict=True)
    )


def finite_total(y, x, estimator, rest, rest_x, centre, rng):
    """The total, with ``rest`` further plots of mean ``rest_x``. A blank y is first phase only."""
    y, x = np.asarray(y), np.asarray(x)
    measured, stocked = ~np.isnan(y), y > 0
    low, high = x.min() - 0.05 * np.ptp(x), x.max() + 0.05 * np.ptp(x)

    def size(x, rise):
        if estimator != "regression":
            return x / centre + 0 * rise
        return (1 - rise) * (high - x) / (high - centre) + rise * (x - low) / (centre - low)

    def zero_logit(logit, tilt):
        return logit + tilt * (x[measured] - centre) / (x.std() or 1)

    def of_zeros(logit, tilt):
        signed = np.where(stocked[measured], -1, 1) * zero_logit(logit, tilt)
        beta_prior = 0.5 * special.log_expit(logit) + special.log_expit(-logit)
        prior = beta_prior + stats.norm.logpdf(tilt, 0, 1.5)
        return special.log_expit(signed).sum(axis=1) + prior[:, 0]

    # The line's rise is uniform; the grid is on its logit, for it can lie very near 1.
    def of_others(cv, logit):
        sizes = size(x[stocked], special.expit(logit))
        return _log_marginal(y[stocked], sizes, cv) + stats.logistic.logpdf(logit[:, 0])

    logits = np.linspace(-8, 10, 37) if estimator == "regression" else [0]
    cv, rise, at = _on_grid(of_others, _CVS, logits, rng)
    cv, rise = cv[at], special.expit(rise[at])
    logit, tilt, at = _on_grid(of_zeros, np.linspace(-25, 2, 163), np.linspace(-8, 6, 57), rng)
    chances = special.expit(-zero_logit(logit[:, None], tilt[:, None]))
    # The size is linear in the rise, so its sums follow from those at the two ends.
    ends = np.column_stack([size(x[measured], end) for end in (0, 1)])
    blend = np.stack([1 - rise, rise], axis=-1)
    share = ((chances @ ends)[at] * blend).sum(axis=-1) / (blend @ ends.sum(axis=0))
    rate = rng.gamma(blend @ ends[stocked[measured]].sum(axis=0) / cv**2) / np.nansum(y)
    others = rng.binomial(rest, share.clip(max=1))
    return np.nansum(y) + rng.gamma(others * size(rest_x, rise) / cv**2) / rate


def _log_marginal(y, size, cv):
    """The density of ln cv, with the rate integrated out under a flat prior on its logarithm."""
    shapes = size / cv**2 * np.ones(len(y))
    marginal = stats.gamma.logpdf(y, shapes).sum(axis=1)
    marginal -= stats.gamma.logpdf(y.sum(), shapes.sum(axis=1))
    return marginal + (stats.t.logpdf(cv, 10) + np.log(cv))[:, 0]
