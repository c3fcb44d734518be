"""Paths from one visit or several, through thinnings, for plots and whole stands."""

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from tests.growth.cases import STATE, THINNING, VISIT, at, quick_fit
from tests.support import STANDARD_ERRORS, assert_agree, assert_matches, gap
from validation.growth_process import TRUTH, simulate_plots


def test_at_a_measured_age_the_measurement_is_returned(fit, plots):
    for target in ("new", "mean", "median"):
        found = fit.predict(plots.loc[:5, ["plot", "age"]], plots, target=target, seed=1).draws
        for name in (*STATE, "volume"):
            np.testing.assert_allclose(found[name] - plots[name][:6].to_numpy(), 0, atol=1e-9)


def test_a_path_through_an_age_in_between_has_the_same_law_at_its_end(fit):
    direct = fit.predict({"age": 8}, VISIT, seed=1)
    stepwise = fit.curve(VISIT, [3.2, 4, 5.5, 7, 8], seed=2)
    for name in (*STATE, "volume"):
        assert_agree(at(direct, name), at(stepwise, name, 8), ("mean", "sd", 0.1, 0.9))


def test_between_two_visits_a_path_joins_them(fit, plots):
    visits = plots.iloc[[0, 3]]
    curve = fit.curve(visits, [3.91, 5.4, 7.49], seed=1).summary()
    for name in STATE:
        ends = curve.xs(name, level="quantity")["median"].iloc[[0, 2]]
        np.testing.assert_allclose(ends, visits[name], rtol=0.005)
    assert curve.loc[(5.4, "stems"), "lower"] >= visits["stems"].min()


def test_more_visits_sharpen_a_projection_and_show_a_plots_own_pace():
    truth = {"dominant_height": TRUTH["dominant_height"] | {"plot_sd": 0.15}}
    fit = quick_fit(
        bm.GrowthModel(), simulate_plots(truth, np.random.default_rng(1), 40), draws=300
    )

    def projected(ages, heights):
        later = fit.predict({"age": 7}, {"age": ages, "dominant_height": heights}, seed=1)
        return np.log(at(later, "dominant_height"))

    alone, ages = projected(5, 23), [2.5, 3.3, 4.1, 5]
    slow, fast = projected(ages, [16, 18.7, 21, 23]), projected(ages, [12, 16, 19.6, 23])
    assert max(slow.std(), fast.std()) < 0.8 * alone.std()
    assert gap(fast, slow, "mean") > STANDARD_ERRORS


def test_draws_are_paths_so_increments_and_the_peak_have_intervals(fit):
    curve = fit.curve(VISIT, np.arange(3, 8.6, 0.5), seed=1)
    first, second = at(curve, "volume", 7), at(curve, "volume", 8)
    increment = curve.increment(7, 8).draws["volume"]
    np.testing.assert_allclose(increment, second - first)
    assert increment.std() < 0.4 * np.hypot(first.std(), second.std())
    with pytest.warns(bm.DataWarning, match="peak may lie beyond"):
        peak = curve.peak().summary()
    assert peak.loc["age", "lower"] < peak.loc["age", "upper"]
    with pytest.raises(bm.DataError, match="no age 7.2"):
        curve.increment(7.2, 8)


def test_the_mean_is_that_of_new_plots(fit):
    new, mean = (fit.predict({"age": 8}, VISIT, target=t, seed=1) for t in ("new", "mean"))
    for name in (*STATE, "volume"):
        assert_matches(at(new, name), at(mean, name).mean())


def test_stems_stay_positive_and_rise_only_if_the_fitted_plots_did(fit, plots):
    with pytest.warns(bm.DataWarning, match="outside the fitted range"):
        stems = fit.curve(VISIT, [3, 4, 6, 10, 40], seed=1).draws["stems"].to_numpy()
    assert stems.min() > 0
    assert np.diff(stems).max() <= 0
    recounted = plots.assign(stems=plots["stems"] * np.where(plots.index % 8 == 1, 1.08, 1))
    risen = quick_fit(bm.GrowthModel(), recounted[["plot", "age", "stems"]], draws=200)
    assert "may rise" in repr(risen)
    assert at(risen.predict({"age": 4}, {"age": 3, "stems": 1200}, seed=1), "stems").max() > 1200


def test_a_thinning_changes_the_state_and_yields_its_volume(fit):
    thinned = fit.curve(VISIT, [5.001, 8], thinnings=THINNING, seed=1)
    for name in ("stems", "basal_area"):
        removed = at(thinned, name, 5) - at(thinned, name, 5.001)
        assert np.median(removed) == pytest.approx(THINNING[f"removed_{name}"], rel=0.01)
    felled = at(thinned, "removed_volume", 5)
    np.testing.assert_allclose(felled, at(thinned, "volume", 5) * 5 / at(thinned, "basal_area", 5))
    np.testing.assert_allclose(at(thinned, "mai", 8), (at(thinned, "volume", 8) + felled) / 8)
    unthinned = at(fit.curve(VISIT, [8], seed=1), "volume", 8).mean()
    assert at(thinned, "volume", 8).mean() < 0.92 * unthinned


def test_a_thinning_at_the_last_visit_is_a_start_from_what_it_left(fit):
    stated = fit.predict(
        {"age": 7}, VISIT | {"removed_stems": 300, "removed_basal_area": 2}, seed=1
    )
    left = fit.predict({"age": 7}, VISIT | {"stems": 900, "basal_area": 11}, seed=1)
    np.testing.assert_allclose(at(stated, "dominant_height"), at(left, "dominant_height"))
    assert at(stated, "basal_area").mean() == pytest.approx(at(left, "basal_area").mean(), rel=0.01)
    assert at(stated, "stems").max() <= 900


def thin(plots, plot):
    """A third of one plot is felled after its second visit."""
    second, *later = plots.index[plots["plot"] == plot][1:]
    table = plots.drop(columns="volume").astype({"stems": float})
    removed = {f"removed_{name}": {second: table[name][second] / 3} for name in STATE[1:]}
    table.loc[later, STATE[1:]] *= 2 / 3
    return table, pd.DataFrame(removed)


def test_a_thinning_is_named_unless_it_is_stated(plots):
    table, removed = thin(plots.set_axis(plots.index + 100), 5)
    with pytest.warns(bm.DataWarning, match="unrecorded thinning is in row 118"):
        unstated = quick_fit(bm.GrowthModel(), table)
    assert list(unstated.suspects().index.unique()) == [118]
    assert quick_fit(bm.GrowthModel(), table.join(removed)).suspects().empty


def test_a_gross_error_is_named_and_hardly_moves_the_fit(plots, fit):
    slipped = plots.drop(columns="volume")
    slipped.loc[41, "basal_area"] /= 10
    with pytest.warns(bm.DataWarning, match="gross error is in row 41 "):
        damaged = quick_fit(bm.GrowthModel(), slipped, draws=300)
    assert list(damaged.suspects().index) == [41]
    clean, found = (at(f.predict({"age": 7}, VISIT, seed=1), "basal_area") for f in (fit, damaged))
    assert abs(np.median(found) - np.median(clean)) < 0.25 * clean.std()


def test_plots_of_one_stand_share_its_growth(grouped):
    visits = pd.DataFrame(VISIT | {"plot": ["a", "b", "c"], "stand": ["new", "new", "other"]})
    later = grouped.predict(visits[["plot"]].assign(age=7, area=2), visits, seed=1)
    same, apart = np.corrcoef([at(later, "dominant_height", row).ravel() for row in range(3)])[
        0, 1:
    ]
    assert same > 0.5 > 0.25 > abs(apart)
    np.testing.assert_allclose(later.total().draws["volume"], 2 * later.draws["volume"].sum("row"))


def test_a_new_stands_remeasured_plots_inform_its_other_plots(grouped):
    known = {"age": [2.5, 3.5, 5], "dominant_height": [11, 17.5, 25], "plot": "old", "stand": "s"}
    young = {"age": [3], "dominant_height": 16, "plot": "young", "stand": "s"}
    both = pd.concat(map(pd.DataFrame, (known, young)), ignore_index=True)
    informed, alone = (
        at(grouped.predict({"plot": "young", "age": 7}, visits, seed=1), "dominant_height")
        for visits in (both, young)
    )
    assert informed.mean() > alone.mean() + alone.std()


def test_a_whole_stand_is_the_average_of_many_of_its_plots(grouped):
    visits = pd.DataFrame(VISIT | {"plot": range(60), "stand": "new"})
    many = grouped.predict(visits[["plot"]].assign(age=7), visits, seed=1).draws.mean("row")
    one, whole = (
        grouped.predict({"age": 7}, visits[:1], whole_stand=option, seed=1)
        for option in (False, True)
    )
    for name in STATE:
        gaps = at(whole, name) - many[name].to_numpy()
        assert abs(gaps.mean()) < 0.1 * at(one, name).std()
        assert gaps.std() < 0.3 * at(one, name).std()
        assert at(whole, name).std() < at(one, name).std()


def test_a_cruise_is_a_start_that_is_itself_uncertain(grouped, plots, trees):
    first = plots.groupby("plot").head(1).query("2.7 < age < 3.5")
    tally = trees.merge(first[["plot", "age"]]).drop(columns=["age", "height"])
    with pytest.warns(bm.ConvergenceWarning):
        cruise = bm.Cruise().fit(first[["plot", "area"]], tally, sampler="gibbs", draws=100, seed=1)
    visit = {"age": 3, "dominant_height": 16}
    later = grouped.predict({"age": [3, 4]}, cruise, visit=visit, whole_stand=True, seed=1)
    cruised = cruise.posterior["basal_area_per_area"].to_numpy()
    assert at(later, "basal_area").std() == pytest.approx(cruised.std(), rel=0.1)
    exact = visit | {name: at(later, name).mean() for name in ("stems", "basal_area")}
    certain = grouped.predict({"age": [3, 4]}, exact, whole_stand=True, seed=1)
    assert at(later, "basal_area", 1).std() > 1.2 * at(certain, "basal_area", 1).std()
    with pytest.raises(bm.DataError, match="does not know the stand's age"):
        grouped.predict({"age": 4}, cruise)


def test_cross_validation_scores_later_visits_and_each_stands_totals(plots):
    found = bm.GrowthModel().cross_validate(plots, by="stand", visits=2, folds=2, draws=50, seed=1)
    assert found.table["rows"].to_dict() == dict.fromkeys([*STATE, "volume"], 72)
    assert found.totals["groups"].to_dict() == dict.fromkeys([*STATE[1:], "volume"], 24)
    total = plots.query("stand == 1").groupby("plot").nth(2)["volume"].sum()
    assert found.held_out_totals.loc[("1, visit 3", "volume"), "observed"] == pytest.approx(total)


def test_a_fit_saved_without_its_data_projects_the_same(grouped, tmp_path):
    grouped.save(tmp_path / "fit.nc", data=False)
    loaded, visit = bm.load(tmp_path / "fit.nc"), VISIT | {"stand": 3}
    assert loaded.curve(visit, [7], seed=1).draws.identical(grouped.curve(visit, [7], seed=1).draws)
    with pytest.raises(bm.DataError, match="without measured= needs the plots"):
        loaded.predict({"plot": 1, "age": 8})


def test_the_fan_shows_the_visits_and_the_thinning(fit, plots):
    thinning = THINNING | {"age": 6}
    figure = bm.report.plot_projection(
        fit.curve(plots[:2], [3.9, 5, 7], thinnings=thinning, seed=1)
    )
    lines = {line.get_label(): line for line in figure.axes[1].lines}
    np.testing.assert_allclose(lines["Measured"].get_xydata(), plots[["age", "stems"]][:2])
    ages, medians = lines["Median"].get_data()
    assert np.diff(medians[ages == 6]) == pytest.approx(-400)


def test_a_curve_of_one_age_is_drawn_as_its_interval(fit):
    curve = fit.curve(VISIT, [7], seed=1)
    (axes,) = bm.report.plot_projection(curve, quantities=["volume"]).axes
    (bar,) = axes.collections[0].get_segments()
    limits = curve.summary().loc[(7, "volume"), ["lower", "upper"]]
    np.testing.assert_allclose(bar, [[7, limit] for limit in limits])


def test_a_curve_prints_when_the_plot_was_measured(fit):
    assert fit.curve(VISIT, [4, 5, 6, 7], seed=1).heading()[1:] == ["Measured at 3"]


def test_a_thinning_is_not_made_in_a_draw_that_has_too_little(fit):
    with pytest.warns(bm.DataWarning, match="too little stands"):
        curve = fit.curve(VISIT, [5.001], thinnings=THINNING | {"removed_stems": 1000}, seed=1)
    is_made = at(curve, "stems", 5) >= 1000 / 0.95
    assert ((at(curve, "removed_volume", 5) > 0) == is_made).all()
    assert at(curve, "stems", 5.001)[~is_made].min() > 200
