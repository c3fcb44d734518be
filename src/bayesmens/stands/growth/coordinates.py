"""A change of variables that makes an equation's posterior nearly a standard normal.

Both samplers move in it. It decides how fast they mix, and not what they converge to.

The parameters are x = centre + factor · w, with logarithms for the positive ones. But the data fix
sums of a size's three variances, and on the log scale such a sum is a sharp bend. So each of those
is ceiling² · ((1 + eˣ)^(1 / root) − 1). That is linear in x where the data can detect the variance,
and exponential both where they cannot and beyond the ``ceiling``, at which it would explain all.

The group effects are v · s · (pull + slopes · (x − centre)) + √v · ξ. Here v = 1 / (s · precision
+ 1 / SD²) is an effect's variance given the data, so groups with few plots make no funnel, and
s = exp(sharpening · (x − centre)) follows the scatter of the plots.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesmens.stands.growth.equations import Equation, SizeIntervals
from bayesmens.stands.growth.laws import SizeLaw, size_step, visit_variance
from bayesmens.stands.growth.likelihood import log_likelihood, values_and_log_prior
from bayesmens.tables.table import Array

_ROUNDS = 3
_NEWTON_STEPS = 4
_STEP = 0.05  # of the differences that give a curvature, in posterior SDs
_VARIANCES = [SizeLaw._fields.index(name) for name in ("sigma", "plot_sd", "visit_sd")]


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The constants of the change. A parameter whose root is zero is not one of the variances."""

    centre: Array
    factor: Array
    roots: Array
    log_ceilings: Array
    precision: Array
    sharpening: Array
    pull: Array
    slopes: Array

    def parameters(self, equation: Equation, x: Array) -> tuple[Array, float]:
        """Their values, and the log prior of x up to a constant."""
        bends = (self.roots, self.log_ceilings)
        return values_and_log_prior(x, *bends, equation.is_positive, *equation.prior_tables)

    def effect_moments(self, x: Array, sds: Array) -> tuple[Array, Array]:
        """About the mean and SD of each group effect, given the data, x and the effects' SDs."""
        shift = x - self.centre
        sharpness = np.exp(self.sharpening @ shift)
        variance = 1 / (sharpness * self.precision + sds**-2)
        return variance * sharpness * (self.pull + self.slopes @ shift), np.sqrt(variance)


def log_posterior(equation: Equation, coordinates: Coordinates, x: Array, standard: Array) -> float:
    """The log density of x and of the effects' ξ, up to a constant."""
    values, total = coordinates.parameters(equation, x)
    offsets = equation.no_offsets
    if len(standard):
        sds = values[equation.effect_sds]
        mean, spread = coordinates.effect_moments(x, sds)
        effects = mean + spread * standard
        total += (np.log(spread / sds) - 0.5 * (effects / sds) ** 2).sum()
        offsets = equation.offsets(effects)
    total += log_likelihood(equation, values, offsets).sum()
    return total if total < np.inf else -np.inf  # NaN too


def coordinates_for(equation: Equation) -> Coordinates:
    """From the mode, and the curvature there."""
    centre, widths = equation.prior_centre_and_widths()
    flat, none = np.zeros(len(centre)), np.zeros(len(equation.effect_sds))
    factor = np.diag(widths / 10)
    found = Coordinates(centre, factor, flat, flat, none, flat, none, np.outer(none, flat))
    with np.errstate(all="ignore"):  # the search may try absurd points
        found = _at_mode(equation, found, widths)
        for _ in range(_ROUNDS if len(none) else 1):
            found = _at_mode(equation, _with_effects(equation, found), widths)
        if isinstance(equation.intervals, SizeIntervals):
            found, stretch = _bent(equation, equation.intervals, found)
            found = _at_mode(equation, _with_effects(equation, found), widths * stretch)
    return _with_effects(equation, found)


def _bent(
    equation: Equation, intervals: SizeIntervals, near: Coordinates
) -> tuple[Coordinates, Array]:
    """With the variances off the log scale, and how much that stretches each axis at the centre."""
    law = SizeLaw(*near.parameters(equation, near.centre)[0][: len(SizeLaw._fields)])
    step = size_step(law, intervals.start, intervals.end)
    errors = visit_variance(law, intervals.end) + step.carry**2 * visit_variance(
        law, intervals.start
    )
    parts = np.array([step.variance, (law.plot_sd * step.reach) ** 2, errors])
    shares = (parts / parts.sum(axis=0)).mean(axis=1)
    root = max(1, 1.5 * math.sqrt(len(errors)))
    grown = root * np.log1p(shares)
    centre, roots, log_ceilings = near.centre.copy(), near.roots.copy(), near.log_ceilings.copy()
    stretch = np.ones(len(centre))
    roots[_VARIANCES], log_ceilings[_VARIANCES] = root, centre[_VARIANCES] - np.log(shares) / 2
    centre[_VARIANCES] = grown + np.log(-np.expm1(-grown))
    stretch[_VARIANCES] = 2 * root * shares / (1 + shares) / -np.expm1(-grown)
    bent = replace(near, centre=centre, roots=roots, log_ceilings=log_ceilings)
    return replace(bent, factor=stretch[:, None] * near.factor), stretch


def _at_mode(equation: Equation, near: Coordinates, widths: Array) -> Coordinates:
    from scipy import optimize

    standard = np.zeros(len(near.pull))

    def loss(w: Array) -> float:
        return min(-log_posterior(equation, near, near.centre + near.factor @ w, standard), 1e15)

    options = {"gtol": 0.02, "eps": 1e-5}
    best = optimize.minimize(loss, np.zeros(len(widths)), method="BFGS", options=options).x
    # In units of the priors' widths, no direction is taken to be wider than 1.
    to_w = np.linalg.solve(near.factor, np.diag(widths))
    curvatures, axes = np.linalg.eigh(to_w.T @ _curvature(loss, best) @ to_w)
    shift = near.factor @ best
    sharpness = np.exp(near.sharpening @ shift)
    return replace(
        near,
        centre=near.centre + shift,
        factor=widths[:, None] * axes / np.sqrt(np.maximum(curvatures, 1)),
        precision=sharpness * near.precision,
        pull=sharpness * (near.pull + near.slopes @ shift),
    )


def _curvature(loss: Callable[[Array], float], at: Array) -> Array:
    steps, middle = _STEP * np.eye(len(at)), loss(at)

    def bend(step: Array) -> float:
        return (loss(at + step) - 2 * middle + loss(at - step)) / _STEP**2

    matrix = np.diag([bend(step) for step in steps])
    for i, j in zip(*np.triu_indices(len(at), 1), strict=True):
        matrix[i, j] = matrix[j, i] = (bend(steps[i] + steps[j]) - matrix[i, i] - matrix[j, j]) / 2
    return matrix


def _with_effects(equation: Equation, near: Coordinates) -> Coordinates:
    """Newton's method for the effects at the centre, and how their law moves with x."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    if not len(near.pull):
        return near
    sds = near.parameters(equation, near.centre)[0][equation.effect_sds]
    series, factors = equation.members.shape
    places = (equation.members.ravel(), np.repeat(np.arange(series), factors))
    sums = sparse.csr_array((np.ones(series * factors), places), shape=(len(sds), series))
    effects, spread = near.effect_moments(near.centre, sds)
    # Differences over an effect's likely range average over the bends of a Student-t.
    step = np.sqrt(2 * equation.offsets(spread**2))

    def score_and_information(x: Array) -> tuple[Array, Array]:
        values = near.parameters(equation, x)[0]
        offsets = equation.offsets(effects)
        low, mid, high = (log_likelihood(equation, values, offsets + s * step) for s in (-1, 0, 1))
        return (high - low) / (2 * step), np.maximum(2 * mid - low - high, 1e-12) / step**2

    for _ in range(_NEWTON_STEPS):
        score, information = score_and_information(near.centre)
        matrix = sums @ sparse.diags_array(information) @ sums.T + sparse.diags_array(sds**-2)
        solve = splu(sparse.csc_array(matrix)).solve
        effects = effects + np.clip(solve(sums @ score - effects / sds**2), -sds, sds)
    score, information = score_and_information(near.centre)
    moved = np.array([score_and_information(near.centre + _STEP * axis) for axis in near.factor.T])
    to_axes = np.linalg.inv(near.factor) / _STEP
    precision = sums @ information
    total = precision + sds**-2
    sharpening = near.sharpening
    if isinstance(equation.intervals, SizeIntervals):  # a loss tells more only by being larger
        weights = sums.T @ (1 / total)
        sharpening = np.log(moved[:, 1] @ weights / (information @ weights)) @ to_axes
    slopes = total[:, None] * solve(sums @ (moved[:, 0] - score).T) @ to_axes
    slopes -= np.outer(effects / sds**2, sharpening)
    return replace(
        near, precision=precision, sharpening=sharpening, pull=effects * total, slopes=slopes
    )
