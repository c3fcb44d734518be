"""Small strata, clusters, post-strata, domains and forest area, beside the survey of the plots."""

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.inference.run import Run
from tests.cruise.test_posterior import fitted
from tests.support import assert_agree, assert_matches

LIMITS = (0.025, 0.5, 0.975)


@pytest.fixture(scope="module")
def stand():
    """48 plots of 1 ha, with trees of 2 m³. ``y`` is a plot's volume, and ``elm`` its elms'."""
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(16), [2, 3, 4, 3] * 4)
    plots = pd.DataFrame({"plot": range(48), "area": 1.0, "cluster": cluster})
    plots = plots.assign(pair=plots["plot"] // 2, owner=np.resize(["a", "b", "b"], 48))
    plots["forest"] = np.resize([1, 0.5, 1, 1, 0], 48)
    stems = rng.poisson(plots["forest"] * rng.uniform(30, 50, 16)[cluster])
    trees = pd.DataFrame({"plot": np.repeat(range(48), stems), "dbh": 30.0, "volume": 2.0})
    trees["species"] = rng.choice(["oak", "elm"], len(trees), p=[0.7, 0.3])
    elms = np.bincount(trees["plot"], trees["species"] == "elm", 48)
    return plots.assign(y=2.0 * stems, elm=2 * elms), trees


def assert_same_estimate(ours, row, theirs, their_row):
    pd.testing.assert_series_equal(
        ours.summary().loc[row], theirs.summary().loc[their_row], check_names=False
    )


@pytest.mark.filterwarnings("ignore:No variance can be estimated")
def test_strata_of_two_plots_share_their_variances(stand):
    design = bm.Design(stratum="pair", stratum_weight=1)
    fit = fitted(bm.Cruise(design=design), *stand)
    survey = bm.Survey("y", design).fit(stand[0], sampler="exact", seed=2)
    for row, factor in (("volume_per_area", 1), ("stems_per_area", 2)):
        assert_agree(factor * fit.posterior[row], survey.posterior["mean"], ("sd",))
    widths = fit.compare().filter(like="volume_per_area", axis=0).filter(regex="area$|elm", axis=0)
    widths = widths.xs("upper", axis=1, level=1) - widths.xs("lower", axis=1, level=1)
    assert (widths["bayesian"] / widths["classical"]).between(0.8, 1.5).all()


@pytest.mark.parametrize("more", [{}, {"cluster_count": 20, "cluster_size": 6}])
def test_plots_in_clusters(stand, more):
    design = bm.Design(cluster="cluster", **more)
    fit = fitted(bm.Cruise(design=design), *stand, "gibbs")
    survey = bm.Survey(["y", "elm"], design, "ratio_to_size")
    theirs = survey.sample(Run("gibbs", 1000, 4, seed=2), stand[0])
    assert_same_estimate(fit.classical, "volume_per_area", theirs.classical, "y.mean")
    assert_same_estimate(fit.classical, "volume_per_area[elm]", theirs.classical, "elm.mean")
    assert_agree(fit.posterior["volume_per_area"], theirs.posterior["y.mean"], LIMITS)
    # A species has the design's covariance with the total, and so lies between the two.
    elm, classical = (
        fit.posterior["volume_per_area_by_species"].sel(species="elm"),
        theirs.classical,
    )
    assert (
        classical.summary().loc["elm.mean", "sd"]
        < elm.std()
        < 1.1 * theirs.posterior["elm.mean"].std()
    )


def test_a_cluster_with_more_plots_than_it_holds_is_refused(stand):
    with pytest.raises(bm.DataError, match="Cluster 2, 6, 10, 14 has more plots"):
        bm.Cruise(design=bm.Design(cluster="cluster", cluster_size=3)).classical(*stand)


def test_post_strata(stand):
    design = bm.Design(post_stratum="owner", post_stratum_size={"a": 0.6, "b": 0.4})
    fit = fitted(bm.Cruise(design=design), *stand)
    survey = bm.Survey("y", design).fit(stand[0], sampler="exact", seed=2)
    assert_same_estimate(fit.classical, "volume_per_area", survey.classical, "mean")
    assert_agree(fit.posterior["volume_per_area"], survey.posterior["mean"], LIMITS)
    assert list(fit.by("owner").draws["stratum"]) == ["a", "b"]
    empty = bm.Design(post_stratum="owner", post_stratum_size={"a": 5, "b": 4, "c": 1})
    with pytest.raises(bm.DataError, match="post-stratum c"):
        bm.Cruise(design=empty).classical(*stand)


@pytest.fixture(scope="module")
def parted(stand):
    return fitted(bm.Cruise(tract_area=4800, domain="owner", forest_share="forest"), *stand)


def test_a_domain_has_its_total_and_its_mean_for_its_own_area(parted, stand):
    plots = stand[0]
    survey = bm.Survey("y", bm.Design(population_size=4800), domain="owner").classical(plots)
    for ours, theirs in (("volume_total", "total"), ("volume_per_area", "mean")):
        assert_same_estimate(parted.classical, f"{ours}[domain a]", survey, f"{theirs}[domain a]")
    draws, own = parted.by("owner").draws, plots["y"][plots["owner"] == "a"]
    np.testing.assert_allclose(
        draws["volume_total"].sum("domain"), parted.posterior["volume_total"]
    )
    mean = draws["volume_per_area"].sel(domain="a")
    assert_matches(mean, own.mean())
    assert_matches(mean, own.sem() * np.sqrt(0.99 * 15 / 13), "sd")  # the t of its 16 plots


def test_values_per_area_of_forest(parted, stand):
    survey = bm.Survey("y", bm.Design(population_size=4800, auxiliary="forest"), "ratio")
    theirs = survey.classical(stand[0])
    assert_same_estimate(parted.classical, "volume_per_forest_area", theirs, "ratio")
    estimate, sd = theirs.summary().loc["ratio", ["estimate", "sd"]]
    draws = parted.posterior["volume_per_forest_area"]
    assert_matches(draws, estimate)
    assert_matches(draws, sd * np.sqrt(38 / 36), "sd")
    for factors in (["species"], ["dbh_class", "species"]):
        parts = parted.by(*factors).draws["volume_per_forest_area"]
        np.testing.assert_allclose(parts.sum(factors), draws)
    assert parted.compare().loc["stems_per_forest_area[domain b]"].notna().all()


def test_a_saved_cruise_keeps_its_domains(parted, tmp_path):
    parted.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    for call in (lambda f: f.by("species", "owner"), lambda f: f.classical.by("species", "owner")):
        pd.testing.assert_frame_equal(call(loaded).summary(), call(parted).summary())


def test_odd_domains_and_shares_of_forest(stand):
    plots, trees = stand
    cruise = bm.Cruise(domain="owner", forest_share="forest")
    owner = plots["owner"].mask(plots["plot"] == 0, "lone").mask(plots["forest"] == 0, "lake")
    with pytest.warns(bm.DataWarning, match="Only one plot or cluster lies in domain lone"):
        fit = fitted(cruise, plots.assign(owner=owner), trees, draws=200)
    lone = fit.compare().loc["volume_per_area[domain lone]"]
    assert lone["bayesian", "sd"] > 0 and np.isnan(lone["classical", "sd"])
    assert fit.summary().loc["volume_per_area[domain lake]", "upper"] == 0
    assert fit.summary().notna().all(axis=None)
    with pytest.raises(bm.DataError, match="'owner'.*blank in row 3"):
        cruise.classical(plots.assign(owner=plots["owner"].mask(plots["plot"] == 3)), trees)
    with pytest.raises(bm.DataError, match="'forest'.*share from 0 to 1"):
        cruise.classical(plots.assign(forest=100 * plots["forest"]), trees)
    with pytest.warns(bm.DataWarning, match="no forest to a plot that has trees"):
        cruise.classical(plots.assign(forest=plots["forest"].mask(plots["plot"] == 0, 0)), trees)


def test_a_stratum_of_water_is_zero_and_draws_no_warning(stand):
    plots = stand[0].assign(cover=np.where(stand[0]["forest"] > 0, "land", "water"))
    design = bm.Design(stratum="cover", stratum_weight=1)
    fit = fitted(bm.Cruise(design=design, forest_share="forest"), plots, stand[1], draws=100)
    assert (fit.summary().loc["volume_per_area[water]"] == 0).all()
