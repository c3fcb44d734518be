"""A regression as the `Tables` of its density, and the axes along which NUTS moves."""

import math

import numpy as np

from bayesmens.inference.linear.approximation import Approximation, effect_units, power_precision
from bayesmens.inference.linear.exact import draw_on_grid
from bayesmens.inference.linear.regression import Regression
from bayesmens.inference.linear.sparse.bounds import drift
from bayesmens.inference.linear.sparse.density import Tables, cross_products
from bayesmens.inference.linear.sparse.layout import (
    DF,
    HALF_T_DF,
    HALF_T_SCALE,
    INVERSE_LOG_SD,
    INVERSE_SCALE,
    LOWER,
    SHAPE,
    UPPER,
    Layout,
)
from bayesmens.inference.priors import LogNormal
from bayesmens.tables.table import Array

_MOST_UNIT = 1e3  # in posterior SDs, the error of an estimate that the rows say nothing of
_LEAST_KEPT = 2  # with sigma alone to move, NUTS turns back so soon that its ESS is halved
_FULL_TRUST = 0.3  # the Student-t weight of a row that is 3.6 scales out


def kept_unknowns(layout: Layout) -> int:
    """How many of the last unknowns a point holds: from the first that is not exactly normal."""
    priors = layout.priors.coefficients
    if layout.rows.error_df:
        return len(layout.effect_of) + len(priors)
    is_corrected = (priors[:, DF] > 0) | np.isfinite(priors[:, [LOWER, UPPER]]).any(axis=1)
    first = int(np.argmax(np.append(is_corrected, True)))
    return max(len(priors) - first, min(len(priors), _LEAST_KEPT))


def density_tables(layout: Layout) -> Tables:
    """The tables, with the rows' cross-products taken once."""
    regression, near, rows, priors = layout.regression, layout.near, layout.rows, layout.priors
    effects, width = len(layout.effect_of), rows.dense.shape[1]
    starts, pattern_rows = _with_dense_rows(layout, width)
    prior_products = np.zeros(len(pattern_rows))
    prior_products[starts[:effects]] = 1.0
    observations = layout.observations(*near.priors)
    prior_products[starts[effects] :] = (observations.T @ observations)[np.triu_indices(width)]
    weights, gaps = _working_rows(regression, near)
    dense = rows.dense.copy()
    dense[:, -1] -= gaps
    pairs = np.triu_indices(rows.unknowns.shape[1])[0]
    # A term of a joint prior is flat in the table of priors, and has nothing to correct.
    inverse_sds = np.diag(near.priors.rows)[layout.term_order]
    inverse_sds = np.where(priors.coefficients[:, INVERSE_SCALE] > 0, inverse_sds, 0.0)
    means = near.priors.targets[layout.term_order] / np.where(inverse_sds > 0, inverse_sds, np.inf)
    power_sd = power_precision(regression, near.power) ** -0.5 if regression.power else 0.0
    tables = Tables(
        starts=_indices(starts),
        rows=_indices(pattern_rows),
        products=np.empty(0),
        prior_products=prior_products,
        effect_of=_indices(layout.effect_of),
        dense=dense,
        loadings=rows.loadings,
        unknowns=_indices(rows.unknowns),
        places=_indices(rows.places + width * rows.unknowns[:, pairs]),
        log_size=rows.log_size,
        weights=weights,
        gaps=gaps,
        error_df=np.array([rows.error_df] if rows.error_df else [], dtype=float),
        centre=priors.centre,
        basis=priors.basis,
        coefficient_priors=priors.coefficients,
        stand_ins=np.column_stack([means, inverse_sds]),
        log_axes=_log_axes(layout, means, inverse_sds),
        scale_priors=priors.scales,
        scale_axes=_scale_axes(layout),
        power_prior=priors.power,
        power_axis=np.array([near.power, power_sd], dtype=float),
    )
    return tables._replace(products=cross_products(tables, 0.0)[0])


def _indices(values: Array) -> Array:
    # Unsigned, so that the compiled loops need not allow for counting from the end.
    return np.array(values, dtype=np.uint32, order="C")


def _with_dense_rows(layout: Layout, width: int) -> tuple[Array, Array]:
    """The effects' pattern, continued by full rows and columns for γ and the residual."""
    starts, rows = layout.pattern
    effects = len(starts) - 1
    dense = np.tile(effects + np.arange(width), effects)
    own = np.insert(rows, np.repeat(starts[1:], width), dense)
    lengths = np.append(np.diff(starts) + width, np.arange(width, 0, -1))
    return np.append(0, np.cumsum(lengths)), np.append(own, effects + np.triu_indices(width)[1])


def _working_rows(regression: Regression, near: Approximation) -> tuple[Array, Array]:
    """Weights and shifts that make normal rows pull as Student-t ones do at the mode.

    The weight is the t's Fisher information, so that the true density is nowhere much sharper than
    the normal. Only a gross error gets less, since its row may have any leverage.
    """
    count, df = len(regression.response), regression.error_df
    if df is None:
        return np.ones(count), np.zeros(count)
    weights = (df + 1) / (df + 3) * np.minimum(1, near.trust / _FULL_TRUST)
    return weights, near.errors * (1 - near.trust / weights)


def _log_axes(layout: Layout, means: Array, inverse_sds: Array) -> Array:
    """For each coefficient; zero unless its prior is a LogNormal."""
    axes = np.zeros((len(means), 3))
    for k, term in enumerate(layout.term_order):
        if isinstance(prior := layout.regression.priors[term], LogNormal):
            centre, sd = layout.priors.centre[k], layout.priors.basis[k, k]
            precision = max(sd**-2 - inverse_sds[k] ** 2, (_MOST_UNIT * sd) ** -2)
            estimate = centre + (centre - means[k]) * inverse_sds[k] ** 2 / precision
            error = precision**-0.5
            typical = _typical_values(prior, estimate, error) / error
            inner = typical + np.log(-np.expm1(-typical))  # softplus undone
            axes[k] = error / sd, inner.mean() - drift(centre / error)[0], inner.std()
    return axes


def _typical_values(prior: LogNormal, estimate: float, error: float) -> Array:
    """Draws of a coefficient given the later ones, from what the rows alone say of it."""

    def log_density(logs: Array) -> Array:
        from_prior = (logs - math.log(prior.median)) / prior.log_sd
        return -0.5 * (from_prior**2 + ((np.exp(logs) - estimate) / error) ** 2)

    scores = np.linspace(-10, 10, 201)
    values = np.append(prior.median * np.exp(prior.log_sd * scores), estimate + error * scores)
    knots = np.log(values[values > 0])
    return np.exp(draw_on_grid(log_density, knots, np.random.default_rng(0), (500,)))


def _scale_axes(layout: Layout) -> Array:
    """Sigma's axis, and then each effect's."""
    regression, near, priors = layout.regression, layout.near, layout.priors.scales
    count = len(regression.response)
    groups = np.bincount(layout.effect_of, minlength=len(priors) - 1)
    df = np.append(max(count - len(regression.terms) - int(groups.max(initial=0)), 1), groups)
    precision = 2 * df + 4 * priors[:, SHAPE] + priors[:, INVERSE_LOG_SD] ** 2
    axes = np.column_stack(
        [np.append(near.sigma, near.group_sds[layout.effect_order]), precision**-0.5]
    )
    # About the smallest SD that the rows of one group could show.
    detectable = effect_units(regression, near.sigma)[layout.effect_order] * np.sqrt(groups / count)
    for k in np.flatnonzero(priors[1:, HALF_T_DF]):
        axes[1 + k] = 0.5 * min(detectable[k], priors[1 + k, HALF_T_SCALE]), 0.0
    return axes


def first_scales(layout: Layout, tables: Tables) -> Array:
    """The start's scales, and any power."""
    sds = np.append(layout.near.sigma, layout.near.group_sds[layout.effect_order])
    raw = [
        0.0 if step else math.asinh(sd / unit / 2)
        for sd, (unit, step) in zip(sds, tables.scale_axes, strict=True)
    ]
    if layout.regression.power is not None:
        raw.append(0.0)
    return np.array(raw)
