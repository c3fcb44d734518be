"""The samplers, PyMC and the scores, each against another route to the same number."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesmens as bm
from bayesmens.inference.quantities import flat_draws
from bayesmens.taper.design import full_regression
from tests.contract.workflow import UNCOMPILED, assert_pymc_replicates
from tests.support import assert_agree, short_run
from tests.taper.solids import QUICK, Solid, quick_fit, sections_of_solids


@pytest.fixture(scope="module")
def few(sections):
    return sections.query("plot <= 4").eval("age = 20 + tree % 3")


@pytest.fixture(scope="module")
def full(few):
    """With every kind of term."""
    columns = {"diameter": "diameter_inside_bark"}
    return quick_fit(few, group="plot", covariates=["age"], columns=columns)


def test_nuts_agrees_with_gibbs_and_does_not_diverge(few):
    nuts, gibbs = (bm.TaperEquation().fit(few, sampler=s, seed=1) for s in ("nuts", "gibbs"))
    assert not nuts.sample_stats["diverging"].any()
    for row in ("b3", "fullness:dbh_to_height", "sigma", "tree_sd[fullness]", "tree_sd[ripple]"):
        assert_agree(nuts.posterior[row], gibbs.posterior[row])


def test_pymc_has_the_fits_likelihood_and_replicates(full, few):
    generative = full.model.to_pymc(few)
    theirs = pm.compute_log_likelihood(
        full.datatree,
        model=generative,
        extend_inferencedata=False,
        progressbar=False,
        compile_kwargs=UNCOMPILED["compile_kwargs"],
    )
    np.testing.assert_allclose(theirs["diameter"], full.datatree["log_likelihood"]["diameter"])
    assert_pymc_replicates(full, generative)


def test_pymc_gives_the_volume_of_trees_of_other_sizes():
    sections = sections_of_solids(0.5)
    fit, solids = quick_fit(sections), Solid(0.5, np.linspace(20, 40, 24), np.linspace(18, 25, 24))
    with fit.model.to_pymc(sections):
        pm.set_data(solids.tree)
        found = pm.compute_deterministics(
            fit.datatree["posterior"].to_dataset(),
            var_names=["volume"],
            progressbar=False,
            compile_kwargs=UNCOMPILED["compile_kwargs"],
        )
    np.testing.assert_allclose(found["volume"].mean(("chain", "draw")), solids.volume(0), rtol=1e-3)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")  # the run is short
def test_loo_leaves_out_a_stem_whose_density_is_multivariate_normal(full):
    sections = full.sections("A test")
    regression, design, rows, offset = full_regression(full.model, sections)
    own, shapes = sections.stem[rows] == 7, full.shapes
    columns, dbh = regression.design[own], sections.dbh[rows][own][0]
    modes = columns @ regression.groups.directions
    effects = shapes.groups[0].of_group("2", seed=1)
    densities = [
        stats.multivariate_normal.logpdf(
            sections.diameter[rows][own],
            dbh * (offset[own] + columns @ b + modes[:, : len(design.basis.group_modes)] @ effect),
            dbh**2 * (modes * sds**2 @ modes.T + sigma**2 * np.eye(own.sum())),
        )
        for b, effect, sds, sigma in zip(
            shapes.coefficients, effects, shapes.stem_sds, shapes.sigma, strict=True
        )
    ]
    score = full.loo()
    assert score.n_data_points == 20
    weights = np.exp(flat_draws(score.log_weights.sel(tree="8")))
    expected = np.log(np.average(np.exp(densities), weights=weights))
    assert score.elpd_i.sel(tree="8") == pytest.approx(expected)


def test_a_prior_is_used_and_an_unknown_row_is_refused(few):
    fit = quick_fit(few, priors={"sway:dbh_to_height": bm.Normal(0.01, 1e-4)})
    assert fit.summary().loc["sway:dbh_to_height", "estimate"] == pytest.approx(0.01, abs=1e-4)
    with pytest.raises(bm.DataError, match="b9"):
        quick_fit(few, priors={"b9": bm.Normal(0, 1)})


def test_cross_validation_scores_stems_against_their_own_sections():
    sections = sections_of_solids(1).eval("plot = tree % 4")
    options = {name: QUICK[name] for name in ("draws", "seed")}
    with short_run():
        scores = bm.TaperEquation().cross_validate(
            sections, by="plot", folds=2, products=[bm.Product("log", top=12)], **options
        )
    stems = sections.drop_duplicates("tree")
    cones = Solid(1, stems["dbh"].to_numpy(), stems["height"].to_numpy())
    exact = pd.Series(cones.volume(0.3, cones.level(12)), stems["tree"].astype(str))
    logs = scores.held_out.xs("log", level="quantity").loc[exact.index]
    for column in ("observed", "estimate"):
        np.testing.assert_allclose(logs[column], exact, rtol=2e-3)
    totals = scores.held_out_totals.xs("log", level="quantity")
    assert totals.loc["0", "observed"] == pytest.approx(exact[::4].sum(), rel=1e-3)


def test_the_plot_draws_the_predicted_band(full):
    tree = {"dbh": 25, "height": 22, "plot": 1, "age": 21}
    (axes,) = bm.report.plot_profiles(full, tree, prob=0.8).axes
    outline = axes.collections[0].get_paths()[0].vertices
    band = full.diameter_at(tree, 1.3, seed=full.run.seed).summary(0.8)[["lower", "upper"]]
    np.testing.assert_allclose(np.sort(outline[outline[:, 1] == 1.3, 0]), band.iloc[0])
    assert len(bm.report.plot_profiles(full.without_data()).axes) == 3
