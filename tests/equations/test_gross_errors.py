"""Slips in simulated felled trees: the warnings that name them, and Student-t errors."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmens as bm
from tests.support import assert_matches

MODEL = bm.TreeEquation("schumacher_hall")
EXACT = {"sampler": "exact", "seed": 1}
TREE = {"dbh": 30, "height": 23}


def slipped(trees, column, row, factor):
    return trees.assign(**{column: trees[column].mask(trees.index == row, trees[column] * factor)})


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, "\n".join(str(warning.message) for warning in caught)


def test_clean_trees_are_quiet_and_give_the_true_volume(felled):
    fit = MODEL.fit(felled, **EXACT)
    assert fit.suspects().empty
    found = fit.predict({"dbh": 45, "height": 26}, target="mean").summary()["estimate"].item()
    assert found == pytest.approx(5e-5 * 45**1.9 * 26, rel=0.03)


@pytest.mark.parametrize(
    ("column", "row", "factor", "words"),
    [
        ("dbh", 0, 10, "dbh is far above the others"),
        ("volume", 3, 1000, "more than a cylinder"),
        ("height", 7, 10, "height is too great"),
        ("volume", 5, 0.1, "contradict the volume"),
    ],
)
def test_an_impossible_tree_is_named_and_kept(felled, column, row, factor, words):
    trees = slipped(felled, column, row, factor)
    for call in (lambda: MODEL.fit(trees, **EXACT).classical, lambda: MODEL.classical(trees)):
        classical, text = said(call)
        assert words in text and f"row {row}" in text
        assert classical.least_squares.count == 40


@pytest.mark.parametrize(
    "index", [pd.Index([f"t{i}" for i in range(40)]), pd.date_range("2020", periods=40)]
)
def test_suspects_are_indexed_as_the_table_and_saved(felled, index, tmp_path):
    trees = slipped(felled, "volume", 5, 0.1).set_axis(index)
    fit, _ = said(lambda: MODEL.fit(trees, **EXACT))
    fit.save(tmp_path / "fit.nc")
    found = bm.load(tmp_path / "fit.nc").suspects()
    assert list(found.index) == [index[5]]
    logs = np.log(trees.to_numpy())
    x = np.column_stack([np.ones(40), logs[:, :2]])
    others = np.linalg.lstsq(np.delete(x, 5, 0), np.delete(logs[:, 2], 5))[0]
    assert found["expected"].item() == pytest.approx(np.exp(x[5] @ others))
    assert found["observed"].item() == trees["volume"].iloc[5]
    with pytest.raises(bm.DataError, match="needs the trees table"):
        fit.without_data().suspects()


@pytest.mark.parametrize("column", ["volume", "dbh"])
def test_student_t_errors_hold_the_total(felled, column):
    model = bm.TreeEquation("schumacher_hall", family="student_t")
    options = {"sampler": "gibbs", "tune": 100, "seed": 1}
    fit, text = said(lambda: model.fit(slipped(felled, column, 0, 10), **options))
    assert "little weight" in text
    total = fit.predict(felled[1:], target="mean").total().summary()["estimate"].item()
    assert total == pytest.approx(felled["volume"][1:].sum(), rel=0.02)


@pytest.mark.parametrize(
    ("form", "undo"),
    [("schumacher_hall", np.exp), ("sqrt_dbh_height", np.square), ("linear", np.asarray)],
)
def test_student_t_predictions_have_the_moments_of_the_cut_t(felled, form, undo):
    model = bm.TreeEquation(form, family="student_t")
    fit, _ = said(lambda: model.fit(felled, sampler="gibbs", tune=100, seed=1))
    curves = fit.curves().central()
    sizes = {name: np.array([float(size)]) for name, size in TREE.items()}
    location, scale = curves.normal(sizes)[0].item(), curves.sigma.item()
    limits = dict(zip(("lb", "ub"), stats.t.interval(0.999, 4), strict=True), conditional=True)
    first, second = (
        stats.t(4).expect(lambda e, k=k: undo(location + scale * e) ** k, **limits) for k in (1, 2)
    )
    assert np.ravel(curves.moments(sizes)) == pytest.approx([first, second - first**2])
    new, mean = (
        fit.predict(pd.DataFrame([TREE] * 64), target=target, seed=1).total().draws["volume"]
        for target in ("new", "mean")
    )
    assert_matches(new - mean, 0)


def test_a_sapling_may_hold_more_than_its_dbh_says_but_a_slip_to_one_is_named(felled):
    sapling = {"dbh": 1.0, "height": 1.7, "volume": 5 * 5e-5 * 1.7}
    assert MODEL.fit(pd.concat([felled, pd.DataFrame(sapling, [40])]), **EXACT).suspects().empty
    fit, _ = said(lambda: MODEL.fit(slipped(felled, "dbh", 0, 0.1), **EXACT))
    assert list(fit.suspects().index) == [0]


def test_a_rejected_variance_power_warns_and_the_right_one_does_not():
    rng = np.random.default_rng(0)
    dbh = rng.uniform(10, 50, 200)
    trees = {"dbh": dbh, "height": 8 + 0.4 * dbh}
    trees["volume"] = 4e-5 * dbh**2 * trees["height"] * rng.normal(1, 0.08, 200)
    bm.TreeEquation("combined_variable").fit(trees, **EXACT)
    with pytest.warns(bm.DataWarning, match=r'power of 1, .*about (1\.[89]|2\.[012]).*"sampled"'):
        bm.TreeEquation("combined_variable", variance_power=1).fit(trees, **EXACT)


def test_a_ranking_warns_once_and_of_its_best_form(felled):
    trees = slipped(felled, "volume", 5, 0.1)
    _, text = said(lambda: bm.equations.rank_forms(trees, ["power", "schumacher_hall"], **EXACT))
    assert text.count("contradict the volume") == 1
