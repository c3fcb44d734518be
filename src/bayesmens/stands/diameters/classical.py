"""The Weibull's likelihood in NumPy: its maximum, and the posterior's shape around its mode."""

from collections.abc import Callable

import numpy as np

from bayesmens.errors import warn
from bayesmens.inference.classical import Classical, Estimate, estimate_table
from bayesmens.stands.diameters.data import Coordinates, Intervals, parameters_at
from bayesmens.stands.diameters.description import PARAMETERS
from bayesmens.stands.weibull import Weibull, recovered
from bayesmens.tables.table import Array
from bayesmens.tables.tree_lists import percentile_93

D93_HAZARD = -np.log(0.07)


def classical_weibull(intervals: Intervals, estimator: str) -> Classical:
    """Maximum likelihood ("ml"), or parameter "recovery" from the sample's own totals."""
    middle, weight = intervals.middle, intervals.weight
    if estimator == "ml":
        rows = maximum_likelihood(intervals)
        a, b, c = (np.array(rows[name].estimate) for name in PARAMETERS)
        weibull = Weibull(a, b, c, intervals.limit)
    else:
        dq = np.sqrt(np.average(middle**2, weights=weight))
        d93 = percentile_93(middle, weight, np.zeros(len(weight)))[0]
        weibull, fallback = recovered(middle.min() / 2, dq, d93, intervals.limit)
        if fallback:
            warn("No Weibull has both this basal area and this D93, so D93 is given up.")
        rows = {name: Estimate(float(getattr(weibull, name))) for name in PARAMETERS}
    rows["d93"] = Estimate(float(weibull.at_hazard(D93_HAZARD)))
    return Classical(estimates=estimate_table(rows))


def log_likelihood(parameters: Array, intervals: Intervals) -> float:
    """The weighted log probability of the intervals."""
    weibull = Weibull(parameters[0], parameters[1], parameters[2], intervals.limit)
    with np.errstate(all="ignore"):
        value = intervals.weight @ weibull.log_share_between(intervals.lower, intervals.upper)
    return float(value) if np.isfinite(value) else -np.inf


def maximum_likelihood(intervals: Intervals) -> dict[str, Estimate]:
    """Estimates with standard errors from the curvature; a location at its limit has none."""
    anchor = _anchor(intervals)
    best = parameters_at(
        _maximise(
            lambda u: log_likelihood(parameters_at(u, intervals, anchor), intervals), intervals
        ),
        intervals,
        anchor,
    )
    margin = 1e-3 * intervals.top
    free = slice(0 if margin < best[0] < intervals.lower[0] - margin and best[2] > 2 else 1, 3)
    steps = 1e-4 * np.array([intervals.top, best[1], best[2]])
    information = _curvature(lambda p: log_likelihood(p, intervals), best, steps, free)
    errors = np.full(3, np.nan)
    if np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > 0:
        errors[free] = np.sqrt(np.diag(np.linalg.inv(information)))
    return {
        name: Estimate(best[k], errors[k], interval="log" if k else "t")
        for k, name in enumerate(PARAMETERS)
    }


def coordinates_for(intervals: Intervals, priors: Array) -> Coordinates:
    """Centre and scale the samplers' coordinates on the mode. This affects only their speed."""
    anchor = _anchor(intervals)

    def roughly_posterior(u: Array) -> float:
        parameters = parameters_at(u, intervals, anchor)
        prior = -0.5 * np.square((parameters - priors[:, 0]) * priors[:, 1]).sum()
        jacobian = np.log(parameters[1:]).sum() - 2 * np.logaddexp(u[0] / 2, -u[0] / 2)
        return log_likelihood(parameters, intervals) + prior + jacobian

    mode = _maximise(roughly_posterior, intervals)
    curvature = np.nan_to_num(
        _curvature(roughly_posterior, mode, np.array([0.3, 0.01, 0.01]), slice(0, 3)),
        posinf=0,
        neginf=0,
    )
    values, vectors = np.linalg.eigh(curvature)
    return Coordinates(
        mode, np.linalg.cholesky((vectors / np.maximum(values, 0.3)) @ vectors.T), anchor
    )


def _anchor(intervals: Intervals) -> float:
    shares = np.cumsum(intervals.weight) / intervals.weight.sum()
    return float(max(intervals.middle[np.searchsorted(shares, 0.632)], 1.1 * intervals.top))


def _maximise(function: Callable[[Array], float], intervals: Intervals) -> Array:
    from scipy.optimize import minimize

    mean = np.average(intervals.middle, weights=intervals.weight)
    spread = np.sqrt(np.average((intervals.middle - mean) ** 2, weights=intervals.weight))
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
