import math

import numpy as np
import pytest
from scipy import stats

from bayesmens.inference.ratio_of_uniforms import draw, draw_after_scan, draw_in_box, find_box

TARGETS = {
    "normal": (lambda z: -z * z / 2, stats.norm()),
    "skewed": (lambda z: math.log(z) - z if z > 0 else -math.inf, stats.gamma(2)),
    "mode at an edge": (lambda z: -z if z > 0 else -math.inf, stats.expon()),
    "student": (lambda z: -2 * math.log1p(z * z / 3), stats.t(3)),
    "cauchy": (lambda z: -math.log1p(z * z), stats.cauchy()),
}
LEVEL = 1e-4  # over some twenty tests


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("name", TARGETS)
def test_draws_follow_the_target_at_any_scale(name, scale):
    standard, dist = TARGETS[name]

    def log_density(x, args):
        return standard(x / scale - 3) + 1000

    rng, box = np.random.default_rng(1), find_box(log_density, (), 7 * scale, 1.0, 1.0)
    draws, misses = np.array([draw_in_box(log_density, (), box, rng, 1.0) for _ in range(10_000)]).T
    assert stats.kstest(draws / scale - 3, dist.cdf).pvalue > LEVEL
    assert not misses.any()


def test_another_power_and_a_fresh_box_for_each_draw():
    standard, dist = TARGETS["skewed"]
    rng = np.random.default_rng(1)
    draws = [draw(lambda x, args: standard(x), (), 5.0, 0.1, rng, 0.5)[0] for _ in range(2000)]
    assert stats.kstest(draws, dist.cdf).pvalue > LEVEL


def test_a_box_that_is_too_small_is_noticed_and_mended():
    rng, box = np.random.default_rng(1), np.array([0.0, -1.0, -0.2, 0.2])
    draws, misses = np.array(
        [draw_in_box(lambda x, args: -x * x / 2, (), box, rng, 1.0) for _ in range(5000)]
    ).T
    assert misses.sum() > 0
    assert stats.kstest(draws[100:], "norm").pvalue > LEVEL


def test_a_scan_finds_a_second_peak():
    def log_density(x, args):
        return np.logaddexp(-x * x / 2, -((x - 8) ** 2) / 2 + math.log(0.25))

    rng, grid = np.random.default_rng(1), np.linspace(-12, 12, 49)
    draws, misses = np.array(
        [draw_after_scan(log_density, (), 0.0, grid, rng) for _ in range(1000)]
    ).T
    assert (
        stats.kstest(draws, lambda x: stats.norm.cdf(x[:, None], [0, 8]) @ [0.8, 0.2]).pvalue
        > LEVEL
    )
    assert not misses.any()
