"""Small strata that share their variances, against importance sampling and between samplers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmens as bm
from bayesmens.inference.run import Run
from bayesmens.surveys.sharing import shared_sigmas
from tests.support import assert_agree, assert_matches
from tests.surveys.cases import case

DESIGN = bm.Design(stratum="stand", stratum_weight=1)


def pairs(count=8, spread=0.5, seed=0):
    """Simulated stands of two plots, whose SDs vary by ``spread`` on the log scale."""
    rng = np.random.default_rng(seed)
    sds = np.repeat(10 * rng.lognormal(0, spread, count), 2)
    y = rng.normal(np.repeat(rng.normal(200, 40, count), 2), sds)
    return pd.DataFrame({"stand": np.repeat(np.arange(count), 2), "y": y})


def sampled(survey, table, sampler, draws=1500):
    return survey.sample(Run(sampler, draws, 4, seed=1), table).posterior


@pytest.fixture(scope="module")
def by_importance():
    """Draws of the stands' SDs, from the prior of the common two weighted by F densities."""
    rng, variances = np.random.default_rng(1), pairs().groupby("stand")["y"].var().to_numpy()
    df, typical = 1 + rng.lognormal(np.log(4), 1.5, 200_000), np.exp(rng.uniform(-3, 10, 200_000))
    weights = stats.f.pdf(variances[:, None], 1, df, scale=typical).prod(axis=0)
    kept = rng.choice(len(df), 400_000, p=weights / weights.sum())
    df, typical = df[kept, None], typical[kept, None]
    return np.sqrt((df * typical + variances) / rng.chisquare(df + 1, (len(kept), 8)))


@pytest.mark.parametrize("sampler", ["exact", "gibbs", "nuts"])
def test_the_posterior_against_importance_sampling(sampler, by_importance):
    table, draws = pairs(), sampled(bm.Survey("y", DESIGN), pairs(), sampler, 800)
    noise = np.random.default_rng(2).standard_normal(by_importance.shape)
    mean = table["y"].mean() + (by_importance * noise).mean(axis=1) / np.sqrt(2)
    for level in (0.025, 0.5, 0.975):
        assert_matches(draws["mean"], np.quantile(mean, level), level)
        assert_matches(draws["sigma"][..., 0], np.quantile(by_importance[:, 0], level), level)


def test_sums_of_squares_alone_give_the_same_sds(by_importance):
    squares = np.append(pairs().groupby("stand")["y"].var(), 0)
    sigmas = shared_sigmas(squares, np.append(np.ones(8), 0), Run("exact", 1000, 4, seed=1))
    assert_matches(sigmas[..., 0], np.median(by_importance[:, 0]), 0.5)
    assert_matches(sigmas[..., -1] ** -2, 8 / squares.sum())


def test_two_plots_in_each_stand_give_about_the_classical_width():
    fit = bm.Survey("y", DESIGN).fit(pairs(39), sampler="exact", seed=1)
    alone = bm.Survey("y", DESIGN, share_variances=False).fit(pairs(39), sampler="exact", seed=1)
    classical = fit.classical.summary().loc["mean"]
    widths = [np.ptp(one.posterior["mean"].quantile([0.025, 0.975]).values) for one in (fit, alone)]
    assert 0.8 < widths[0] / (classical["upper"] - classical["lower"]) < 1.3
    assert widths[1] > 10 * widths[0]
    assert_matches(fit.posterior["mean"], classical["estimate"])


def test_sharing_fades_as_strata_grow():
    y = np.random.default_rng(3).normal(500, np.repeat([1, 100], 400))
    table = pd.DataFrame({"stand": np.repeat(["even", "rough"], 400), "y": y})
    sigmas = sampled(bm.Survey("y", DESIGN), table, "exact")["sigma"].median(["chain", "draw"])
    np.testing.assert_allclose(sigmas, table.groupby("stand")["y"].std(), rtol=0.01)


@pytest.mark.filterwarnings("ignore::bayesmens.PriorConflictWarning")
@pytest.mark.parametrize(
    "priors",
    [
        {"slope": bm.Normal(0.5, 0.05), "mean[A]": bm.Normal(10, 0.3)},
        {"mean[A]": bm.StudentT(3, 10, 0.3)},
    ],
)
def test_the_samplers_agree_under_priors(priors):
    survey, table = case("scheme_37_regression", priors=priors)
    table = table.groupby("stratum").head(4)
    exact, *others = (sampled(survey, table, s, 700) for s in ("exact", "gibbs", "nuts"))
    for other in others:
        for name in ("mean_by_stratum", "sigma", "slope"):
            assert_agree(exact[name][..., 0], other[name][..., 0], (0.1, 0.5, 0.9))


def test_a_prior_on_a_stratums_sigma_takes_it_out_of_the_sharing():
    survey = bm.Survey("y", DESIGN, priors={"sigma[0]": bm.InverseGamma(3, 5000)})
    squares = pairs()["y"][:2].var()
    assert_matches(
        sampled(survey, pairs(), "exact")["sigma"][..., 0] ** -2, 3.5 / (5000 + squares / 2)
    )


def test_a_patchy_response_points_to_the_classical_interval():
    table = pairs().assign(y=np.random.default_rng(0).gamma(0.4, 10, 16))
    with pytest.warns(bm.DataWarning, match="patchy.*classical interval"):
        sampled(bm.Survey("y", DESIGN), table, "exact", 50)


def test_small_gamma_strata_are_neither_high_nor_wide():
    table = pairs(16).assign(y=np.random.default_rng(4).gamma(4, 50, 32))
    fit = bm.Survey("y", DESIGN, family="gamma").sample(Run("gibbs", 500, 2, 1, 100), table)
    lower, median, upper = fit.posterior["mean"].quantile([0.025, 0.5, 0.975]).values
    classical = fit.classical.summary().loc["mean"]
    assert abs(median - classical["estimate"]) < 0.3 * classical["sd"]
    assert upper - lower < 1.5 * (classical["upper"] - classical["lower"])


@pytest.mark.filterwarnings("ignore:There are not two different non-zero plots")
def test_the_gamma_samplers_agree_on_pairs_with_zeros():
    y = np.random.default_rng(5).gamma(2, 50, 16)
    table, survey = (
        pairs().assign(y=y * (np.arange(16) > 2)),
        bm.Survey("y", DESIGN, family="gamma"),
    )
    nuts, gibbs = (survey.sample(Run(s, 700, 2, 1, 300), table) for s in ("nuts", "gibbs"))
    assert not nuts.sample_stats["diverging"].any()
    assert_agree(nuts.posterior["mean"], gibbs.posterior["mean"], (0.1, 0.5, 0.9))
