import warnings

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.inference.run import Run
from bayesmens.stands.data import read_plots
from bayesmens.stands.description import SIZES
from tests.support import assert_agree, assert_matches, short_run

STAND = {"age": 20, "dominant_height": 15.5, "stems": 950}


def stand_variables(plots, trees):
    model = bm.YieldModel()
    return read_plots(model, *model.open_tables(plots, trees)).stand


@pytest.fixture(scope="module")
def summaries(study):
    """The plots with their stand variables, worked out here by pandas."""
    plots, trees = study
    dbh = trees.groupby("plot")["dbh"]
    return plots.assign(
        stems=dbh.size().to_numpy() / 0.06,
        basal_area=dbh.agg(lambda d: np.sum(d**2) * np.pi / 40_000 / 0.06).to_numpy(),
        d93=dbh.agg(lambda d: np.quantile(d, 0.93, method="inverted_cdf")).to_numpy(),
        dmin=dbh.min().to_numpy(),
    )


def test_classical_chain_equals_least_squares_done_by_hand(fit, summaries):
    logs = np.log(summaries[["dominant_height", "stems", *SIZES]])
    design = np.column_stack([np.ones(120), logs.iloc[:, :2], 1 / summaries["age"]])
    point = [1, np.log(15.5), np.log(950), 1 / 20]
    for name in SIZES:
        point.append(np.linalg.lstsq(design, logs[name])[0] @ point)
        left_out = [
            logs[name][i]
            - design[i] @ np.linalg.lstsq(np.delete(design, i, 0), logs[name].drop(i))[0]
            for i in range(120)
        ]
        assert fit.classical.press[name] == pytest.approx(np.sum(np.square(left_out)))
        design = np.column_stack([design, logs[name]])
    chain = fit.classical.predict(STAND).summary().loc[0, "estimate"]
    np.testing.assert_allclose(chain[list(SIZES)], np.exp(point[4:]))


def test_nuts_agrees_with_gibbs_and_finds_the_simulators_values(fit, study):
    nuts = bm.YieldModel().fit(*study, seed=1)
    for name in ("basal_area", "height"):
        for k in range(nuts.posterior[name].shape[-1]):
            assert_agree(nuts.posterior[name][..., k], fit.posterior[name][..., k], ["mean"])
    summary = nuts.summary()
    for row, truth in {
        "survival[age]": 0.002995,
        "dominant_height[inverse_sqrt_age]": -6.2,
        "height[ln_relative_dbh]": 0.35,
        "height[plot_sd]": 0.03,
    }.items():
        assert abs(summary.loc[row, "estimate"] - truth) < 3 * summary.loc[row, "sd"]


def test_plots_without_trees_fit_what_their_columns_allow(summaries):
    model = bm.YieldModel()
    fit = model.fit(summaries.drop(columns=["planted", "dmin"]), sampler="exact", seed=1)
    assert list(fit.predict(STAND).summary().loc[0].index) == [
        "stems",
        "dominant_height",
        "basal_area",
        "d93",
    ]
    with pytest.raises(bm.DataError, match="no survival equation"):
        fit.predict({"age": 20, "site_index": 18, "planted": 1500})
    with pytest.raises(bm.DataError, match="Diameter classes need"):
        fit.predict(STAND).stand_table()


def test_stems_exceed_those_planted_only_if_the_data_did(summaries):
    plots, young = summaries[["plot", "age", "planted", "stems"]], {"age": 10, "planted": 1500}
    for stems, may in ((plots["stems"], False), (plots["stems"] * 1.2, True)):
        fit = bm.YieldModel().fit(plots.assign(stems=stems), sampler="exact", seed=1)
        assert fit.classical.stems_may_exceed_planted is may
        assert bool(fit.predict(young, seed=1).draws["stems"].max() > 1500) is may


def test_weighted_summaries_and_the_dominant_height(study):
    plots, trees = study
    extra = pd.DataFrame(
        {
            "plot": 0,
            "dbh": [10, 20, 30, 40],
            "height": [9, 15, 20, 26],
            "expansion": [900, 40, 50, 30],
        }
    )
    plots = pd.concat([pd.DataFrame([{"plot": 0, "age": 20, "planted": 1500}]), plots])
    stand = stand_variables(plots, pd.concat([extra, trees]))
    assert (stand["stems"][0], stand["d93"][0], stand["dmin"][0]) == (1020, 30, 10)
    assert stand["dominant_height"][0] == pytest.approx(0.3 * 26 + 0.5 * 20 + 0.2 * 15)


def test_a_prior_acts_on_its_own_coefficient(summaries):
    model = bm.YieldModel(priors={"basal_area[ln_stems]": bm.Normal(0.5, 1e-6)})
    draws = model.fit(summaries, sampler="exact", seed=1).posterior["basal_area"]
    assert_matches(draws.sel(basal_area_term="ln_stems"), 0.5)


def test_imperial_and_metric_runs_agree(fit, study, stands):
    plots, trees = study
    inch, foot, acre = 2.54, 0.3048, 0.40468564224
    volume = bm.TreeEquation("combined_variable").fit(trees.dropna(), sampler="exact", seed=1)
    factors = {
        "dbh": inch,
        "height": foot,
        "dominant_height": foot,
        "site_index": foot,
        "area": acre,
        "planted": 1 / acre,
        "stems": 1 / acre,
        "basal_area": foot**2 / acre,
        "d93": inch,
        "dmin": inch,
        "a": inch,
        "b": inch,
        "volume": foot**3 / acre,
    }

    def imperial(table):
        return table / [factors.get(name, 1) for name in table]

    with short_run():
        options = {"sampler": "gibbs", "draws": 50, "tune": 20, "seed": 1}
        here = bm.YieldModel(volume).fit(plots, trees, **options).predict(stands, seed=1)
        there = bm.YieldModel(volume, units="imperial").fit(
            imperial(plots), imperial(trees), **options
        )
    for name, draws in there.predict(imperial(stands), seed=1).draws.items():
        np.testing.assert_allclose(draws * factors.get(name, 1), here.draws[name], rtol=1e-6)


def test_loo_of_heights_integrates_each_plots_effect(fit, study):
    from scipy import stats

    plot, trees = study[0].iloc[0], study[1].query("plot == 1")
    stems, basal_area = len(trees) / 0.06, np.sum(trees["dbh"] ** 2) * np.pi / 40_000 / 0.06
    measured, draw = trees.dropna(), fit.posterior["height"][0, 0].to_numpy()
    mean = draw[:4] @ [1, *np.log([plot["dominant_height"], basal_area, stems])]
    mean = mean + draw[4] * np.log(measured["dbh"] / np.sqrt(np.mean(trees["dbh"] ** 2)))
    expected = stats.multivariate_normal.logpdf(
        np.log(measured["height"]), mean, draw[5] ** 2 * np.eye(12) + draw[6] ** 2
    )
    assert fit.datatree["log_likelihood"]["height"][0, 0, 0] == pytest.approx(expected)


def test_cross_validation_covers_at_the_stated_rate(summaries):
    table = bm.YieldModel().cross_validate(summaries, sampler="exact", seed=1).table
    assert list(table.index) == ["stems", *SIZES] and (table["plots"] == 120).all()
    for level in (0.5, 0.95):
        error = np.sqrt(level * (1 - level) / 120)
        assert (abs(table[f"coverage_{100 * level:g}"] - level) < 4 * error).all()
    # A calibrated normal forecast has a CRPS of its SD over √π.
    assert table.loc["d93", "crps"] == pytest.approx(
        table.loc["d93", "rmse"] / np.sqrt(np.pi), rel=0.15
    )


def test_to_pymc_has_every_equation(study):
    model = bm.YieldModel().to_pymc(*study)
    assert len(model.observed_RVs) == 7 and len(model.coords["plot"]) == 120
    assert {"basal_area[ln_stems]", "height[plot_sd]"} < set(model.named_vars)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p, t: (p.drop(columns="age"), t), "no column 'age'"),
        (lambda p, t: (p, t.assign(dbh=-t["dbh"])), "'dbh'.*negative"),
        (lambda p, t: (p[1:], t), "unknown plot"),
        (lambda p, t: (p, t[t["plot"] != 3]), "no trees"),
        (lambda p, t: (pd.concat([p, p[:1]]), t), "repeats a visit"),
        (lambda p, t: (p[:4], t[t["plot"] <= 4]), "Too few plots"),
        (lambda p, t: (p.assign(dominant_height=15.0, age=20), t), "collinear"),
        (lambda p, t: (p.drop(columns="area"), t), "'area'.*'expansion'"),
    ],
)
@pytest.mark.filterwarnings("ignore:The dominant_height equation is not fitted")
def test_bad_tables_are_refused(study, change, message):
    with pytest.raises(bm.DataError, match=message):
        bm.YieldModel().fit(*change(*study))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"expansion": "expf"}, "no column 'expf'"),
        ({"plantd": "planted"}, "Did you mean 'planted'"),
    ],
)
def test_a_mistyped_optional_column_is_refused(study, columns, message):
    with pytest.raises(bm.DataError, match=message):
        bm.YieldModel(columns=columns).classical(*study)


def test_after_a_mapping_stands_may_have_either_name(summaries):
    model = bm.YieldModel(columns={"age": "idade", "area": "hectares"})
    fit = model.fit(summaries.rename(columns=model.columns), sampler="exact", seed=1)
    ours = pd.DataFrame([STAND | {"area": 10}])
    for stands in (ours, ours.rename(columns=model.columns)):
        prediction = fit.predict(stands, seed=1)
        assert prediction.total().summary().loc["stems", "estimate"] == 9500


def test_trees_of_several_visits_are_matched_by_age_or_reported(study):
    plots, trees = study
    trees = trees.merge(plots[["plot", "age"]])
    both = pd.concat([trees, trees[::2].assign(age=trees["age"] + 5)])
    stems = stand_variables(pd.concat([plots, plots.assign(age=plots["age"] + 5)]), both)["stems"]
    assert (stems[:120].sum(), stems[120:].sum()) == pytest.approx(
        (len(trees) / 0.06, len(trees[::2]) / 0.06)
    )
    with pytest.warns(bm.DataWarning, match="differ in age"):
        bm.YieldModel().classical(plots, both)


def test_with_no_heights_survival_is_still_fitted(study):
    with pytest.warns(bm.DataWarning, match="no heights"):
        result = bm.YieldModel().classical(
            study[0].drop(columns="dominant_height"), study[1][["plot", "dbh"]]
        )
    assert list(result.equations) == ["survival"]


def test_plot_summaries_in_the_wrong_unit_warn(summaries):
    with pytest.warns(bm.DataWarning, match="implausible"):
        bm.YieldModel().classical(summaries.assign(d93=10 * summaries["d93"]))


def test_a_fit_with_heights_but_no_volume_equation_says_so(study):
    result = bm.YieldModel().classical(study[0], study[1].drop(columns="volume"))
    with pytest.warns(bm.DataWarning, match="There is no volume"):
        assert "volume" not in result.predict(STAND).summary().loc[0].index


@pytest.mark.parametrize(("plots", "is_heavy"), [(8, True), (9, True), (10, False)])
def test_predictions_are_heavy_up_to_five_degrees_of_freedom(summaries, plots, is_heavy):
    table = summaries.drop(columns=["planted", "d93", "dmin"])[:plots]
    fit = bm.YieldModel().sample(Run("exact", 50, 2, 1), table)  # too few draws to show a tail
    assert fit.classical.equations["basal_area"].df == plots - 4
    for seed in range(20):
        with warnings.catch_warnings(action="ignore"):
            prediction = fit.predict(table[:1].drop(columns="basal_area"), seed=seed)
            sds = prediction.summary().loc[0, "sd"], prediction.total().summary()["sd"]
        assert [np.isnan(sd["basal_area"]) for sd in sds] == [is_heavy] * 2
