"""Small areas, against dense algebra and the balanced design's closed forms."""

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from tests.support import assert_agree, assert_matches, short_run

PLOTS, STANDS = (bm.datasets.load(f"simulated_district_{name}") for name in ("plots", "stands"))
OPTIONS = {"domain": "stand", "auxiliary": ["canopy_height"]}
MODEL = bm.SmallAreas("volume", **OPTIONS)
SIGMA, TAU = 30.0, 18.0


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(PLOTS, STANDS, sampler="gibbs", seed=1)


def best_linear_prediction(sigma, tau, stands):
    """Each stand's mean and its variance, by kriging with the plots' whole covariance matrix."""
    x = np.column_stack([np.ones(len(PLOTS)), PLOTS["canopy_height"]])
    known = np.column_stack([np.ones(len(stands)), stands["canopy_height"]])
    inside = (PLOTS["stand"].to_numpy()[:, None] == stands["stand"].to_numpy()).astype(float)
    own_variance = tau**2 + sigma**2 / stands["size"].to_numpy()
    precision = np.linalg.inv(tau**2 * inside @ inside.T + sigma**2 * np.eye(len(x)))
    across = (inside * own_variance).T
    of_line = np.linalg.inv(x.T @ precision @ x)
    reach = known - across @ precision @ x
    weights = across @ precision + reach @ of_line @ x.T @ precision
    covariance = reach @ of_line @ reach.T - across @ precision @ across.T
    return weights @ PLOTS["volume"].to_numpy(), own_variance + np.diag(covariance)


def test_with_known_variances_the_posterior_is_the_best_linear_prediction():
    counts = STANDS["stand"].map(PLOTS["stand"].value_counts()).fillna(0)
    stands = STANDS.assign(size=counts + 2)  # so that the plots are much of each stand
    priors = {"sigma": bm.LogNormal(SIGMA, 1e-3), "domain_sd": bm.LogNormal(TAU, 1e-3)}
    fixed = bm.SmallAreas("volume", **OPTIONS, priors=priors).fit(PLOTS, stands, seed=1)
    means, variances = best_linear_prediction(SIGMA, TAU, stands)
    for position in (counts.argmin(), counts.argmax(), 0):
        draws = fixed.posterior["domain_mean"][..., position]
        assert_matches(draws, means[position])
        assert_matches(draws, np.sqrt(variances[position]), "sd")


def test_the_eblup_is_the_best_linear_prediction_at_its_own_variances(fit):
    sigma, tau = fit.classical.estimates.loc[["sigma", "domain_sd"], "estimate"]
    means, variances = best_linear_prediction(sigma, tau, STANDS.assign(size=np.inf))
    table = fit.classical.estimators
    np.testing.assert_allclose(table["eblup"], means)
    unsampled = (table["plots"] == 0).to_numpy()
    np.testing.assert_allclose(table["eblup_se"][unsampled], np.sqrt(variances[unsampled]))
    assert (table["eblup_se"][~unsampled] > np.sqrt(variances[~unsampled])).all()
    assert table.loc[unsampled, ["direct", "greg"]].isna().all(axis=None)


def test_a_balanced_design_has_the_anovas_variances_and_prasad_and_raos_error():
    # The mean squares are 54 between domains, on 2 df, and 2 within them, on 3.
    plots = {"domain": list("aabbcc"), "y": [1, 3, 1, 3, 10, 12]}
    result = bm.SmallAreas("y").classical(plots, {"domain": list("abc")})
    variances = result.estimates.loc[["sigma", "domain_sd"], "estimate"] ** 2
    assert list(variances) == pytest.approx([2, 26], rel=1e-5)
    shrinkage = 1 - 2 / 54
    own = result.estimators.loc["c"]
    assert own["eblup"] == pytest.approx(5 + shrinkage * 6)
    assert (own["direct"], own["direct_se"], own["greg"]) == pytest.approx((11, 1, 11))
    # In the limit a ratio of mean squares has the relative variance 2/3 + 2/3.
    squared_error = shrinkage + (2 / 54) ** 2 * (54 / 6 + 2 * 27 * 4 / 3)
    assert own["eblup_se"] ** 2 == pytest.approx(squared_error, rel=1e-5)


def test_greg_corrects_the_least_squares_line_by_a_stands_own_residuals(fit):
    line = np.polynomial.Polynomial.fit(PLOTS["canopy_height"], PLOTS["volume"], 1)
    residuals = (PLOTS["volume"] - line(PLOTS["canopy_height"])).groupby(PLOTS["stand"])
    expected = line(STANDS["canopy_height"]) + residuals.mean().reindex(STANDS["stand"])
    np.testing.assert_allclose(fit.classical.estimators["greg"], expected)
    np.testing.assert_allclose(
        fit.classical.estimators["greg_se"], residuals.sem().reindex(expected.index)
    )


def test_nuts_agrees_with_gibbs(fit):
    other = MODEL.fit(PLOTS, STANDS, seed=1)
    assert_agree(fit.posterior["domain_sd"], other.posterior["domain_sd"])
    for stand in ("1", "7"):
        assert_agree(*(one.posterior["domain_mean"].sel(domain=stand) for one in (fit, other)))


def test_totals_add_up_and_need_sizes(fit):
    totals = fit.totals().draws
    np.testing.assert_allclose(
        totals["total"], fit.posterior["domain_mean"].values @ STANDS["size"].values
    )
    with short_run():
        unsized = MODEL.fit(PLOTS, STANDS.drop(columns="size"), sampler="gibbs", draws=20, seed=1)
    with pytest.raises(bm.DataError, match="need each domain's size"):
        unsized.totals()


def test_a_stand_that_was_measured_whole_is_known():
    own = PLOTS[PLOTS["stand"] == 2]
    stands = STANDS.set_index("stand")
    stands.loc[2, "size"] = len(own)
    stands.loc[2, "canopy_height"] = own["canopy_height"].mean()
    with short_run():
        whole = MODEL.fit(PLOTS, stands.reset_index(), sampler="gibbs", draws=20, seed=1)
    np.testing.assert_allclose(whole.posterior["domain_mean"].sel(domain="2"), own["volume"].mean())


def test_the_domains_share_one_axis(fit):
    (axis,) = (
        one for one in bm.report.plot_comparison(fit).axes if "by domain" in one.get_title("left")
    )
    assert [label.get_text() for label in axis.get_yticklabels()] == list(map(str, STANDS["stand"]))


@pytest.mark.parametrize(
    ("plots", "stands", "message"),
    [
        (PLOTS, STANDS.query("stand != 2"), "names a domain that the domains table lacks"),
        (PLOTS, pd.concat([STANDS, STANDS[:1]]), "names one domain more than once"),
        (PLOTS, STANDS.assign(size=1.5), "plots that would fill the domain"),
        (PLOTS, STANDS.drop(columns="canopy_height"), "domains table has no column"),
        (PLOTS.assign(stand=1), STANDS, "All the plots are in one stand"),
    ],
)
def test_tables_that_do_not_fit_together_are_refused(plots, stands, message):
    with pytest.raises(bm.DataError, match=message):
        MODEL.fit(plots, stands)


@pytest.mark.parametrize(
    ("plots", "stands", "message"),
    [
        (PLOTS, STANDS.eval("canopy_height = 10 * canopy_height"), "outside the fitted range"),
        (PLOTS.assign(stand=PLOTS["plot"]), PLOTS.assign(stand=PLOTS["plot"]), "has two plots"),
        (pd.concat([PLOTS, PLOTS[:3]], ignore_index=True), STANDS, "plot"),
    ],
)
def test_what_the_plots_cannot_speak_for_is_named(plots, stands, message):
    with pytest.warns(bm.DataWarning, match=message):
        MODEL.classical(plots, stands)


def test_a_slipped_decimal_is_named():
    plots = PLOTS.copy()
    plots.loc[5, "volume"] *= 10
    with pytest.warns(bm.DataWarning, match="5"), short_run():
        slipped = MODEL.fit(plots, STANDS, sampler="gibbs", draws=20, seed=1)
    assert list(slipped.suspects().index) == [5]


@pytest.mark.parametrize(
    ("plots", "stands", "message"),
    [
        (PLOTS.replace({"volume": {259: 2590}}), STANDS, "contradict the volume of row"),
        (PLOTS.assign(measured=PLOTS.index != 4), STANDS, "'measured'.* says no.* row 4"),
        (PLOTS, STANDS.eval("canopy_height = 0.6 * canopy_height"), "times their domains' means"),
        (
            PLOTS.rename(columns={"canopy_height": "canopy_height (m)"}),
            STANDS.rename(columns={"canopy_height": "canopy_height (ft)"}),
            "headers say m .* and ft ",
        ),
    ],
)
def test_a_slip_is_named_without_sampling(plots, stands, message):
    with pytest.warns(bm.DataWarning, match=message):
        MODEL.classical(plots, stands)
