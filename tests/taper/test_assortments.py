"""The quick yields that stands and cruises use, against stems that are cut one by one."""

import pickle

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.cli.model_file import read_study
from bayesmens.inference.quantities import flat_draws
from tests.support import STANDARD_ERRORS, assert_matches, short_run
from tests.taper.solids import QUICK, Solid

# From below the smallest pallet log, through the first sawlog, to a large tree.
TREES = pd.DataFrame({"dbh": [14, 16, 22, 23, 24, 30, 44], "height": [17, 18, 21, 22, 22, 24, 26]})
# At one size, in SDs of single stems, as the manual states it. Over many sizes it averages away.
GRID_ERROR = 0.1


def sizes(trees):
    return {name: trees[name].to_numpy(float)[:, None] for name in ("dbh", "height")}


@pytest.mark.parametrize("plot", [None, "8", "unseen"])
def test_moments_are_those_of_stems_cut_one_by_one(taper, by_plot, products, plot):
    fit, trees = (taper, TREES) if plot is None else (by_plot, TREES.assign(plot=plot))
    yields = fit.assortments(products).yields().for_rows([np.full(len(trees), plot)], {}, seed=1)
    mean, variance = yields.moments(sizes(trees))
    stems = fit.predict(trees, products, seed=1).draws
    for k, name in enumerate(yields.quantities):
        gaps = flat_draws(stems[name]).T - mean[k]
        # A product that under 1 stem in 100 gives is too rare to judge by its own draws.
        common = (flat_draws(stems[name]) > 0).mean(axis=0) > 0.01
        allowed = gaps.std(axis=1) * (GRID_ERROR + STANDARD_ERRORS / np.sqrt(gaps.shape[1]))
        assert (np.abs(gaps.mean(axis=1)) < allowed)[common].all(), name
        if name != "remainder":  # whose tiny variance is too sensitive to a group's shape
            expected = variance[k].mean(axis=1).sum()
            assert gaps.var(axis=1).sum() == pytest.approx(expected, rel=0.15), name


def test_a_stands_mean_products_are_those_of_its_trees_cut_one_by_one(taper, products):
    rng = np.random.default_rng(1)
    dbh = rng.uniform(16, 34, 150)
    trees = {"dbh": dbh, "height": 12 + 0.4 * dbh + rng.uniform(-2, 2, len(dbh))}
    stems, mean = (
        taper.predict(trees, products, target=target, seed=1).total().draws
        for target in ("new", "mean")
    )
    for name in stems:
        assert_matches(stems[name] - mean[name], 0)


def test_each_draw_moves_the_yields_as_it_moves_real_stems(taper):
    quick = taper.assortments([bm.Product("log", top=18)]).yields().mean(sizes(TREES[5:]))
    exact = taper.volume_between(TREES[5:], 0.3, target="mean", seed=1).draws["volume"]
    for ours, theirs in zip(quick[0], flat_draws(exact).T, strict=True):
        assert np.abs(ours - theirs).mean() < 0.2 * theirs.std()


def test_other_units_take_and_give_their_own_but_keep_the_value(taper, products):
    cut, trees = taper.assortments(products), sizes(TREES)
    in_feet = {"dbh": trees["dbh"] / 2.54, "height": trees["height"] / 0.3048}
    metric, imperial = cut.yields().moments(trees), cut.yields("imperial").moments(in_feet)
    factors = np.array([0.3048**3] * 5 + [1])[:, None, None]
    np.testing.assert_allclose(imperial[0] * factors, metric[0], rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(imperial[1] * factors**2, metric[1], rtol=1e-8, atol=1e-12)


def test_results_do_not_depend_on_what_was_asked_before(taper, products):
    cut = taper.assortments(products)
    together = cut.yields().mean(sizes(TREES))
    fresh = pickle.loads(pickle.dumps(cut)).yields().take(slice(10, 20))
    own_heights = {"dbh": [[30.0]], "height": np.full((1, 10), 24.0)}
    np.testing.assert_allclose(fresh.mean(own_heights)[:, 0], together[:, 5, 10:20], rtol=1e-10)


def test_any_size_gives_a_finite_yield_and_nan_gives_nan(taper, products):
    trees = {"dbh": [[0], [0.2], [900], [np.nan]], "height": [[1.3], [0.5], [200], [20]]}
    mean, variance = taper.assortments(products).yields().take(slice(5)).moments(trees)
    assert (mean[:, :3] >= 0).all()
    assert np.isfinite(variance[:, :3]).all()
    assert np.isnan(mean[:, 3]).all()


def test_breaks_are_where_a_cone_gains_a_log(cones):
    yields = cones.assortments([bm.Product("log", top=20, lengths=4)], stump=0.3).yields()
    found = yields.breaks(lambda dbh: np.full_like(dbh, 24))
    small_ends = Solid(1, dbh=1).diameter(0.3 + 4 * np.arange(1, 4))
    np.testing.assert_allclose(found[:3], 20 / small_ends, rtol=2e-3)


def test_least_squares_yields_are_the_classical_prediction(taper):
    pulp = [bm.Product("pulp", top=7, price=24)]
    mean, variance = taper.assortments(pulp).least_squares_yields().moments(sizes(TREES))
    expected = taper.classical.predict(TREES, pulp).estimates["estimate"].to_numpy()
    np.testing.assert_allclose(mean[..., 0].T.ravel(), expected, rtol=5e-3)
    np.testing.assert_allclose(variance, 0, atol=1e-20)


def cruise_file(folder, volume):
    text = '[model]\ntype = "Cruise"\n[data]\ntrees = { dataset = "simulated_cruise_trees" }\n'
    (folder / "model.toml").write_text(f"{text}[volume]\n{volume}", encoding="utf-8")
    return read_study(folder / "model.toml", QUICK)


@pytest.mark.parametrize("is_saved", [False, True])
def test_a_model_file_names_a_taper_where_a_volume_equation_goes(cones, tmp_path, is_saved):
    cones.save(tmp_path / "taper.nc")
    fitted = 'model.type = "TaperEquation"\ndata.sections.dataset = "simulated_stem_sections"'
    keys = 'stump = 0.2\nproducts = [{ name = "log", top = 18, price = [[18, 55], [26, 70]] }]\n'
    study = cruise_file(tmp_path, keys + ('fit = "taper.nc"' if is_saved else fitted))
    with short_run():
        cut = study.recipe.first["volume"].made(study.run)
    assert cut.quantities == ("volume", "log", "remainder", "value")
    assert "stump of 0.2 m" in repr(cut)
    assert "{18: 55, 26: 70}" in repr(cut)


def test_a_model_file_refuses_products_of_a_volume_equation(tmp_path):
    keys = 'stump = 0.2\nmodel = { type = "TreeEquation", form = "power" }\n'
    keys += 'data.trees.dataset = "black_cherry"'
    with pytest.raises(bm.DataError, match=r"stump in \[volume\] needs a TaperEquation"):
        cruise_file(tmp_path, keys)
