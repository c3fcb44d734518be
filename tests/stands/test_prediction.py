import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesmens as bm
from tests.support import assert_matches, short_run

SITE = {"site_index": 18, "planted": 1483}


@pytest.fixture(scope="module")
def rough_fit(study):
    """Twelve plots above a limit of measurement: wide draws, many of which need adjusting."""
    plots, trees = study
    trees = trees[(trees["plot"] <= 12) & (trees["dbh"] >= 7.5)]
    with short_run():
        return bm.YieldModel(min_dbh=7.5).fit(plots[:12], trees, sampler="gibbs", draws=100, seed=1)


def test_volume_equals_the_integral_over_the_weibull(fit, stands):
    stand = fit.predict(stands[:1], target="median").draws.isel(chain=0, draw=0, row=0)
    height, volume = (fit.posterior[name][0, 0].to_numpy() for name in ("height", "volume"))
    dist = stats.weibull_min(stand["c"].item(), stand["a"].item(), stand["b"].item())
    level = height[:4] @ [
        1,
        *np.log([stand["dominant_height"], stand["basal_area"], stand["stems"]]),
    ]
    dq = np.sqrt(dist.moment(2))

    def mean_volume(dbh):
        location = volume[:3] @ [1, np.log(dbh), level + height[4] * np.log(dbh / dq)]
        return np.exp(location + (volume[3] ** 2 + (volume[2] * height[5]) ** 2) / 2)

    expected = (
        stand["stems"]
        * integrate.quad(lambda d: mean_volume(d) * dist.pdf(d), *dist.ppf([0, 1 - 1e-12]))[0]
    )
    assert stand["volume"].item() == pytest.approx(expected.item(), rel=1e-4)


def test_the_average_stand_is_the_mean_of_new_ones(fit, stands):
    new, mean = (fit.predict(stands, target=t, seed=1).draws for t in ("new", "mean"))
    for name in ("stems", "basal_area", "d93", "volume"):
        assert_matches((new[name] - mean[name])[..., 0], 0)
        assert (mean[name].std(["chain", "draw"]) < 0.5 * new[name].std(["chain", "draw"])).all()


@pytest.mark.filterwarnings("ignore::bayesmens.DataWarning")
def test_every_stand_in_range_is_finite_positive_and_ordered(rough_fit):
    rng, ranges = np.random.default_rng(0), rough_fit.classical.ranges
    stands = {name: rng.uniform(*ranges[name], 200) for name in ("age", "dominant_height", "stems")}
    prediction = rough_fit.predict(stands, seed=1)
    draws = prediction.draws
    dq = np.sqrt(draws["basal_area"] / draws["stems"] * 40_000 / np.pi)
    assert np.isfinite(draws.to_dataarray()).all() and (draws["volume"] > 0).all()
    assert ((draws["dmin"] >= 7.5) & (draws["dmin"] < dq) & (dq < draws["d93"])).all()
    assert (prediction.adjustments.max() > 0).all()
    np.testing.assert_allclose(
        prediction.adjustments["fallback"], draws["fallback"].mean(["chain", "draw"])
    )


@pytest.mark.filterwarnings("ignore::bayesmens.DataWarning")
@pytest.mark.parametrize("target", ["new", "mean"])
def test_classes_add_up_draw_by_draw(rough_fit, stands, target):
    prediction = rough_fit.predict(stands, target=target, seed=1)
    table = prediction.stand_table([10, 15, 20, 30]).draws
    thick = prediction.between(15).draws
    for name in ("stems", "basal_area", "volume"):
        np.testing.assert_allclose(table[name].sum("dbh_class"), prediction.draws[name], rtol=1e-10)
        gap = table[name][..., 2:].sum("dbh_class") - thick[name]
        assert (abs(gap) < 1e-3 * prediction.draws[name]).all()
    assert np.isfinite(table["height"]).all()


def test_class_basal_area_matches_scipy(fit, stands):
    prediction = fit.predict(stands[:1], seed=1)
    stand, table = (
        d.isel(chain=0, draw=0, row=0) for d in (prediction.draws, prediction.stand_table().draws)
    )
    dist = stats.weibull_min(stand["c"].item(), stand["a"].item(), stand["b"].item())
    expected = stand["stems"].item() * np.pi / 40_000 * dist.expect(np.square, lb=15, ub=20)
    assert table["basal_area"].sel(dbh_class="15–20").item() == pytest.approx(expected, rel=1e-4)


def test_a_curve_is_one_stand_through_time(fit):
    curve = fit.curve(SITE, range(10, 33), seed=1)
    draws = curve.draws
    assert (draws["stems"].diff("row") <= 0).all() and (draws["volume"].diff("row") > 0).all()
    np.testing.assert_allclose(draws["dominant_height"].sel(row=25), 18)
    best = (draws["volume"] / draws["row"]).idxmax("row")
    np.testing.assert_array_equal(curve.peak().draws["age"], best)
    assert curve.probability(volume=200)[22] == (draws["volume"].sel(row=22) >= 200).mean()
    with pytest.raises(bm.DataError, match="do not add up"):
        curve.total()


def test_a_curve_passes_through_what_was_measured(fit):
    stand = SITE | {"age": 15, "dominant_height": 12, "stems": 1000, "basal_area": 17}
    with pytest.warns(bm.DataWarning, match="leaves out the error of growth.*GrowthModel"):
        draws = fit.curve(stand, [15, 20], given=["basal_area"], seed=1).draws
    slopes = fit.posterior["basal_area"].to_numpy()[..., 1:4]
    ratios = [draws[name][..., 1] / draws[name][..., 0] for name in ("dominant_height", "stems")]
    growth = np.log(ratios[0]) * slopes[..., 0] + np.log(ratios[1]) * slopes[..., 1]
    growth += (1 / 20 - 1 / 15) * slopes[..., 2]
    np.testing.assert_allclose(draws["basal_area"].sel(row=15), 17)
    np.testing.assert_allclose(draws["basal_area"].sel(row=20), 17 * np.exp(growth))
    np.testing.assert_allclose(draws["dominant_height"].sel(row=15), 12)
    rate = fit.posterior["survival"][..., 0]
    planted = 1000 ** (1 / (1 - 15 * rate))
    for age in (15, 20):
        np.testing.assert_allclose(draws["stems"].sel(row=age), planted ** (1 - age * rate))


@pytest.fixture(scope="module")
def thick_tree_gaps(study, stands):
    """By class, the mean volume of many new stands less that of the average stand."""
    with short_run():
        fit = bm.YieldModel().fit(*study, sampler="gibbs", draws=150, tune=20, seed=1)
    stand = stands[:1].assign(stems=950)
    new, mean = fit.predict(stand.loc[[0] * 200], seed=1), fit.predict(stand, target="mean")
    new, mean = (one.stand_table([25, 30]).draws["volume"].mean("row") for one in (new, mean))
    return new - mean


def test_the_average_stand_has_the_thick_trees_of_new_ones(thick_tree_gaps):
    assert_matches(thick_tree_gaps[..., -2:].sum("dbh_class"), 0)


def test_the_average_stand_has_the_thickest_trees_of_rare_new_ones(thick_tree_gaps):
    assert_matches(thick_tree_gaps[..., -1], 0)


def test_a_peak_at_the_last_age_warns(fit):
    with pytest.warns(bm.DataWarning, match="greatest at the last age"):
        fit.curve(SITE, [10, 15, 20], seed=1).peak()


def test_totals_weigh_by_area_and_keep_the_shared_error(fit):
    estate = pd.DataFrame([SITE | {"age": 20, "area": 3}] * 40)
    prediction = fit.predict(estate, seed=1)
    total = prediction.total().draws
    assert set(total) == {"stems", "basal_area", "volume"}
    np.testing.assert_allclose(total["volume"], 3 * prediction.draws["volume"].sum("row"))
    shared = fit.predict(estate[:1], target="mean").draws["volume"].var()
    own = prediction.draws["volume"].var("row", ddof=1).mean()
    assert_matches(total["volume"], float(120 * np.sqrt(shared + own / 40)), "sd")


def test_variance_shares_account_for_the_variance(fit, stands):
    shares = fit.variance_shares(stands, seed=1)
    assert list(shares["share"].sort_values().index) == ["volume_equation", "heights", "stand"]
    assert_matches(
        fit.predict(stands, seed=2).total().draws["volume"], np.sqrt(shares["variance"].sum()), "sd"
    )


def test_extrapolation_warns(fit):
    with pytest.warns(bm.DataWarning, match="outside the fitted range of age"):
        fit.predict(SITE | {"age": 40})


def test_a_volume_equation_that_turns_down_warns(study):
    dbh = np.linspace(5, 30, 20)
    size = dbh**2 * 15
    simulated = {
        "dbh": dbh,
        "height": 15,
        "volume": (6e-5 * size - 4e-9 * size**2) * (1 + 0.01 * np.sin(dbh)),
    }
    volume = bm.TreeEquation("quadratic_combined").fit(simulated, sampler="exact", seed=1)
    with pytest.warns(bm.DataWarning, match="not positive and increasing"):
        bm.YieldModel(volume).classical(*study).predict(SITE | {"age": 25})


MEASURED = {"age": 20, "dominant_height": 15.5, "stems": 950}


def test_a_given_basal_area_is_used_and_a_blank_is_predicted(fit):
    stands = MEASURED | {"basal_area": [16, 28, np.nan], "age": [20] * 3}
    draws = fit.predict(stands, given=["basal_area"], target="median").draws
    plain = fit.predict(MEASURED, target="median").draws
    np.testing.assert_array_equal(draws["basal_area"][0, 0, :2], [16, 28])
    np.testing.assert_allclose(draws["volume"][..., 2], plain["volume"][..., 0])
    slope = fit.posterior["d93"].sel(d93_term="ln_basal_area")
    np.testing.assert_allclose(draws["d93"][..., 1] / draws["d93"][..., 0], (28 / 16) ** slope)
    classical = fit.classical.predict(stands, given="basal_area").summary()["estimate"]
    assert classical[1, "volume"] == pytest.approx(draws["volume"][..., 1].mean().item(), rel=0.01)


def test_a_measured_column_that_is_not_given_is_named_and_changes_nothing(fit):
    with pytest.warns(bm.DataWarning, match=r"basal_area is not used.*given=\['basal_area'\]"):
        draws = fit.predict(MEASURED | {"basal_area": 45}, seed=1).draws
    assert draws.equals(fit.predict(MEASURED, seed=1).draws)


@pytest.mark.parametrize(
    ("columns", "given", "message"),
    [
        ({}, ["basal_area"], "no column 'basal_area'"),
        ({}, ["basal area"], "Did you mean 'basal_area'"),
        ({"basal_area": -1}, ["basal_area"], "above zero"),
        ({"d93": 10, "dmin": 12}, ["d93", "dmin"], "is above d93"),
    ],
)
def test_what_cannot_be_given_is_refused(fit, columns, given, message):
    with pytest.raises(bm.DataError, match=message):
        fit.predict(MEASURED | columns, given=given)


def test_the_error_of_a_site_index_reaches_the_height_and_the_volume(fit):
    stands = SITE | {"age": [25, 25], "site_index_sd": [1.5, np.nan]}
    new, mean = (fit.predict(stands, target=t, seed=1).draws for t in ("new", "mean"))
    assert_matches(new["dominant_height"][..., 0], 18)
    assert_matches(new["dominant_height"][..., 0], 1.5, "sd")
    np.testing.assert_allclose(new["dominant_height"][..., 1], 18)
    assert new["volume"][..., 0].std() > 1.5 * new["volume"][..., 1].std()
    assert_matches((new["volume"] - mean["volume"])[..., 0], 0)


def test_the_mean_of_young_stands_allows_for_the_cut_in_mortality(fit):
    rate, sd = fit.posterior["survival"].to_numpy().reshape(-1, 2).T
    q, k, cdf = 10 * rate, np.log(1977), stats.norm.cdf
    share = cdf(-q / sd) + np.exp(-k * q + (k * sd) ** 2 / 2) * cdf(q / sd - k * sd)
    draws = fit.predict({"age": 10, "site_index": 15, "planted": 1977}, target="mean").draws
    assert draws["stems"].mean().item() == pytest.approx(1977 * share.mean(), rel=1e-3)


def test_an_ungrouped_total_says_that_its_rows_are_independent(fit, stands):
    prediction = fit.predict(stands, seed=1)
    for total in (prediction.total(), prediction.stand_table([15]).total()):
        assert "independent" in total.note and "group=" in repr(total)


def test_what_is_printed_has_its_inputs_units_and_level(fit, stands):
    prediction = fit.predict(stands.assign(area=5), seed=1)
    table, curve = prediction.stand_table([15]), fit.curve(SITE, [20, 25], seed=1)
    for result, words in (
        (prediction, ["site_index", "1483", "volume (m³/ha)"]),
        (prediction.total(), ["volume (m³)"]),
        (table, ["volume (m³/ha)", "height (m)"]),
        (table.total(), ["(m³)"]),
        (curve, ["site index 18", "mai (m³/ha per year)"]),
    ):
        assert [word for word in ["95%", *words] if word not in repr(result)] == []
