"""Columns that a table of simulated trees may carry, none of which is passed over in silence."""

import numpy as np
import pytest

import bayesmens as bm

MODEL = bm.TreeEquation("schumacher_hall")
EXACT = {"sampler": "exact", "seed": 1}


@pytest.fixture(scope="module")
def marked(felled):
    return felled.assign(status=np.where(felled.index < 3, "dead", "live"))


def test_dead_trees_warn_until_they_are_excluded_unchecked(felled, marked):
    with pytest.warns(bm.DataWarning, match="dead or missing trees in rows 0, 1, 2.*exclude="):
        MODEL.classical(marked)
    model = bm.TreeEquation("schumacher_hall", exclude={"status": "dead"})
    trees = marked.assign(volume=marked["volume"].mask(marked.index == 0))
    fit, living = model.fit(trees, **EXACT), MODEL.fit(felled[3:], **EXACT)
    assert fit.posterior.identical(living.posterior)
    assert fit.loo().elpd == living.loo().elpd
    assert model.cross_validate(trees, **EXACT).table.loc["volume", "trees"] == 37
    assert bm.report.plot_residuals(fit).axes


def test_a_total_names_the_columns_that_it_passes_over(felled, marked):
    fit = MODEL.fit(felled, **EXACT)
    with pytest.warns(bm.DataWarning, match="exclude="):
        fit.predict(marked).total()
    living = fit.predict(marked, exclude={"status": "dead"}, seed=1).total()
    assert living.draws.identical(fit.predict(felled[3:], seed=1).total().draws)
    counted = fit.predict(felled.assign(count=2))
    counted.total(weights=2)
    with pytest.warns(bm.DataWarning, match="'count'.*weights="):
        counted.total()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda t: t.assign(count=3), "'count'.*one tree"),
        (lambda t: t.assign(tree=t.index).iloc[[*range(40), 4]], "duplicate"),
        (lambda t: t.rename(columns={"dbh": "DBH (mm)"}), "says mm, but units= says cm"),
    ],
)
def test_what_is_not_used_as_it_is_meant_warns(felled, change, words):
    with pytest.warns(bm.DataWarning, match=words):
        MODEL.classical(change(felled))


def test_a_mapped_column_is_used_refused_or_warned_of(felled):
    trees = felled.assign(under_bark=0.8 * felled["volume"])
    expected = np.polyfit(np.log(trees["dbh"]), np.log(trees["under_bark"]), 1)[1]
    model = bm.TreeEquation("power", columns={"volume": "under_bark"})
    assert model.classical(trees).summary().loc["b0", "estimate"] == pytest.approx(expected)
    with pytest.raises(bm.DataError, match="'volumn'. Did you mean 'volume'"):
        bm.TreeEquation("power", columns={"volumn": "under_bark"}).classical(trees)
    with pytest.warns(bm.DataWarning, match="'under_bark' is not read"):
        bm.TreeEquation("power", columns={"wood": "under_bark"}).classical(trees)


def test_girths_stand_in_for_dbh(felled):
    girths = felled.assign(girth=np.pi * felled["dbh"]).drop(columns="dbh")
    np.testing.assert_allclose(MODEL.classical(girths).summary(), MODEL.classical(felled).summary())


def test_predict_takes_the_users_names_or_the_librarys(felled):
    model = bm.TreeEquation("schumacher_hall", columns={"dbh": "DAP", "height": "HT"})
    fit = model.fit(felled.rename(columns=model.columns), **EXACT)
    for source in (fit, fit.classical):
        theirs, ours, mixed = (
            source.predict(dict(zip(names, (30, 23), strict=True)), target="mean").summary()
            for names in (("DAP", "HT"), ("dbh", "height"), ("DAP", "height"))
        )
        assert theirs.equals(ours) and theirs.equals(mixed)


def test_the_height_form_and_its_broken_tops(felled):
    model = bm.TreeEquation("log_reciprocal", response="height")
    expected = np.polyfit(1 / felled["dbh"], np.log(felled["height"]), 1)[::-1]
    np.testing.assert_allclose(model.classical(felled).summary()["estimate"][:2], expected)
    with pytest.warns(bm.DataWarning, match="broken tops in row 2.*exclude="):
        model.classical(felled.assign(broken=felled.index == 2))


def test_a_given_equation_warns_of_an_impossible_height():
    trees = {"dbh": [20, 30, 25], "height": [18, 999, 20]}
    with pytest.warns(bm.DataWarning, match="row 1.*height is too great"):
        bm.equations.form_factor(0.5).predict(trees)


@pytest.mark.parametrize("among_all", [True, False])
def test_a_cruise_names_heights_of_999_and_is_right_without_them(felled, among_all):
    trees = felled[["dbh", "height"]].assign(plot=felled.index % 8, area=0.04)
    cruise, fifth = bm.Cruise(MODEL.fit(felled, **EXACT)), felled.index % 5 == 0
    clean = trees.assign(height=trees["height"].mask(fifth))
    found = cruise.classical(clean).summary().loc["volume_per_area", "estimate"]
    expected = (5e-5 * trees["dbh"] ** 1.9 * trees["height"]).sum() / 0.32
    assert found == pytest.approx(expected, rel=0.03)
    wrong = clean["height"].mask(fifth if among_all else felled.index == 5, 999)
    with pytest.warns(bm.DataWarning) as caught:
        cruise.classical(trees.assign(height=wrong))
    assert "height is too great" in str(caught[0].message)
