"""A change of variables that makes an equation's posterior nearly a standard normal.

Both samplers move in it. It decides how fast they mix, and not what they converge to.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesmens.stands.growth.equations import Equation
from bayesmens.stands.growth.likelihood import log_likelihood, log_prior
from bayesmens.tables.table import Array

_ROUNDS = 3
_NEWTON_STEPS = 4
_STEP = 0.05  # of the differences that give a curvature, in posterior SDs


@dataclass(frozen=True, eq=False)
class Coordinates:
    """point = centre + factor · w, and effects = v · (pull + slopes · (point − centre)) + √v · ξ.

    A point has the parameters, with the logarithms of the positive ones. v is an effect's variance
    given the data, 1 / (``precision`` + 1 / SD²), so groups with few plots make no funnel.
    """

    centre: Array
    factor: Array
    precision: Array
    pull: Array
    slopes: Array

    def effect_moments(self, point: Array, sds: Array) -> tuple[Array, Array]:
        """About the mean and SD of each group effect, given the data, the point and its SDs."""
        variance = 1 / (self.precision + sds**-2)
        return variance * (self.pull + self.slopes @ (point - self.centre)), np.sqrt(variance)


def log_posterior(
    equation: Equation, coordinates: Coordinates, point: Array, standard: Array
) -> float:
    """The log density of a point and of the effects' ξ, up to a constant."""
    values = equation.values_at(point)
    total = log_prior(point, *equation.prior_tables)
    offsets = equation.no_offsets
    if len(standard):
        sds = values[equation.effect_sds]
        mean, spread = coordinates.effect_moments(point, sds)
        effects = mean + spread * standard
        total += np.sum(np.log(spread / sds) - 0.5 * (effects / sds) ** 2)
        offsets = equation.offsets(effects)
    total += log_likelihood(equation, values, offsets).sum()
    return total if total < np.inf else -np.inf  # NaN too


def coordinates_for(equation: Equation) -> Coordinates:
    """From the mode, and the curvature there."""
    centre, widths = equation.prior_centre_and_widths()
    count = len(equation.effect_sds)
    none = np.zeros(count)
    found = Coordinates(centre, np.diag(widths / 10), none, none, np.zeros((count, len(centre))))
    with np.errstate(all="ignore"):  # the search may try absurd points
        found = _at_mode(equation, found, widths)
        for _ in range(_ROUNDS if count else 1):
            found = _at_mode(equation, _with_effects(equation, found), widths)
    return found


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
    return replace(
        near,
        centre=near.centre + shift,
        factor=widths[:, None] * axes / np.sqrt(np.maximum(curvatures, 1)),
        pull=near.pull + near.slopes @ shift,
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
    """Newton's method for the effects at the centre, and how their mode moves with the point."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    if not len(near.pull):
        return near
    sds = equation.values_at(near.centre)[equation.effect_sds]
    series, factors = equation.members.shape
    places = (equation.members.ravel(), np.repeat(np.arange(series), factors))
    sums = sparse.csr_array((np.ones(series * factors), places), shape=(len(sds), series))
    effects, _ = near.effect_moments(near.centre, sds)
    step = sds.max()

    def score_and_information(point: Array) -> tuple[Array, Array]:
        values, offsets = equation.values_at(point), equation.offsets(effects)
        low, mid, high = (log_likelihood(equation, values, offsets + s) for s in (-step, 0, step))
        return (high - low) / (2 * step), np.maximum(2 * mid - low - high, 0) / step**2

    for _ in range(_NEWTON_STEPS):
        score, information = score_and_information(near.centre)
        matrix = sums @ sparse.diags_array(information) @ sums.T + sparse.diags_array(sds**-2)
        solve = splu(sparse.csc_array(matrix)).solve
        effects = effects + np.clip(solve(sums @ score - effects / sds**2), -step, step)
    score, information = score_and_information(near.centre)
    moved = [score_and_information(near.centre + _STEP * axis)[0] for axis in near.factor.T]
    by_axis = solve(sums @ (np.column_stack(moved) - score[:, None])) / _STEP
    precision = sums @ information
    variance = 1 / (precision + sds**-2)
    slopes = by_axis @ np.linalg.inv(near.factor) / variance[:, None]
    return replace(near, precision=precision, pull=effects / variance, slopes=slopes)
