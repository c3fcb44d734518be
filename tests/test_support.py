"""The shared checks pass right draws, and fail wrong or stuck ones."""

import numpy as np
import pytest

from tests.support import STANDARD_ERRORS, assert_agree, assert_matches, gap, statistic

RIGHT, ALSO_RIGHT = np.random.default_rng(0).normal(size=(2, 4, 1000))
# Each chain barely leaves its start, and together they are one SD above the standard normal.
STUCK = np.array([[-0.3], [0.5], [1.5], [2.3]]) + 0.05 * ALSO_RIGHT
STANDARD_NORMAL = [("mean", 0), ("sd", 1), (0.1, -1.28155), (0.5, 0), (0.9, 1.28155)]


@pytest.mark.parametrize(("which", "expected"), STANDARD_NORMAL)
def test_right_draws_pass(which, expected):
    assert_matches(RIGHT, expected, which)
    assert_agree(RIGHT, ALSO_RIGHT, [which])


@pytest.mark.parametrize(("which", "expected"), STANDARD_NORMAL)
def test_draws_that_mix_well_but_are_a_little_wrong_fail(which, expected):
    wrong = 1.1 * ALSO_RIGHT if which == "sd" else ALSO_RIGHT + 0.25
    with pytest.raises(AssertionError):
        assert_matches(wrong, expected, which)
    with pytest.raises(AssertionError):
        assert_agree(RIGHT, wrong, [which])


def test_the_monte_carlo_error_alone_would_pass_stuck_chains_one_sd_off():
    mean, error = statistic(STUCK, "mean")
    assert mean == pytest.approx(1, abs=0.01)
    assert mean < STANDARD_ERRORS * error
    assert abs(gap(STUCK, RIGHT, "mean")) < STANDARD_ERRORS


@pytest.mark.parametrize(("which", "expected"), STANDARD_NORMAL)
@pytest.mark.parametrize(
    "draws", [STUCK, RIGHT[:, :25], np.zeros((4, 1000))], ids=["stuck", "few", "constant"]
)
def test_too_few_effective_draws_fail(draws, which, expected):
    with pytest.raises(AssertionError, match="ESS"):
        assert_matches(draws, expected, which)
    for pair in ((draws, RIGHT), (RIGHT, draws)):
        with pytest.raises(AssertionError, match="ESS"):
            assert_agree(*pair, [which])
