"""The Weibull's likelihood in NumPy: its maximum, and the posterior's shape around its mode."""

from collections.abc import Callable

import numpy as np

from bayesmens.inference.classical import Estimate
from bayesmens.stands.diameters.tally import Coordinates, Tally, parameters_at
from bayesmens.stands.weibull import Weibull
from bayesmens.tables.table import Array

PARAMETERS = ("a", "b", "c")


def log_likelihood(parameters: Array, tally: Tally) -> float:
    """The weighted log probability of the intervals."""
    weibull = Weibull(parameters[0], parameters[1], parameters[2], tally.limit)
    with np.errstate(all="ignore"):
        start, end = weibull.hazard(tally.lower), weibull.hazard(tally.upper)
        value = tally.weight @ (
            weibull.hazard(tally.limit) - start + np.log(-np.expm1(start - end))
        )
    return float(value) if np.isfinite(value) else -np.inf


def maximum_likelihood(tally: Tally) -> dict[str, Estimate]:
    """Estimates with standard errors from the curvature; a location at its limit has none."""
    anchor = _anchor(tally)
    best = parameters_at(
        _maximise(lambda u: log_likelihood(parameters_at(u, tally, anchor), tally), tally),
        tally,
        anchor,
    )
    margin = 1e-3 * tally.top
    free = slice(0 if margin < best[0] < tally.lower[0] - margin and best[2] > 2 else 1, 3)
    steps = 1e-4 * np.array([tally.top, best[1], best[2]])
    information = _curvature(lambda p: log_likelihood(p, tally), best, steps, free)
    errors = np.full(3, np.nan)
    if np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > 0:
        errors[free] = np.sqrt(np.diag(np.linalg.inv(information)))
    return {
        name: Estimate(best[k], errors[k], interval="log" if k else "t")
        for k, name in enumerate(PARAMETERS)
    }


def coordinates_for(tally: Tally, priors: Array) -> Coordinates:
    """Centre and scale the samplers' coordinates on the mode. This affects only their speed."""
    anchor = _anchor(tally)

    def roughly_posterior(u: Array) -> float:
        parameters = parameters_at(u, tally, anchor)
        prior = -0.5 * np.square((parameters - priors[:, 0]) * priors[:, 1]).sum()
        jacobian = np.log(parameters[1:]).sum() - 2 * np.logaddexp(u[0] / 2, -u[0] / 2)
        return log_likelihood(parameters, tally) + prior + jacobian

    mode = _maximise(roughly_posterior, tally)
    curvature = np.nan_to_num(
        _curvature(roughly_posterior, mode, np.array([0.3, 0.01, 0.01]), slice(0, 3)),
        posinf=0,
        neginf=0,
    )
    values, vectors = np.linalg.eigh(curvature)
    return Coordinates(
        mode, np.linalg.cholesky((vectors / np.maximum(values, 0.3)) @ vectors.T), anchor
    )


def _anchor(tally: Tally) -> float:
    shares = np.cumsum(tally.weight) / tally.weight.sum()
    return float(max(tally.middle[np.searchsorted(shares, 0.632)], 1.1 * tally.top))


def _maximise(function: Callable[[Array], float], tally: Tally) -> Array:
    from scipy.optimize import minimize

    mean = np.average(tally.middle, weights=tally.weight)
    spread = np.sqrt(np.average((tally.middle - mean) ** 2, weights=tally.weight))
    options = {"xatol": 1e-7, "fatol": 1e-9, "maxiter": 2000}
    runs = []
    for location in (-1.0, 3.0):  # the profile over the location can have two peaks
        start = np.array([location, 0, np.log(mean / spread)])
        simplex = start + np.vstack([np.zeros(3), np.diag([1, 0.1, 0.1])])
        with np.errstate(all="ignore"):
            runs.append(
                minimize(
                    lambda u: -function(u),
                    start,
                    method="Nelder-Mead",
                    options=options | {"initial_simplex": simplex},
                )
            )
    return min(runs, key=lambda run: run.fun).x


def _curvature(
    function: Callable[[Array], float], point: Array, steps: Array, free: slice
) -> Array:
    """Minus the second derivatives in the ``free`` coordinates, by central differences."""
    shifts = np.diag(steps)[free]
    differences = [
        [
            function(point + i + j)
            - function(point + i - j)
            - function(point - i + j)
            + function(point - i - j)
            for j in shifts
        ]
        for i in shifts
    ]
    return -np.array(differences) / (4 * np.outer(steps[free], steps[free]))
