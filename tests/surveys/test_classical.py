"""The design-based estimators, against reference values and identities."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmens as bm
from tests.surveys.cases import CASES, case

STRATIFIED = [name for name in CASES if "stratum" in CASES[name]["design"]]
PAIR = ["estimate", "sd"]


def summary(survey, table):
    return survey.classical(table).summary()


@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name):
    survey, table = case(name)
    result, expected = summary(survey, table), CASES[name]["expected"]
    for row in ("mean", "total"):
        wanted = [expected[row], expected[f"{row}_sd"]]
        np.testing.assert_allclose(result.loc[row, PAIR], wanted, rtol=1e-9)
    assert f"(scheme {int(name.split('_')[1])})" in repr(survey)


def test_printed_ratio_example():
    design = bm.Design(population_size=20, auxiliary="x", auxiliary_total=100)
    result = summary(bm.Survey("y", design, "ratio"), bm.datasets.load("ratio_example"))
    assert result[PAIR].round(2).T.to_dict("list") == {
        "mean": [2.63, 0.37],
        "total": [52.62, 7.48],
        "ratio": [0.53, 0.07],
    }


@pytest.mark.parametrize("name", STRATIFIED)
def test_each_stratum_is_a_survey_of_its_own(name):
    survey, table = case(name)
    alone = replace(survey, design=replace(survey.design, stratum=None))
    part = table[table["stratum"] == "B"]
    expected = summary(alone, part)
    rows = [f"{row}[B]" for row in expected.index]
    np.testing.assert_allclose(summary(survey, table).loc[rows], expected)
    levels = expected.drop("slope", errors="ignore")
    np.testing.assert_allclose(summary(survey, part).loc[levels.index], levels)


def test_with_no_population_size_it_is_the_t_interval_and_has_no_total():
    _, table = case("scheme_01_mean")
    result = summary(bm.Survey("y", bm.Design()), table)
    assert list(result.index) == ["mean"]
    expected = stats.ttest_1samp(table["y"], 0).confidence_interval()
    np.testing.assert_allclose(result.loc["mean", ["lower", "upper"]], expected)


def test_two_equal_strata_have_welchs_interval():
    _, table = case("scheme_33_mean")
    table = table[table["stratum"] != "C"]
    result = summary(bm.Survey("y", bm.Design(stratum="stratum", stratum_weight=3)), table)
    first, second = (part["y"] for _, part in table.groupby("stratum"))
    welch = stats.ttest_ind(first / 2, -second / 2, equal_var=False).confidence_interval()
    np.testing.assert_allclose(result.loc["mean", ["lower", "upper"]], welch)


def test_two_stage_estimates_and_variances_are_unbiased_over_all_samples():
    rng = np.random.default_rng(0)
    clusters = [rng.gamma(3, 2, size) for size in (3, 3, 4)]
    design = bm.Design(population_size=10, cluster="c", cluster_count=3, cluster_size="m")
    results, chances = [], []
    for i, j in combinations(range(3), 2):
        pairs = [a + b for a in combinations(clusters[i], 2) for b in combinations(clusters[j], 2)]
        for y in pairs:
            table = {"y": y, "c": [i, i, j, j], "m": [len(clusters[k]) for k in (i, i, j, j)]}
            results.append(summary(bm.Survey("y", design), table).loc["total", PAIR])
            chances.append(1 / len(pairs))
    totals, errors = np.transpose(results)
    truth = sum(cluster.sum() for cluster in clusters)
    assert np.average(totals, weights=chances) == pytest.approx(truth)
    true_variance = np.average((totals - truth) ** 2, weights=chances)
    assert np.average(errors**2, weights=chances) == pytest.approx(true_variance)


def test_a_two_phase_ratios_error_comes_from_the_residuals_alone():
    survey, table = case("scheme_09_ratio")
    both = table.dropna()
    ratio = both["y"].sum() / both["x"].sum()
    variance = (both["y"] - ratio * both["x"]).var() * (1 / len(both) - 1 / 97)
    expected = [ratio, variance**0.5 / table["x"].mean()]
    np.testing.assert_allclose(summary(survey, table).loc["ratio", PAIR], expected)


def test_several_responses_and_auxiliaries():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(10, 2, (30, 4)), columns=["a", "b", "u", "v"])
    design = bm.Design(population_size=300, auxiliary=["u", "v"], auxiliary_mean={"v": 9, "u": 11})
    result = summary(bm.Survey(["a", "b"], design, "regression"), table)
    for response in "ab":
        columns = np.column_stack([np.ones(30), table[["u", "v"]]])
        line, (squares,), _, _ = np.linalg.lstsq(columns, table[response])
        expected = [300 * line @ [1, 11, 9], 300 * np.sqrt(squares / 27 * (1 / 30 - 1 / 300))]
        np.testing.assert_allclose(result.loc[f"{response}.total", PAIR], expected)
        assert result.loc[f"{response}.slope[v]", "estimate"] == pytest.approx(line[2])


def test_sizes_may_be_a_dict_and_columns_may_be_renamed():
    survey, table = case("scheme_33_mean")
    sizes = table.groupby("stratum")["population_size"].first()
    design = bm.Design(stratum="stratum", population_size=sizes)
    other = bm.Survey("y", design, columns={"y": "VWB"})
    renamed = table.rename(columns={"y": "VWB"})
    pd.testing.assert_frame_equal(summary(other, renamed), summary(survey, table))


LONELY = pd.DataFrame({"s": list("aaabbbc"), "y": [1.0, 2, 3, 2, 5, 8, 9]})


@pytest.mark.parametrize(
    ("remedy", "spread"), [("average", (1 + 9) / 2), ("centre", (9 - 16 / 3) ** 2), ("ignore", 0)]
)
def test_a_lonely_stratum_is_named_and_no_remedy_moves_the_estimate(remedy, spread):
    design = bm.Design(stratum="s", population_size=10)
    with pytest.raises(bm.DataError, match=f"one observation in stratum c.*'{remedy}'"):
        bm.Survey("y", design).classical(LONELY)
    result = summary(bm.Survey("y", replace(design, lonely=remedy)), LONELY)
    variance = 100 * ((1 + 9) * (1 / 3 - 1 / 10) + spread * (1 - 1 / 10))
    np.testing.assert_allclose(result.loc["total", PAIR], [160, variance**0.5])


@pytest.mark.parametrize("name", ["scheme_17_mean", "scheme_21_ratio", "scheme_25_ratio"])
def test_a_lonely_cluster_is_named_and_has_the_same_remedies(name):
    survey, table = case(name)
    table = table[(table["cluster"] != 2) | ~table["cluster"].duplicated()]
    with pytest.raises(bm.DataError, match="one observation in cluster 2"):
        survey.classical(table)
    ignored, averaged = (
        summary(replace(survey, design=replace(survey.design, lonely=remedy)), table).loc["mean"]
        for remedy in ("ignore", "average")
    )
    assert ignored["estimate"] == averaged["estimate"]
    assert ignored["sd"] < averaged["sd"]


def test_a_stratum_with_one_unit_in_one_cluster_draws_on_the_other_strata():
    survey, table = case("scheme_49_mean")
    table = table[(table["stratum"] != "B") | ~table["stratum"].duplicated()]
    result = summary(replace(survey, design=replace(survey.design, lonely="average")), table)
    unit = table[table["stratum"] == "B"].iloc[0]
    expanded = unit["y"] * unit["cluster_size"] * unit["cluster_count"]
    assert result.loc["total[B]", "estimate"] == pytest.approx(expanded)
    assert result.loc["mean[B]", "sd"] > result.loc["mean[A]", "sd"]


def test_precision_and_design_effect():
    survey, table = case("scheme_01_mean")
    row, expected = survey.classical(table).precision().loc["mean"], CASES["scheme_01_mean"]
    percent = 100 * stats.t.ppf(0.975, 19) * expected["expected"]["mean_sd"] / 10.9245
    np.testing.assert_allclose(row[["sampling_error_percent", "design_effect"]], [percent, 1])
    # Equal clusters have Kish's 1 + (m − 1)ρ: about m when their units are alike.
    y = np.repeat(np.arange(50.0), 4)
    clustered = bm.Survey("y", bm.Design(cluster="c")).classical({"y": y, "c": y})
    assert clustered.precision().loc["mean", "design_effect"] == pytest.approx(199 / 49)


def test_plots_needed_is_the_least_sample_that_reaches_the_target():
    survey, table = case("scheme_01_mean")
    counts = np.arange(2, 194)
    errors = stats.t.ppf(0.95, counts - 1) * table["y"].std() * np.sqrt(1 / counts - 1 / 194)
    expected = counts[errors <= 0.05 * table["y"].mean()][0]
    assert survey.classical(table).plots_needed(5, prob=0.9)["needed"].item() == expected


def test_allocation_is_proportional_or_neymans():
    _, table = case("scheme_33_mean")
    sizes, costs = {"A": 1e7, "B": 2e7, "C": 3e7}, {"A": 1, "B": 4, "C": 9}
    result = bm.Survey("y", bm.Design(stratum="stratum", population_size=sizes)).classical(table)
    sds, weights = table.groupby("stratum")["y"].std(), pd.Series(sizes) / 6e7
    bound = (0.005 * result.summary().loc["mean", "estimate"] / stats.norm.ppf(0.975)) ** 2
    proportional = weights * (weights @ sds**2) / bound
    roots = pd.Series(costs) ** 0.5
    optimal = weights * sds / roots * (weights @ (sds * roots)) / bound
    np.testing.assert_allclose(result.plots_needed(0.5)["needed"], proportional, rtol=2e-3)
    plan = result.plots_needed(0.5, allocation="optimal", costs=costs)
    np.testing.assert_allclose(plan["needed"], optimal, rtol=2e-3)


def test_a_plan_never_exceeds_a_stratum_and_says_when_the_target_is_out_of_reach():
    survey, table = case("scheme_33_mean")
    plan = survey.classical(table).plots_needed(0.01, allocation="optimal")
    assert plan["needed"].tolist() == table.groupby("stratum")["population_size"].first().tolist()
    survey, table = case("scheme_09_ratio")
    with pytest.raises(bm.DataError, match="out of reach"):
        survey.classical(table).plots_needed(0.1)
