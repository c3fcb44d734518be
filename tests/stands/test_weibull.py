from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesmens as bm
from bayesmens.inference.threads import using_cores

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


@pytest.mark.parametrize("limit", [0.0, 7.5])
def test_the_short_cut_for_power_laws_gives_the_sum_over_trees(fit, limit):
    """A term that adds nothing, but is no logarithm, makes the same equation take the long way."""
    chain = replace(fit.chain().take(np.arange(200)), min_dbh=limit)
    curves = chain.volume
    padded = replace(
        curves,
        form=replace(curves.form, terms=[*curves.form.terms, {"dbh": 1}]),
        coefficients=np.vstack([curves.coefficients, np.zeros(200)]),
    )
    state = {"age": 20.0, "dominant_height": 16.0, "stems": 900.0, "basal_area": 22.0, "area": 0.01}
    deviates = np.random.default_rng(0).normal(size=(4, 200))
    departures = chain.departures(dict(zip(chain.deviate_names, deviates, strict=True)))
    short, long = (
        replace(chain, volume=one).completed(state, departures)["volume"]
        for one in (curves, padded)
    )
    np.testing.assert_allclose(short, long, rtol=1e-10)


def test_draws_do_not_depend_on_the_number_of_threads(fit):
    stands = {"age": np.linspace(12, 25, 100), "site_index": 18, "planted": 1483}
    totals = []
    for cores in (1, 2):
        with using_cores(cores):
            totals.append(fit.predict(pd.DataFrame(stands), seed=1, chunk_size=32).total().draws)
    assert totals[0].identical(totals[1])
