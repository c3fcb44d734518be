"""A cruise as crews keep it: flat tables, no felled trees, and results by plot or any column."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesmens as bm
from bayesmens.cli import main
from bayesmens.inference.run import Run
from tests.cruise.test_posterior import STRATIFIED, fitted, plot_totals
from tests.support import assert_agree, assert_matches

FLAT = pd.DataFrame(
    {
        "plot": [1, 1, 2, 2, 3, 4],
        "area": [500, None, 500, 500, 500, 500],
        "status": ["ok", "ok", "ok", "dead", "dead", None],
        "dbh": [10, 30, 20, -9, None, None],
        "height": [10, 20, 15, None, None, None],
    }
)
CREW = {"units": bm.Units(plot_area="m2"), "exclude": {"status": "dead"}}
CYLINDERS = math.pi / 4 * np.array([0.1**2 * 10, 0.3**2 * 20, 0.2**2 * 15])


def estimate(cruise, *tables, row="volume_per_area"):
    return cruise.classical(*tables).summary().loc[row, "estimate"]


def test_a_flat_table_keeps_its_empty_plots_and_says_how_many(exact_equation):
    cruise = bm.Cruise(exact_equation, **CREW)
    fit = cruise.fit(trees=FLAT, sampler="exact", seed=1)
    assert fit.classical.plots["volume"].to_dict() == pytest.approx(
        {"1": 20 * 0.76, "2": 20 * 0.24, "3": 0, "4": 0}
    )
    for result in (fit, fit.classical):
        assert "4 plots, 2 of them empty" in " ".join(result.heading())
    again = cruise.fit(fit.data["trees"], sampler="exact", seed=1)
    assert again.posterior.identical(fit.posterior)


def test_a_flat_table_gives_what_two_tables_give(equation, plots, trees):
    cruise = bm.Cruise(equation, **STRATIFIED)
    flat = plots.merge(trees, how="left")
    pd.testing.assert_frame_equal(
        cruise.classical(flat).summary(), cruise.classical(plots, trees).summary()
    )


def test_plots_that_each_stratum_numbers_from_one():
    flat = pd.DataFrame({"s": list("aabb"), "plot": [1, 2, 1, 2], "area": 0.1, "dbh": 20})
    cruise = bm.Cruise(design=bm.Design(stratum="s", stratum_weight=1))
    for tables in ([flat], [flat, flat]):
        with pytest.raises(bm.DataError, match=r"plot_key=\['s', 'plot'\]"):
            cruise.classical(*tables)
        keyed = replace(cruise, plot_key=["s", "plot"]).classical(*tables)
        assert keyed.plots["stems"].to_dict() == {"a/1": 10, "a/2": 10, "b/1": 10, "b/2": 10}


def test_a_tally_by_counts_is_the_list_of_its_trees(equation, plots, measured):
    cruise = bm.Cruise(equation, tract_area=30)
    listed = measured.loc[measured.index.repeat(3)]
    ours, theirs = (fitted(cruise, plots, t, draws=200) for t in (measured.assign(count=3), listed))
    pd.testing.assert_frame_equal(ours.summary(), theirs.summary())


def test_broken_tops_keep_their_heights_but_do_not_bend_the_curve(exact_equation):
    dbh = np.tile(np.linspace(15, 40, 10), 4)
    height = 22 * np.exp(1 - np.sqrt(25 / dbh) + 0.001 * np.cos(np.arange(40)))
    broken = np.arange(40) % 8 == 1
    height[broken] /= 2
    trees = pd.DataFrame({"plot": np.arange(40) // 10, "area": 0.1, "dbh": dbh, "broken": broken})
    trees["height"] = np.where(np.arange(40) % 2, height, 0)
    right = (4e-5 * dbh**2 * height).sum() / 0.4
    assert estimate(bm.Cruise(exact_equation), trees) == pytest.approx(right, rel=1e-3)


def test_a_blank_species_is_a_group_of_its_own(exact_equation):
    flat = FLAT.assign(species=["oak", None, "oak", None, None, None])
    cruise = bm.Cruise(exact_equation, **CREW)
    assert estimate(cruise, flat, row="volume_per_area[unknown]") == pytest.approx(0.72 * 5)


def test_small_trees_count_but_have_no_volume_and_need_no_height(exact_equation):
    cruise = bm.Cruise(exact_equation, min_volume_dbh=20, **CREW)
    flat = FLAT.assign(height=FLAT["height"].where(FLAT["dbh"] > 10))
    fit = cruise.fit(flat, sampler="exact", seed=1)
    assert fit.classical.plots.sum()[["stems", "volume"]].tolist() == pytest.approx([60, 19.2])
    assert (fit.by("dbh_class").draws["volume_per_area"].sel(dbh_class="10-15") == 0).all()
    assert fit.plots.total().summary().loc["volume", "estimate"] == pytest.approx(19.2)
    model = pm.do(cruise.to_pymc(flat), {"plots.level": 4.8, "log_plots.sigma": 0.0})
    assert pm.draw(model["volume_per_area"], mode="FAST_COMPILE") == pytest.approx(4.8)
    with pytest.warns(bm.DataWarning, match="below min_dbh = 20 are left out: row 0"):
        assert estimate(replace(cruise, min_dbh=20), flat, row="stems_per_area") == pytest.approx(
            10
        )


def test_the_trees_own_volumes_have_only_sampling_error(plots, measured):
    own = measured.assign(volume=4e-5 * measured["dbh"] ** 2 * measured["height"])
    fit = fitted(bm.Cruise(tract_area=120), plots, own)
    survey = bm.Survey("y", bm.Design(population_size=3000))
    other = survey.fit(plot_totals(plots, measured), sampler="exact", seed=2)
    assert_agree(fit.posterior["volume_total"], other.posterior["total"], ("mean", "sd"))
    budget = fit.error_budget()
    assert budget["note"].tolist() == ["", *["not counted"] * 3]
    assert_matches(other.posterior["total"] / 120, budget.loc["sampling", "sd"], "sd")
    assert "taken as exact" in " ".join(fit.heading())
    with pytest.raises(bm.DataError, match="'volume'.*blank in row 0.*min_volume_dbh"):
        fit.model.classical(plots, own.assign(volume=own["volume"].where(own.index > 0)))


@pytest.mark.parametrize("volume", [None, bm.equations.form_factor(0.5)], ids=["none", "factor"])
def test_with_no_felled_trees_the_report_says_what_is_counted(volume, tmp_path):
    cruise = bm.Cruise(volume, tract_area=10, **CREW)
    fit = cruise.fit(FLAT, sampler="exact", seed=1)
    fit.save(tmp_path / "fit.nc")
    bm.report.write_report(bm.load(tmp_path / "fit.nc"), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "a row of its own" in page and "which more plots do not reduce" not in page
    named = cruise.to_pymc(FLAT).named_vars
    if volume is None:
        assert not fit.summary().index.str.contains("volume").any()
        assert list(fit.error_budget().index) == ["sampling"] and "basal_area_total" in named
    else:
        assert estimate(cruise, FLAT) == pytest.approx(0.5 * CYLINDERS.sum() * 5)
        assert fit.error_budget()["sd"].isna().tolist() == [False, True, False, True]
        assert "not counted" in page and "residual_z" not in named


def test_each_plot_has_the_error_of_predicting_its_trees(equation, felled):
    trees = felled.drop(columns="volume").assign(plot=np.arange(30) % 3)
    plots = pd.DataFrame({"plot": range(40), "area": 0.1, "measured": np.arange(40) != 3})[::-1]
    prediction = fitted(bm.Cruise(equation), plots, trees).plots
    assert len(prediction.rows) == 39 and "3" not in prediction.rows
    expected = equation.predict(trees[trees["plot"] == 1], seed=2).total(10).draws["volume"]
    assert_agree(prediction.draws["volume"].sel(row="1"), expected, ("mean", "sd"))
    assert prediction.compare().loc[("1", "stems"), "classical"]["estimate"] == pytest.approx(100)


@pytest.fixture(scope="module")
def graded(equation):
    """A small tract, so that the trees' own scatter matters. ``kind`` repeats the species."""
    plots, trees = (bm.datasets.load(f"simulated_cruise_{name}") for name in ("plots", "trees"))
    plots = plots.assign(owner=np.arange(len(plots)) % 2, stratum_area=plots["stratum_area"] / 40)
    trees = trees.assign(kind=trees["species"], grade=np.resize(["A", "B", None], len(trees)))
    return fitted(bm.Cruise(equation, **STRATIFIED), plots, trees, "gibbs", 300)


def test_any_column_breaks_the_totals_down_draw_by_draw(graded, tmp_path):
    graded.save(tmp_path / "fit.nc")
    for fit in (graded, bm.load(tmp_path / "fit.nc")):
        parts = fit.by("grade", "stratum", "owner").draws["volume_total"]
        assert list(parts["grade"]) == ["A", "B", "unknown"]
        whole = graded.by("stratum").draws["volume_total"]
        np.testing.assert_allclose(parts.sum(["grade", "owner"]), whole)
    for result in (graded, graded.classical):
        ours, usual = (result.by(name, "stratum").summary() for name in ("kind", "species"))
        pd.testing.assert_frame_equal(ours, usual)
    with pytest.raises(bm.DataError, match="Did you mean 'grade'"):
        graded.by("grde")
    with pytest.raises(bm.DataError, match="does not hold"):
        graded.without_data().by("grade")


def test_in_a_census_a_columns_part_has_the_error_of_its_own_trees(equation, felled):
    trees = felled.drop(columns="volume").assign(plot=np.arange(30) % 3, area=0.1)
    trees["grade"] = np.arange(30) % 2
    cruise = bm.Cruise(equation, tract_area=0.3, dbh_classes=200)
    ours = cruise.fit(trees, sampler="exact", seed=1).by("grade").draws["volume_total"]
    expected = equation.predict(trees[trees["grade"] == 1], seed=2).total().draws["volume"]
    assert_agree(ours.sel(grade="1"), expected, ("mean", "sd"))


def test_plots_needed_is_the_surveys(exact_equation, graded, plots, measured):
    report = bm.Cruise(exact_equation, **STRATIFIED).classical(plots, measured)
    survey = bm.Survey("y", bm.Design(stratum="stratum", population_size="size"))
    expected = survey.classical(plot_totals(plots, measured)).plots_needed(5, allocation="optimal")
    pd.testing.assert_frame_equal(report.plots_needed(5, allocation="optimal"), expected)
    assert graded.plots_needed(10).equals(graded.classical.plots_needed(10))
    with pytest.warns(bm.DataWarning, match="equation alone leaves"):
        graded.plots_needed(1)


def test_shares_that_fall_short_of_one_are_reported(plots, trees):
    design = bm.Design(stratum="stratum", stratum_weight={"young": 0.4, "old": 0.3})
    with pytest.warns(bm.DataWarning, match="0.7"):
        bm.Cruise(design=design).classical(plots, trees)


def test_a_species_that_the_equation_lacks_is_named(felled, plots, measured):
    kinds = felled.assign(species=np.resize(["Pine", "birch", "spruce"], 30))
    pooled = fitted_equation(bm.TreeEquation("schumacher_hall", group="species"), kinds)
    with pytest.warns(bm.DataWarning, match="species of rows 0, 1.*'pine'. Did you mean 'Pine'"):
        bm.Cruise(pooled).classical(plots, measured)


def fitted_equation(model, trees):
    return model.sample(Run("gibbs", 250, 2, seed=1), trees)


def test_a_flat_file_runs_from_a_model_file_with_no_equation(tmp_path):
    FLAT.to_csv(tmp_path / "crew.csv", index=False)
    (tmp_path / "cruise.toml").write_text(
        """
        [model]
        type = "Cruise"
        units = { plot_area = "m2" }
        exclude = { status = ["dead"] }
        plot_key = ["plot"]
        [data]
        trees = "crew.csv"
        [plot_values]
        [plots_needed]
        error_percent = 50
        [subtotals]
        by = "status"
        """
    )
    with pytest.raises(SystemExit) as stop:
        main(["run", str(tmp_path / "cruise.toml"), "--out", str(tmp_path / "out")])
    assert stop.value.code == 0
    values = pd.read_csv(tmp_path / "out" / "plot_values.csv").query("quantity == 'stems'")
    assert values["estimate"].tolist() == pytest.approx([40, 20, 0, 0])


def test_a_column_of_lists_is_passed_over(plots, trees):
    noted = trees.assign(photos=[["a.jpg", "b.jpg"]] * len(trees))
    found, plain = (bm.Cruise().classical(plots, table).summary() for table in (noted, trees))
    pd.testing.assert_frame_equal(found, plain)


def test_a_count_that_runs_through_the_whole_list_is_no_tally(plots, trees):
    with pytest.warns(bm.DataWarning, match="only numbers the rows"):
        found = bm.Cruise().classical(plots, trees.assign(count=np.arange(len(trees)) + 1))
    pd.testing.assert_frame_equal(found.summary(), bm.Cruise().classical(plots, trees).summary())


def test_a_printed_cruise_says_what_it_lacks():
    cruise = bm.Cruise(bm.equations.form_factor(0.45), **CREW)
    printed = repr(cruise.fit(FLAT, sampler="exact", seed=1))
    assert "Not counted: Error in the equation's coefficients" in printed
    assert "no tract_area" in printed
    assert "no tract_area" not in repr(replace(cruise, tract_area=9).classical(FLAT))


def test_a_refusal_names_the_option_that_was_meant():
    with pytest.raises(bm.DataError, match="form_factor"):
        bm.Cruise(0.45)
    with pytest.raises(bm.DataError, match=r"'hectares'.*no Design\(stratum=\)"):
        bm.Cruise(tract_area="hectares", **CREW).classical(FLAT.assign(hectares=[4] * 4 + [9] * 2))
