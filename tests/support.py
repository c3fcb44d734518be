"""Checks that many tests share. Every tolerance is a multiple of the Monte Carlo error."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

import bayesmens as bm

REFERENCE = Path(__file__).parent / "reference"
STANDARD_ERRORS = 4
LEAST_ESS = 400  # four Monte Carlo errors of a mean are then at most a fifth of an SD


def statistic(draws, which):
    """The "mean" or "sd" of (chain, draw) draws, and its Monte Carlo error."""
    draws = np.asarray(draws, dtype=float)
    spread = draws.std()
    value = draws.mean() if which == "mean" else draws.std(ddof=1)
    return value, spread * float(array_stats.mcse(draws / spread, method=which))


def share_below(draws, value, level):
    """The share of draws below a supposed ``level`` quantile, and its Monte Carlo error.

    Quantiles are judged on this scale because its error needs no estimate of the density.
    """
    below = (np.asarray(draws) <= value).astype(float)
    return below.mean(), np.sqrt(level * (1 - level) / float(array_stats.ess(below, method="mean")))


def gap(first, second, which):
    """How far apart two samplers are in "mean", "sd" or a quantile, in Monte Carlo errors."""
    if isinstance(which, str):
        (a, error_a), (b, error_b) = statistic(first, which), statistic(second, which)
    else:
        pooled = np.quantile(np.append(first, second), which)
        (a, error_a), (b, error_b) = (share_below(d, pooled, which) for d in (first, second))
    return (a - b) / np.hypot(error_a, error_b)


def assert_enough_draws(draws, which):
    """The ESS is high enough to judge by, both in the bulk and for this statistic.

    Chains that are stuck have so large a Monte Carlo error that any value would lie within it.
    """
    draws = np.asarray(draws, dtype=float)
    assert np.ptp(draws) > 0, "The ESS is 1: the draws are all equal."
    if isinstance(which, str):
        own = array_stats.ess(draws / draws.std(), method=which)
    else:
        own = array_stats.ess(draws, method="quantile", prob=which)
    ess = np.min([own, array_stats.ess(draws, method="bulk")])
    assert ess >= LEAST_ESS, f"The ESS for {which} is {ess:.0f}, below {LEAST_ESS}."


def assert_matches(draws, expected, which="mean"):
    """The draws' statistic is within four Monte Carlo errors of a known value."""
    assert_enough_draws(draws, which)
    if isinstance(which, str):
        value, error = statistic(draws, which)
    else:
        (value, error), expected = share_below(draws, expected, which), which
        assert 0 < value < 1, which
    assert abs(value - expected) <= STANDARD_ERRORS * error, (which, value, expected, error)


def assert_agree(first, second, which=("mean", 0.1, 0.9)):
    """Two samplers' draws of one quantity agree within four Monte Carlo errors."""
    for one in which:
        assert_enough_draws(first, one)
        assert_enough_draws(second, one)
        assert abs(gap(first, second, one)) <= STANDARD_ERRORS, one


def assert_standard_normal(draws):
    """Draws less their supposed mean, over their supposed SD, have mean 0 and SD 1."""
    assert_matches(draws, 0)
    assert_matches(draws, 1, "sd")


@contextmanager
def short_run():
    """For tests of plumbing, whose runs are too short on purpose."""
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        yield


def log_jacobian(function, point, step=1e-5):
    """ln |det| of the derivative of a map between vectors of one size, by central differences."""
    shifts = step * np.eye(len(point))
    columns = [(function(point + shift) - function(point - shift)) / (2 * step) for shift in shifts]
    return np.linalg.slogdet(np.array(columns))[1]
