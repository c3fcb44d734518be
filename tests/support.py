"""Checks that many tests share. Every tolerance is a multiple of the Monte Carlo error."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

import bayesmens as bm

REFERENCE = Path(__file__).parent / "reference"
STANDARD_ERRORS = 4


def statistic(draws, which):
    """A statistic of (chain, draw) draws and its Monte Carlo error: "mean", "sd" or a quantile."""
    draws = np.asarray(draws, dtype=float)
    spread = draws.std()
    if which in ("mean", "sd"):
        value = draws.mean() if which == "mean" else draws.std(ddof=1)
        return value, spread * float(array_stats.mcse(draws / spread, method=which))
    error = array_stats.mcse(draws / spread, method="quantile", prob=which)
    return np.quantile(draws, which), spread * float(error)


def assert_matches(draws, expected, which="mean"):
    """The draws' statistic is within four Monte Carlo errors of a known value."""
    if isinstance(which, str):
        value, error = statistic(draws, which)
    else:
        # Judged by the share of draws below it, whose error needs no estimate of the density.
        below = (np.asarray(draws) <= expected).astype(float)
        assert 0 < below.mean() < 1, (which, expected)
        error = np.sqrt(which * (1 - which) / float(array_stats.ess(below, method="mean")))
        value, expected = below.mean(), which
    assert abs(value - expected) <= STANDARD_ERRORS * error, (which, value, expected, error)


def assert_agree(first, second, which=("mean", 0.1, 0.9)):
    """Two samplers' draws of one quantity agree within four Monte Carlo errors."""
    for one in which:
        (a, error_a), (b, error_b) = statistic(first, one), statistic(second, one)
        assert abs(a - b) <= STANDARD_ERRORS * np.hypot(error_a, error_b), (one, a, b)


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
