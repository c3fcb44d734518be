"""The change between two cruises of the same plots."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.cli import main
from bayesmens.inference.run import Run
from tests.cruise.test_posterior import STRATIFIED, fitted, plot_totals
from tests.support import assert_agree, assert_matches


@pytest.fixture
def grown(measured):
    growth = np.random.default_rng(0).uniform(1.02, 1.08, 10_000)[pd.factorize(measured["plot"])[0]]
    return measured.assign(dbh=measured["dbh"] * growth, height=measured["height"] + 1)


def test_it_is_the_survey_of_the_differences(exact_equation, plots, measured, grown):
    cruise = bm.Cruise(exact_equation, **STRATIFIED)
    earlier = fitted(cruise, plots[::-1], measured, draws=50)
    change = fitted(cruise, plots, grown).change(earlier)
    both = plot_totals(plots, grown).assign(then=plot_totals(plots, measured)["y"])
    survey = bm.Survey(["then", "y"], bm.Design(stratum="stratum", population_size="size"))
    theirs = survey.fit(both, sampler="exact", seed=2).change("then", "y")
    rows = ["ratio", "total_difference", "total_difference[old]"]
    ours = cruise.classical(plots, grown).change(earlier.classical)
    for result in (ours, change.classical):
        pd.testing.assert_frame_equal(
            result.summary().loc[rows], theirs.classical.summary().loc[rows]
        )
    for row in rows[:2]:
        assert_agree(change.posterior[row], theirs.posterior[row], (0.025, 0.5, 0.975))
    assert (change.summary().loc["stems.difference"].abs() < 1e-9).all()
    assert set(change.summary().index) == set(ours.summary().index)


def test_one_draw_of_the_equation_serves_both_visits(equation, felled):
    """A census in which every tree's count doubles has a ratio of 2, whatever the equation."""
    trees = felled.drop(columns="volume").assign(plot=np.arange(30) % 3, area=1000.0)
    cruise = bm.Cruise(equation, tract_area=0.3, units=bm.Units(plot_area="m2"))
    earlier = cruise.fit(trees, sampler="exact", seed=5)
    later = cruise.fit(trees.assign(count=2), sampler="exact", seed=6)
    same = cruise.fit(trees, sampler="exact", seed=7).change(earlier)
    assert (same.posterior["difference"] == 0).all()
    gain = later.change(earlier).posterior["total_difference"]
    expected = equation.predict(trees, target="mean").total().draws["volume"]
    assert_matches(gain, float(expected.mean()))
    assert float(gain.std()) < float(earlier.posterior["volume_total"].std())


def test_missing_heights_widen_the_change(equation, plots, trees):
    cruise = bm.Cruise(equation)
    visits = [cruise.sample(Run("gibbs", 500, 2, seed=1), plots, trees)] * 2
    difference = visits[1].change(visits[0]).posterior["difference"]
    heights = visits[0].error_budget().loc["heights", "sd"]
    assert_matches(difference, 0)
    assert_matches(difference, np.sqrt(2) * heights, "sd")


def test_a_change_is_saved_and_reported(exact_equation, plots, measured, grown, tmp_path):
    earlier, later = (fitted(bm.Cruise(exact_equation), plots, t) for t in (measured, grown))
    later.change(earlier).save(tmp_path / "change.nc")
    bm.report.write_report(bm.load(tmp_path / "change.nc"), tmp_path / "change.html")
    assert "basal_area.ratio" in (tmp_path / "change.html").read_text(encoding="utf-8")


def test_cruises_that_do_not_pair_are_refused(equation, felled, plots, measured, grown):
    cruise = bm.Cruise(equation, **STRATIFIED)
    later, first = cruise.classical(plots, grown), plots["plot"][0]
    with pytest.raises(bm.DataError, match=f"Plot {first} was measured only in the later"):
        later.change(cruise.classical(plots[1:], measured[measured["plot"] != first]))
    with pytest.raises(bm.DataError, match="another stratum"):
        later.change(bm.Cruise(equation).classical(plots, measured))
    with pytest.raises(bm.DataError, match="same tract_area"):
        later.change(
            cruise.classical(plots.assign(stratum_area=plots["stratum_area"] * 2), measured)
        )
    other = bm.TreeEquation("schumacher_hall").fit(felled[:25], sampler="exact", seed=1)
    earlier = fitted(replace(cruise, volume=other), plots, measured)
    with pytest.warns(bm.DataWarning, match="do not use the same equation"):
        fitted(cruise, plots, grown).change(earlier)


def test_a_model_file_gives_the_change(tmp_path):
    then = pd.DataFrame({"plot": range(8), "area": 0.1, "dbh": 30, "volume": np.arange(8) / 8 + 1})
    then.to_csv(tmp_path / "then.csv", index=False)
    then.assign(volume=then["volume"] * 1.1).to_csv(tmp_path / "now.csv", index=False)
    (tmp_path / "cruise.toml").write_text(
        'model = { type = "Cruise" }\ndata = { trees = "now.csv" }\nchange = { trees = "then.csv" }'
    )
    with pytest.raises(SystemExit) as stop:
        main(["run", str(tmp_path / "cruise.toml"), "--out", str(tmp_path / "out")])
    assert stop.value.code == 0
    rows = pd.read_csv(tmp_path / "out" / "change.csv", index_col=0)
    assert rows.loc["ratio", "classical_estimate"] == pytest.approx(1.1)


def test_cruises_that_count_from_different_sizes_are_named(plots, measured):
    earlier, later = (bm.Cruise(min_dbh=least).classical(plots, measured) for least in (None, 2))
    with pytest.warns(bm.DataWarning, match="min_dbh is 0 in the earlier cruise and 2 in"):
        later.change(earlier)
