"""Groups, covariates, Student-t errors and joint priors, on simulated plot totals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmens as bm
from bayesmens.report import plot_yield_curves
from bayesmens.stands.report import YieldReport
from tests.support import assert_matches, assert_standard_normal, short_run

TRUTH = {
    "basal_area[sigma]": 0.04,
    "basal_area[stand_sd]": 0.1,
    "basal_area[plot_sd]": 0.06,
    "stand_volume[sigma]": 0.03,
}
STAND = {"age": 18, "dominant_height": 15, "stems": 1200}
PLACE = STAND | {"soil": "clay", "dose": 100}
MODEL = bm.YieldModel(group="stand/plot", covariates={"basal_area": ["soil", "dose"]})


@pytest.fixture(scope="module")
def visits():
    """Three visits to each of four plots, numbered from 0, in each of 25 stands."""
    rng = np.random.default_rng(0)
    stand, plot = np.repeat(np.arange(25), 12), np.repeat(np.arange(100), 3)
    age = rng.uniform(10, 16, 100)[plot] + np.tile([0, 5, 10], 100)
    height = 18 * np.exp(-6 * (age**-0.5 - 0.2) + rng.normal(0, 0.1, 100)[plot])
    height *= np.exp(rng.normal(0, 0.1, 25)[stand] + rng.normal(0, 0.03, 300))
    planted = rng.uniform(1100, 2400, 100)[plot]
    planted_well = planted ** (1 - rng.normal(0, 0.005, 25)[stand])
    stems = planted_well ** (
        1 - 0.002 * age - rng.normal(0, 0.005, 100)[plot] - rng.normal(0, 0.003, 300)
    )
    soil, dose = rng.choice(["clay", "sand"], 100)[plot], rng.uniform(0, 200, 100)[plot]
    effects = rng.normal(0, 0.1, 25)[stand] + rng.normal(0, 0.06, 100)[plot]
    effects += -0.2 * (soil == "sand") + 0.001 * dose + rng.normal(0, 0.04, 300)
    basal_area = np.exp(-3.4 + effects) * height**1.1 * stems**0.5
    form = 0.45 * np.exp(rng.normal(0, 0.03, 25)[stand] + rng.normal(0, 0.03, 100)[plot])
    return pd.DataFrame(
        {
            "stand": [f"s{number}" for number in stand],
            "plot": plot % 4,
            "age": age,
            "dominant_height": height,
            "planted": planted,
            "stems": stems,
            "soil": soil,
            "dose": dose,
            "basal_area": basal_area,
            "volume": form * basal_area * height * np.exp(rng.normal(0, 0.03, 300)),
        }
    )


@pytest.fixture(scope="module")
def once(visits):
    """One visit to each plot, under labels of their own."""
    return visits[np.arange(300) % 3 == np.arange(300) // 3 % 3].assign(plot=range(100))


@pytest.fixture(scope="module")
def grouped(visits):
    return MODEL.fit(visits, sampler="gibbs", seed=1)


def row(fit, equation, term):
    return fit.posterior[equation].sel({f"{equation}_term": term}, drop=True)


def departures(fit, stands, **options):
    """The log basal area of stands, less that of the median stand of no group."""
    median = fit.predict(PLACE, target="median").draws["basal_area"].isel(row=0)
    return np.log(fit.predict(stands, seed=1, **options).draws["basal_area"] / median)


def test_coefficients_match_generalised_least_squares_and_sds_the_simulators(grouped, visits):
    logs = np.log(visits[["dominant_height", "stems"]])
    further = [1 / visits["age"], visits["soil"] == "sand", visits["dose"]]
    design = np.column_stack([np.ones(300), logs, *further])
    draws = grouped.posterior["basal_area"].to_numpy().reshape(-1, 9)
    blocks = [np.kron(np.eye(300 // size), np.ones((size, size))) for size in (1, 12, 3)]
    covariance = np.tensordot(np.median(draws[:, 6:], axis=0) ** 2, blocks, 1)
    weighted = np.linalg.solve(covariance, design).T
    expected = np.linalg.solve(weighted @ design, weighted @ np.log(visits["basal_area"]))
    errors = np.sqrt(np.diag(np.linalg.inv(weighted @ design)))
    assert (abs(draws[:, :6].mean(axis=0) - expected) < 0.1 * errors).all()
    np.testing.assert_allclose(draws[:, :6].std(axis=0), errors, rtol=0.07)
    summary = grouped.summary().loc[list(TRUTH)]
    assert (abs(summary["estimate"] - pd.Series(TRUTH)) < 3 * summary["sd"]).all()


def test_covariates_and_stand_volume_match_least_squares_by_hand(grouped, visits):
    logs = np.log(visits[["dominant_height", "stems", "basal_area", "volume"]])
    further = [1 / visits["age"], visits["soil"] == "sand", visits["dose"]]
    design = np.column_stack([np.ones(300), logs.iloc[:, :2], *further])
    point = [1, np.log(15), np.log(1200), 1 / 18, 1, 100]
    basal_area = np.linalg.lstsq(design, logs["basal_area"])[0] @ point
    design = np.column_stack([np.ones(300), logs[["basal_area", "dominant_height"]]])
    volume = np.linalg.lstsq(design, logs["volume"])[0] @ [1, basal_area, np.log(15)]
    found = grouped.classical.predict(PLACE | {"soil": "sand"}).summary().loc[0, "estimate"]
    np.testing.assert_allclose(found[["basal_area", "volume"]], np.exp([basal_area, volume]))


def test_rows_of_an_unseen_stand_share_its_effect_across_blocks(grouped):
    estate = pd.DataFrame([PLACE] * 40).assign(stand=["new"] * 39 + ["other"])
    found = departures(grouped, estate)
    between, plots, visits = (
        row(grouped, "basal_area", n) for n in ("stand_sd", "plot_sd", "sigma")
    )
    within = plots**2 + visits**2
    assert_standard_normal(found[..., :39].mean("row") / np.sqrt(between**2 + within / 39))
    assert_standard_normal((found[..., 0] - found[..., 38]) / np.sqrt(2 * within))
    assert_standard_normal((found[..., 0] - found[..., 39]) / np.sqrt(2 * (within + between**2)))


def test_a_fitted_group_has_its_own_effect_in_predictions_and_curves(grouped):
    effect = sum(
        row(grouped, "basal_area", f"{factor}_sd")
        * grouped.posterior[f"basal_area[{factor}_sd_z]"].loc[..., label]
        for factor, label in (("stand", "s3"), ("plot", "s3/2"))
    )
    place = PLACE | {"stand": "s3", "plot": 2}
    np.testing.assert_allclose(departures(grouped, place, target="median")[..., 0], effect)
    site = {"site_index": 18, "planted": 1500, "soil": "sand", "dose": 50, "stand": "s3"}
    curve = grouped.curve(site, [15, 20], target="median", seed=1).draws["volume"]
    alone = grouped.predict(site | {"age": 20}, target="median", seed=1).draws["volume"]
    np.testing.assert_allclose(curve[..., 1], alone[..., 0])


def test_rows_with_no_label_are_independent_and_the_total_says_so(grouped):
    pair = pd.DataFrame([PLACE] * 2)
    variance = sum(row(grouped, "basal_area", n) ** 2 for n in ("stand_sd", "plot_sd", "sigma"))
    assert_standard_normal(departures(grouped, pair).diff("row")[..., 0] / np.sqrt(2 * variance))
    new, mean = (grouped.predict(PLACE, target=t, seed=1).draws["volume"] for t in ("new", "mean"))
    assert_matches((new - mean)[..., 0], 0)
    assert mean.std() < 0.5 * new.std()
    assert "independent" in grouped.predict(pair).total().note
    assert not grouped.predict(pair.assign(stand="new")).total().note


def test_variance_shares_count_the_groups(grouped):
    estate = pd.DataFrame([PLACE] * 8).assign(stand="new")
    sd = np.sqrt(grouped.variance_shares(estate, seed=1)["variance"].sum())
    assert_matches(grouped.predict(estate, seed=2).total().draws["volume"], sd, "sd")


def test_a_saved_fit_predicts_alike_and_reports(grouped, tmp_path):
    grouped.save(tmp_path / "fit.nc")
    loaded, place = bm.load(tmp_path / "fit.nc"), PLACE | {"stand": "s3"}
    assert loaded.predict(place, seed=1).draws.equals(grouped.predict(place, seed=1).draws)
    report = YieldReport(loaded)
    assert "soil clay" in report.findings()[1]
    assert report.replicated("volume").draws.shape == (4000, 300)
    assert plot_yield_curves(loaded, report.typical_stand, [15, 20]).axes


def test_totals_of_held_out_stands_cover_only_with_groups(visits):
    options = {"by": "stand", "sampler": "gibbs", "draws": 200, "chains": 1, "seed": 1}
    table = visits.drop(columns=["planted", "volume"])
    plain = bm.YieldModel(plot_key=["stand", "plot"], covariates=MODEL.covariates)
    with_groups, without = (
        model.cross_validate(table, **options).totals.loc["basal_area"] for model in (MODEL, plain)
    )
    least = stats.binom.ppf(0.001, 25, 0.95) / 25
    assert with_groups["groups"] == 25
    assert without["coverage_95"] < least <= with_groups["coverage_95"]


@pytest.mark.parametrize(
    ("group", "remedy"), [(None, "group='plot'"), ("stand", "group='stand/plot'")]
)
def test_repeated_visits_warn_with_the_remedy(visits, group, remedy):
    table = visits[["stand", "age", "dominant_height"]].assign(plot=np.arange(300) // 3)
    with short_run(), pytest.warns(bm.DataWarning, match=f"100 of the plots.*{remedy}"):
        bm.YieldModel(group=group).fit(table, sampler="gibbs", draws=10, tune=5, seed=1)


def test_a_factor_of_single_visits_is_named_and_left_to_the_residual(once):
    with short_run(), pytest.warns(bm.DataWarning, match="Each plot has one visit"):
        fit = bm.YieldModel(group="stand/plot").fit(once, sampler="gibbs", draws=10, seed=1)
    assert list(fit.posterior["basal_area_term"][-2:]) == ["sigma", "stand_sd"]


@pytest.mark.parametrize(
    ("stand", "message"),
    [(STAND, "no column 'soil'"), (PLACE | {"soil": "peat"}, "'peat'.*has not seen")],
)
def test_a_missing_or_unseen_covariate_is_refused(grouped, stand, message):
    with pytest.raises(bm.DataError, match=message):
        grouped.predict(stand)


@pytest.mark.parametrize(
    ("stand", "message"),
    [({"stand": "S3"}, "misspelt"), ({"plot": 2}, "needs its stand"), ({"dose": 900}, "of dose")],
)
def test_doubtful_stands_warn(grouped, stand, message):
    with pytest.warns(bm.DataWarning, match=message):
        grouped.predict(PLACE | stand)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "estate"}, "no column 'estate'"),
        ({"covariates": {"basal": ["soil"]}}, "Did you mean 'basal_area'"),
        ({"covariates": ["age"]}, "in the equations already"),
        ({"family": "t"}, "Unknown family"),
        ({"group": "stand", "method": "bmom"}, "has no group"),
        ({"group": "stand", "priors": {"basal_area[stnd_sd]": bm.HalfStudentT(3, 1)}}, "stand_sd"),
    ],
)
def test_bad_options_are_refused(once, options, message):
    with pytest.raises(bm.DataError, match=message):
        bm.YieldModel(**options).fit(once, sampler="gibbs")


def test_a_slipped_decimal_is_named_and_student_t_resists_it(once, tmp_path):
    clean = once.drop(columns="planted").set_axis([f"r{i}" for i in range(100)])
    slipped = clean.assign(volume=clean["volume"].mask(clean.index == "r7", clean["volume"] / 10))
    robust = bm.YieldModel(family="student_t")
    with pytest.warns(bm.DataWarning, match="contradict the volume of row r7 of the plots"):
        fits = [model.fit(slipped, sampler="gibbs", seed=1) for model in (bm.YieldModel(), robust)]
    fits[0].save(tmp_path / "fit.nc")
    suspects = bm.load(tmp_path / "fit.nc").suspects()
    assert list(suspects.index) == ["r7"]
    assert suspects["expected"].item() == pytest.approx(clean.loc["r7", "volume"], rel=0.15)
    stand = STAND | {"basal_area": 22}
    normal, student = (f.predict(stand, given="basal_area", seed=1).draws["volume"] for f in fits)
    right = bm.YieldModel().classical(clean).predict(stand, given="basal_area").summary()
    assert student.mean().item() == pytest.approx(right.loc[(0, "volume"), "estimate"], rel=0.02)
    assert normal.std() > 3 * student.std()

    median = fits[1].predict(STAND, target="median").draws["basal_area"]
    errors = np.log(fits[1].predict(STAND, seed=1).draws["basal_area"] / median)[..., 0]
    assert_matches(errors / row(fits[1], "basal_area", "sigma"), stats.t.ppf(0.97, 4), 0.97)


def test_three_more_plots_through_a_joint_prior_agree_with_fitting_all(once):
    def fitted(plots, priors=None):
        return bm.YieldModel(priors=priors).fit(plots, sampler="exact", draws=5000, seed=1)

    updated = fitted(once[97:], fitted(once[:97]).as_priors(joint=True))
    found, whole = updated.summary(), fitted(once).summary()
    assert (abs(found["estimate"] - whole["estimate"]) < 0.1 * whole["sd"]).all()
    np.testing.assert_allclose(found["sd"], whole["sd"], rtol=0.06)
    with pytest.warns(bm.DataWarning, match="outside the fitted range"):
        assert updated.predict(STAND | {"age": 9}).classical is None


def test_groups_reach_the_heights_and_so_the_tables(study):
    plots, trees = study[0].assign(stand=lambda table: table["plot"] % 10), study[1]
    taller = np.exp(np.linspace(-0.2, 0.2, 10))[trees["plot"] % 10]
    trees = trees.assign(height=trees["height"] * taller, volume=trees["volume"] * taller)
    trees.loc[trees.dropna().index[5], "height"] /= 2
    with short_run(), pytest.warns(bm.DataWarning, match="of the trees table"):
        fit = bm.YieldModel(group="stand").fit(plots, trees, sampler="gibbs", draws=100, seed=1)
    assert set(fit.suspects().index) == {trees.dropna().index[5]}
    prediction = fit.predict(STAND | {"stand": [0, 9]}, target="median")
    heights = prediction.stand_table([14, 16]).draws["height"].mean(["chain", "draw"])[:, 1]
    assert np.log(heights[1] / heights[0]).item() == pytest.approx(0.4, abs=0.05)
    assert fit.loo().loc["height", "rows"] == trees["height"].count()


def test_trees_without_heights_fit_diameters_and_say_what_is_missing(study):
    with pytest.warns(bm.DataWarning, match="No tree has a height"):
        fit = bm.YieldModel().fit(study[0], study[1][["plot", "dbh"]], sampler="exact", seed=1)
    assert fit.predict(STAND).quantities[-5:] == ("d93", "dmin", "a", "b", "c")


def test_student_t_stays_finite_where_most_plots_lose_no_stem(once):
    plots = once[["plot", "age", "planted"]]
    plots = plots.assign(stems=plots["planted"] * np.where(plots["plot"] % 10, 1, 0.9))
    fit = bm.YieldModel(family="student_t").fit(plots, sampler="gibbs", seed=1)
    assert 0.0002 < fit.summary().loc["survival[sigma]", "estimate"] < 0.001


def test_a_column_that_no_equation_can_use_is_named(once):
    model = bm.YieldModel(columns={"stems": "mistyped"})
    with pytest.warns(bm.DataWarning, match="basal_area equation is not fitted.*plots' stems"):
        fit = model.fit(once.drop(columns=["planted", "stems"]), sampler="exact", seed=1)
    assert fit.predict({"age": 18, "site_index": 18}).quantities == ("dominant_height",)


def test_a_group_named_as_the_user_has_it_is_found_under_the_librarys_name(once):
    model = bm.YieldModel(group="talhao", columns={"stand": "talhao"})
    with short_run():
        fit = model.fit(once.rename(columns=model.columns), sampler="gibbs", draws=10, seed=1)
    ours, theirs = (fit.predict(STAND | {name: "s3"}, seed=1) for name in ("stand", "talhao"))
    assert ours.draws.equals(theirs.draws)
