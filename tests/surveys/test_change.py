"""Change between two visits to the same units."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmens as bm
from tests.support import assert_matches
from tests.surveys.cases import CASES, case

SURVEY = bm.Survey(["then", "now"], bm.Design(population_size=400))


@pytest.fixture
def plots():
    """Simulated."""
    rng = np.random.default_rng(0)
    then = rng.gamma(6, 40, 40)
    return pd.DataFrame({"then": then, "now": 1.08 * then + rng.normal(0, 12, 40)})


def test_change_is_the_paired_t(plots):
    fit = SURVEY.fit(plots, sampler="exact", seed=1)
    change, gain = fit.change("then", "now"), plots["now"] - plots["then"]
    ratio = plots["now"].sum() / plots["then"].sum()
    error = (plots["now"] - ratio * plots["then"]).sem() / plots["then"].mean()
    expected = {
        "difference": (gain.mean(), gain.sem()),
        "ratio": (ratio, error),
        "total_difference": (400 * gain.mean(), 400 * gain.sem()),
    }
    for result in (change, change.classical, SURVEY.classical(plots).change("then", "now")):
        assert list(result.summary().index) == list(expected)
    for row, (centre, scale) in expected.items():
        found = change.classical.summary().loc[row, ["estimate", "sd"]]
        np.testing.assert_allclose(found, [centre, scale * 0.9**0.5])
        for level in (0.1, 0.9):
            assert_matches(change.posterior[row], stats.t.ppf(level, 39, *found), level)
    assert ((change.posterior["ratio"] > 1) == (change.posterior["difference"] > 0)).all()
    assert "drawn independently" in repr(fit)


@pytest.mark.parametrize("name", CASES)
def test_in_every_scheme_it_is_the_survey_of_the_differences(name):
    survey, table = case(name)
    table["then"] = table["y"] * 0 + np.random.default_rng(0).uniform(5, 9, len(table))
    table["now"] = table["then"] + table["y"]
    both = bm.Survey(["then", "now"], survey.design, survey.estimator)
    found = both.classical(table).change("then", "now").summary().loc["total_difference"]
    expected = CASES[name]["expected"]
    np.testing.assert_allclose(found[["estimate", "sd"]], [expected["total"], expected["total_sd"]])


def test_a_gamma_surveys_change_may_be_negative_and_is_saved(plots, tmp_path):
    survey = bm.Survey(["then", "now"], family="gamma", priors={"then.mean": bm.Normal(240, 50)})
    with pytest.warns(bm.DataWarning, match="then.mean are for single visits"):
        change = survey.fit(plots, sampler="gibbs", seed=1).change("now", "then")
    assert_matches(change.posterior["difference"], (plots["then"] - plots["now"]).mean())
    change.save(tmp_path / "change.nc")
    pd.testing.assert_frame_equal(bm.load(tmp_path / "change.nc").compare(), change.compare())
    assert [axes.get_title("left") for axes in bm.report.plot_comparison(change).axes] == [
        "difference",
        "ratio",
    ]
    bm.report.write_report(change, tmp_path / "change.html")


def test_what_cannot_be_paired_is_refused(plots):
    with pytest.raises(bm.DataError, match="'now'.*same units.*row 3"):
        SURVEY.classical(plots.assign(now=plots["now"].mask(plots.index == 3)))
    phases = bm.Survey(["then", "now"], bm.Design(auxiliary="x", two_phase=True), "ratio")
    unpaired = plots.assign(x=plots["then"], then=plots["then"][:20], now=plots["now"][:19])
    with pytest.raises(bm.DataError, match="'now'.*blank where 'then' is not.*row 19"):
        phases.classical(unpaired).change("then", "now")
    fit = SURVEY.fit(plots, sampler="exact", seed=1)
    for names, message in [(("then", "nov"), "Did you mean 'now'"), (("now", "now"), "twice")]:
        with pytest.raises(bm.DataError, match=message):
            fit.change(*names)
    for result in (fit.without_data(), fit.without_data().classical):
        with pytest.raises(bm.DataError, match="table"):
            result.change("then", "now")
