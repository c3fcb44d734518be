import numpy as np
import pytest
from scipy import integrate, stats

import bayesmens as bm

K = np.pi / 40_000


def totals(a, b, c, limit=0.0):
    """The mean square diameter and D93 of a truncated Weibull, by SciPy."""
    start = -stats.weibull_min.logsf(limit, c, a, b)
    square = integrate.quad(
        lambda t: (a + b * (start + t) ** (1 / c)) ** 2 * np.exp(-t),
        0,
        200,
        points=[1, 10],
        epsrel=1e-9,
    )[0]
    return square, a + b * (start - np.log(0.07)) ** (1 / c)


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        ((22.3, 957.7, 6.8, 22.4), (3.4, 14.7876, 3.9021)),
        ((16.7, 1405.5, 3.6, 16.0), (1.8, 11.2135, 4.1421)),
    ],
)
def test_the_papers_stands(inputs, expected):
    result = bm.recover_weibull(
        **dict(zip(("basal_area", "stems", "dmin", "d93"), inputs, strict=True))
    )
    assert (result.a, result.b, result.c) == pytest.approx(expected, abs=5e-5)
    assert result.status == "ok"


@pytest.mark.parametrize("limit", [0.0, 7.5])
def test_recovery_gives_back_the_weibull_that_made_the_totals(limit):
    rng = np.random.default_rng(0)
    for a, b, c in zip(
        rng.uniform(0.5, 12, 300), rng.uniform(6, 40, 300), rng.uniform(1.05, 9, 300), strict=True
    ):
        square, d93 = totals(a, b, c, limit)
        result = bm.recover_weibull(
            basal_area=K * 800 * square, stems=800, dmin=2 * a, d93=d93, min_dbh=limit
        )
        assert (result.b, result.c, result.status) == (
            pytest.approx(b, rel=1e-5),
            pytest.approx(c, rel=1e-5),
            "ok",
        )


@pytest.mark.parametrize("limit", [0.0, 7.5])
def test_any_stand_keeps_its_basal_area_and_says_if_d93_was_given_up(limit):
    rng = np.random.default_rng(1)
    dq = rng.uniform(8, 40, 300)
    dmin, d93 = rng.uniform(max(limit, 1), dq), dq * rng.uniform(0.9, 2.3, 300)
    result = bm.recover_weibull(
        basal_area=K * 500 * dq**2, stems=500, dmin=dmin, d93=d93, min_dbh=limit
    )
    square, found = np.array(
        [totals(*abc, limit) for abc in zip(result.a, result.b, result.c, strict=True)]
    ).T
    np.testing.assert_allclose(square, dq**2, rtol=1e-6)
    assert set(result.status) == {"ok", "fallback"}
    assert list(np.isclose(found, d93, rtol=1e-8)) == list(result.status == "ok")


def test_the_spurious_root_is_not_taken_when_it_is_the_only_one():
    result = bm.recover_weibull(basal_area=K * 1000 * 20**2, stems=1000, dmin=6, d93=19)
    assert (result.status, result.c) == ("fallback", 50)


def test_an_impossible_stand_is_refused():
    with pytest.raises(bm.DataError, match="quadratic mean"):
        bm.recover_weibull(basal_area=1, stems=1000, dmin=8, d93=20, min_dbh=7.5)
