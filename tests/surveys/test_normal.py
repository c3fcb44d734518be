"""The normal models: limiting cases, closed forms, and the samplers against each other."""

import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmens as bm
from bayesmens.inference.run import Run
from bayesmens.surveys.trend import cosines
from tests.support import assert_agree, assert_matches, assert_standard_normal, short_run
from tests.surveys.cases import CASES, case

ONE_STAGE = [n for n, c in CASES.items() if "cluster" not in c["design"] or n[7:9] in ("19", "51")]
NO_SIZE_SLOPE = {"size_slope": bm.Normal(0, 1e-9)}


def posterior(survey, table, sampler="exact", draws=2000):
    return survey.sample(Run(sampler, draws, 4, seed=1), table).posterior


def assert_is_t(draws, df, centre, scale):
    for level in (0.025, 0.5, 0.975):
        assert_matches(draws, stats.t.ppf(level, df, centre, scale), level)


def assert_is_the_two_stage_total(total, table, sigma, cluster_sd):
    """Given the two SDs, the total is normal about its best linear unbiased prediction."""
    clusters = table.groupby("cluster")
    means, counts = clusters["y"].mean().to_numpy(), clusters.size().to_numpy()
    sizes, design = clusters["cluster_size"].first().to_numpy(), table.iloc[0]
    inside, outside = sizes - counts, design["population_size"] - sizes.sum()
    within, between = np.square(np.asarray(sigma)), np.square(np.asarray(cluster_sd))
    weights = 1 / (between[..., None] + within[..., None] / counts)
    level, own = weights @ means / weights.sum(axis=-1), between[..., None] * weights
    from_level = (1 - own) @ inside + outside
    centre = table["y"].sum() + (own * means) @ inside + from_level * level
    # The other clusters' sizes vary as those of the sampled ones do.
    others = design["cluster_count"] - len(sizes)
    squared_sizes = outside**2 / others * (1 + stats.variation(sizes) ** 2)
    variance = (
        from_level**2 / weights.sum(axis=-1)
        + between * ((1 - own) @ inside**2 + squared_sizes)
        + within * (inside.sum() + outside)
    )
    assert_standard_normal((total - centre) / np.sqrt(variance))


@pytest.mark.parametrize("sampler", ["exact", "gibbs"])
@pytest.mark.parametrize("name", ONE_STAGE)
def test_with_flat_priors_the_posterior_mean_is_the_classical_estimate(name, sampler):
    draws = posterior(*case(name), sampler)
    for row in ("mean", "total"):
        assert_matches(draws[row], CASES[name]["expected"][row])


@pytest.mark.parametrize("name", ["01_mean", "03_mean", "19_mean"])
def test_the_posterior_of_a_mean_is_the_classical_t(name):
    survey, table = case(f"scheme_{name}")
    df = (table["cluster"].nunique() if "cluster" in table else len(table)) - 1
    expected = CASES[f"scheme_{name}"]["expected"]
    assert_is_t(posterior(survey, table)["total"], df, expected["total"], expected["total_sd"])


def test_the_posterior_of_a_ratio_is_royalls_t():
    survey, table = case("scheme_05_ratio")
    x, y, x_total = table["x"], table["y"], table["x_total"][0]
    ratio = y.sum() / x.sum()
    variance = ((y - ratio * x) ** 2 / x).sum() / (len(x) - 1) * (1 / x.sum() - 1 / x_total)
    assert_is_t(posterior(survey, table)["ratio"], len(x) - 1, ratio, variance**0.5)


def test_two_phase_regression_on_several_auxiliaries():
    rng = np.random.default_rng(2)
    u = rng.normal(10, 2, 90)
    v = u + rng.normal(0, 1, 90)
    y = np.where(np.arange(90) < 30, u + 2 * v + rng.normal(0, 1, 90), np.nan)
    survey = bm.Survey("y", bm.Design(auxiliary=["u", "v"], two_phase=True), "regression")
    columns = np.column_stack([np.ones(90), u, v])
    line, (squares,), _, _ = np.linalg.lstsq(columns[:30], y[:30])
    centre = columns.mean(axis=0)
    from_line = squares / 25 * centre @ np.linalg.solve(columns[:30].T @ columns[:30], centre)
    draws = posterior(survey, {"u": u, "v": v, "y": y})["mean"]
    assert_matches(draws, centre @ line)
    assert_matches(draws, np.sqrt(from_line + (columns @ line).var() / 87), "sd")


def balanced_clusters():
    rng = np.random.default_rng(3)
    y = np.repeat(rng.normal(20, 3, 8), 5) + rng.normal(0, 2, 40)
    return pd.DataFrame({"c": np.repeat(np.arange(8), 5), "y": y, "x": rng.uniform(5, 15, 40)})


def test_balanced_two_stage_matches_scheme_17_and_its_variance_components():
    design = bm.Design(population_size=20 * 12, cluster="c", cluster_count=20, cluster_size=12)
    table = balanced_clusters()
    draws = posterior(bm.Survey("y", design), table, "gibbs")
    assert_matches(draws["mean"], table["y"].mean())
    variance = draws["cluster_sd"] ** 2 * (1 / 8 - 1 / 20) + draws["sigma"] ** 2 * (
        1 / 40 - 1 / 240
    )
    assert_matches((draws["mean"] - table["y"].mean()) / np.sqrt(variance), 1, "sd")


def test_unequal_clusters_add_to_the_variance_of_those_not_sampled():
    table = balanced_clusters().rename(columns={"c": "cluster"})
    sizes = np.repeat([6, 6, 6, 8, 8, 10, 16, 100], 5)
    table = table.assign(cluster_size=sizes, cluster_count=16, population_size=320)
    survey = bm.Survey("y", bm.Design(**CASES["scheme_17_mean"]["design"]), priors=NO_SIZE_SLOPE)
    draws = survey.fit(table, sampler="gibbs", seed=1).posterior
    assert_is_the_two_stage_total(draws["total"], table, draws["sigma"], draws["cluster_sd"])


@pytest.mark.parametrize("name", ["scheme_41_regression", "scheme_18_mean", "scheme_25_ratio"])
def test_nuts_and_gibbs_agree(name):
    survey, table = case(name)
    nuts, gibbs = (posterior(survey, table, s, 400) for s in ("nuts", "gibbs"))
    assert_agree(nuts["total"], gibbs["total"])


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ({}, {}),
        ({}, {"family": "gamma"}),
        ({"systematic": True}, {}),
        ({"stratum": "c", "population_size": 5}, {"pool": True}),
        ({"auxiliary": "x", "auxiliary_total": "x_total"}, {"estimator": "ratio"}),
        ({"auxiliary": "x", "two_phase": True}, {"estimator": "regression"}),
        ({"cluster": "c", "cluster_count": 8, "cluster_size": 5}, {}),
    ],
)
def test_a_census_has_no_variance(design, options):
    table = balanced_clusters().assign(x_total=lambda table: table["x"].sum())
    survey = bm.Survey("y", bm.Design(**{"population_size": 40} | design), **options)
    fit = survey.fit(table, sampler="gibbs", seed=1)
    for result in (fit.summary(), fit.classical.summary()):
        truth = table["y"].sum()
        np.testing.assert_allclose(result.loc["total"], [truth, 0, truth, truth, truth])


@pytest.mark.parametrize("name", ["scheme_05_ratio", "scheme_17_mean"])
def test_one_stratum_equals_no_strata(name):
    survey, table = case(name)
    stratified = replace(survey, design=replace(survey.design, stratum="s"))
    plain, one = (posterior(s, table.assign(s="all"), "gibbs", 50) for s in (survey, stratified))
    np.testing.assert_array_equal(plain["total"], one["total"])


def test_a_systematic_sample_keeps_a_trend_out_of_its_variance():
    y = np.arange(24) + np.random.default_rng(4).normal(0, 1, 24)
    columns = np.column_stack([np.ones(24), cosines(24, 6)])
    (squares,) = np.linalg.lstsq(columns, y)[1]
    assert squares / 17 < y.var() / 20
    draws = posterior(bm.Survey("y", bm.Design(systematic=True)), {"y": y})["mean"]
    assert_is_t(draws, 17, y.mean(), np.sqrt(squares / 17 / 24))


@pytest.mark.parametrize(
    "prior", [{"mean": bm.Normal(10, 0.5)}, {"total": bm.Normal(10 * 194, 0.5 * 194)}]
)
def test_a_prior_on_the_mean_against_quadrature(prior):
    survey, table = case("scheme_01_mean", priors=prior)
    grid, y = np.linspace(5, 15, 4001), table["y"]
    density = stats.norm.pdf(grid, 10, 0.5) * stats.t.pdf(grid, 19, y.mean(), y.sem())
    expected = y.sum() + (194 - 20) * np.average(grid, weights=density)
    assert_matches(posterior(survey, table)["total"], expected)


@pytest.mark.filterwarnings("ignore::bayesmens.PriorConflictWarning")  # they are meant to overrule
def test_narrow_priors_fix_a_ratio_and_a_slope():
    survey, table = case("scheme_37_ratio", priors={"ratio[B]": bm.StudentT(4, 0.6, 1e-6)})
    own = table[table["stratum"] == "B"]
    expected = own["y"].sum() + 0.6 * (own["x_total"].iloc[0] - own["x"].sum())
    assert_matches(posterior(survey, table)["total_by_stratum"].sel(stratum="B"), expected)
    survey, table = case("scheme_05_regression", priors={"slope": bm.Normal(0.5, 1e-6)})
    difference_estimator = table["y"].mean() + 0.5 * (4551.4 / 193 - table["x"].mean())
    assert_matches(posterior(survey, table)["mean"], difference_estimator)


def test_a_prior_in_conflict_with_the_sample_warns():
    survey, table = case("scheme_01_mean", priors={"mean": bm.Normal(20, 1)})
    with pytest.warns(bm.PriorConflictWarning, match="mean"):
        posterior(survey, table)


def test_pooled_strata_are_shrunk_as_their_variance_components_say():
    table = balanced_clusters()
    survey = bm.Survey("y", bm.Design(stratum="c", stratum_weight=1), pool=True)
    draws, means = posterior(survey, table, "gibbs"), table.groupby("c")["y"].mean()
    kept = draws["stratum_sd"] ** 2 / (draws["stratum_sd"] ** 2 + draws["sigma"] ** 2 / 5)
    expected = means.mean() + kept * (means.max() - means.mean())
    assert_matches(draws["mean_by_stratum"].sel(stratum=str(means.idxmax())) - expected, 0)
    assert expected.mean() < means.max()


def test_a_lonely_stratum_borrows_the_variance_and_says_so():
    table = pd.DataFrame({"s": list("aaaaabbbbbc"), "y": [1.0, 2, 3, 4, 5, 2, 4, 6, 8, 10, 9]})
    survey = bm.Survey("y", bm.Design(stratum="s", population_size=10))
    for sampler in ("exact", "gibbs", "nuts"):
        with pytest.warns(bm.DataWarning, match="stratum c.*borrows the variance"):
            fit = survey.sample(Run(sampler, 1500, 4, seed=1), table)
        lonely = fit.posterior["mean_by_stratum"].sel(stratum="c")
        assert_is_t(lonely, 4, 9, np.sqrt((2.5 + 10) / 2 * (1 - 1 / 10)))
    classical = fit.classical.summary().loc["total"]
    assert classical["estimate"] == pytest.approx(180) and np.isnan(classical["sd"])


@pytest.mark.parametrize(
    ("kept", "message"),
    [
        ("stratum != 'A' or cluster != 2 or first", "cluster 2 of stratum A.*borrows"),
        ("stratum != 'A' or cluster == 2", "one cluster in stratum A.*borrows"),
        ("first", "borrows"),
    ],
)
def test_lonely_clusters_borrow_too(kept, message):
    survey, table = case("scheme_49_mean", priors=NO_SIZE_SLOPE)
    table = table.assign(first=~table.duplicated(["stratum", "cluster"])).query(kept)
    with pytest.warns(bm.DataWarning, match=message):
        draws = posterior(survey, table, "gibbs", 500)
    for stratum, rows in table.groupby("stratum"):
        own = draws.sel(stratum=stratum)
        total = own["total_by_stratum"]
        assert_is_the_two_stage_total(total, rows, own["sigma"], own["cluster_sd"])


def test_by_itself_a_stratum_of_three_has_no_sd_and_neither_has_the_whole():
    table = {"s": list("aaabbbbbbbb"), "y": np.arange(11.0) ** 1.5}
    survey = bm.Survey("y", bm.Design(stratum="s", population_size=50), share_variances=False)
    fit = survey.fit(table, sampler="exact", seed=1)
    with pytest.warns(bm.HeavyTailWarning):
        sds = fit.summary()["sd"]
    assert sds[["total", "total[a]"]].isna().all() and sds["total[b]"] > 0


@pytest.mark.parametrize("family", ["normal", "gamma"])
def test_a_vast_population_costs_no_more_memory(family):
    _, table = case("scheme_01_mean")
    peaks = []
    for size in (1e4, 1e4, 1e8):  # the first run compiles
        tracemalloc.start()
        posterior(bm.Survey("y", bm.Design(population_size=size), family=family), table, "gibbs")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_a_fit_survives_saving_without_its_data(tmp_path):
    _, table = case("scheme_37_regression")
    sizes = table.groupby("stratum")["population_size"].first()
    design = bm.Design(
        stratum="stratum", population_size=sizes, auxiliary="x", auxiliary_total="x_total"
    )
    survey = bm.Survey(["y", "z"], design, "regression", priors={"z.slope[A]": bm.Normal(1, 1)})
    with short_run():
        fit = survey.fit(table.assign(z=2 * table["y"]), sampler="exact", draws=50, seed=1)
    assert set(fit.datatree["observed_data"]) == {"y", "z"}
    fit.save(tmp_path / "fit.nc", data=False)
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model == survey
    for call in (lambda f: f.compare(), lambda f: f.precision()):
        pd.testing.assert_frame_equal(call(loaded), call(fit))
    assert loaded.plots_needed(2, response="z").equals(fit.plots_needed(2, response="y"))


def test_classical_and_exact_fits_never_import_pymc():
    code = (
        "import sys, bayesmens as bm; y = {'y': range(9)}; s = bm.Survey('y');"
        "s.classical(y); s.fit(y, sampler='exact'); assert 'pymc' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
