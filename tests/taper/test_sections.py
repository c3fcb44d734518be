"""Tables that are wrong or odd."""

import pandas as pd
import pytest

import bayesmens as bm
from tests.support import short_run
from tests.taper.solids import quick_fit

MODEL = bm.TaperEquation()
STANDING = pd.DataFrame({"tree": [1, 2, 3], "dbh": [20, 25, 30], "height": [19, 21, 24]})


def changed(sections, row, **values):
    table = sections.copy()
    table.loc[row, list(values)] = list(values.values())
    return table


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"section_height": 40}, "'section_height'.* above the tip.* row 20"),
        ({"diameter": -0.4}, "'diameter'.* negative.* row 20"),
        ({"diameter": 0}, "'diameter'.* zero far below the tip.* row 20"),
        ({"diameter": None}, "'diameter'.* row 20"),
        ({"dbh": 19.9}, "Tree '2' has more than one dbh.* row 20"),
        ({"section_height": 0.7}, "Tree '2' has two sections at one height.* row 20"),
    ],
)
def test_an_impossible_section_is_refused_by_its_row(sections, values, message):
    with pytest.raises(bm.DataError, match=message):
        MODEL.fit(changed(sections, 20, **values))


def test_two_stems_under_one_label_are_refused(sections):
    with pytest.raises(bm.DataError, match="Tree '3'.* Two stems may share that label"):
        MODEL.fit(sections.replace({"tree": {9: 3}}))


def test_labels_may_start_again_in_each_group(sections):
    restarted = sections.assign(tree=sections["tree"] % 5)
    assert bm.TaperEquation(group="plot").classical(restarted).stems == 60


def test_a_zero_diameter_at_or_near_the_tip_is_valid(sections):
    stems = sections.drop_duplicates("tree")
    tips = stems.assign(section_height=stems["height"], diameter=0.0)
    pd.testing.assert_frame_equal(
        MODEL.classical(pd.concat([sections, tips])).summary(), MODEL.classical(sections).summary()
    )
    near = pd.concat([sections, tips.assign(section_height=stems["height"] - 0.1)])
    assert MODEL.classical(near).least_squares.df == MODEL.classical(sections).least_squares.df + 60


def test_the_order_of_the_rows_does_not_matter(sections):
    shuffled = sections.sample(frac=1, random_state=1)
    pd.testing.assert_frame_equal(
        MODEL.classical(shuffled).summary(), MODEL.classical(sections).summary()
    )


def test_diameters_in_another_unit_than_the_dbh_are_refused(sections):
    with pytest.raises(bm.DataError, match="10 times its tree's dbh"):
        MODEL.fit(sections.assign(diameter=10 * sections["diameter"]))


def test_too_few_stems_or_sections_are_refused(sections):
    with pytest.raises(bm.DataError, match="Too few stems: 2"):
        MODEL.fit(sections.query("tree <= 2"))
    with pytest.warns(bm.DataWarning), pytest.raises(bm.DataError, match="none shows the taper"):
        MODEL.fit(sections.query("section_height <= 1.3"))


@pytest.mark.parametrize(
    ("kept", "message"),
    [
        ("section_height >= 1.3", "swell of the butt"),
        ("section_height < 0.55 * height", "measured only up to 50%"),
    ],
)
def test_a_part_of_the_stem_that_was_not_measured_is_warned_of(sections, kept, message):
    with pytest.warns(bm.DataWarning, match=message):
        quick_fit(sections.query(kept))


def test_sections_under_bark_that_are_called_over_are_warned_of(sections):
    model = bm.TaperEquation(bark="over", columns={"diameter": "diameter_inside_bark"})
    with pytest.warns(bm.DataWarning, match="as if under bark"):
        model.classical(sections)


def test_a_mistyped_diameter_is_a_suspect(sections, taper):
    assert taper.suspects().empty
    right = sections.loc[33, "diameter"]
    with pytest.warns(bm.DataWarning, match="contradict the diameter in row 1033"):
        fit = quick_fit(changed(sections, 33, diameter=0.75 * right).rename(lambda k: k + 1000))
    assert list(fit.suspects().index) == [1033]
    assert fit.suspects()["expected"].item() == pytest.approx(right, rel=0.04)


def test_a_question_beyond_the_stem_is_refused(taper):
    tree = {"dbh": 30, "height": 24}
    with pytest.raises(bm.DataError, match="above the tree's tip"):
        taper.diameter_at(tree, 25)
    with pytest.raises(bm.DataError, match="lower is above upper"):
        taper.volume_between(tree, 8, 4)
    with pytest.raises(bm.DataError, match="not above breast height"):
        taper.predict({"dbh": 3, "height": 1.2})


def test_dead_stems_are_named_and_can_be_left_out(sections):
    marked = sections.assign(status=sections["tree"].map({2: "dead"}).fillna("live"))
    with pytest.warns(bm.DataWarning, match="marks dead.* rows 13, 14.*exclude="):
        MODEL.classical(marked)
    living = bm.TaperEquation(exclude={"status": ["dead"]})
    pd.testing.assert_frame_equal(
        living.classical(marked).summary(), MODEL.classical(sections.query("tree != 2")).summary()
    )


def test_excluded_stems_stay_out_of_a_saved_fit_and_its_folds(sections, tmp_path):
    few = sections.query("tree <= 16").assign(status=lambda s: s["tree"].map({2: "dead"}))
    model = bm.TaperEquation(exclude={"status": "dead"})
    with short_run():
        model.fit(few, sampler="gibbs", draws=50, chains=2, seed=1).save(tmp_path / "fit.nc")
        scores = model.cross_validate(few, folds=2, draws=50, seed=1)
        alone = MODEL.cross_validate(few.query("tree != 2"), folds=2, draws=50, seed=1)
    assert "2" not in bm.load(tmp_path / "fit.nc").sections("A test").labels
    pd.testing.assert_frame_equal(scores.printed_table(), alone.printed_table())


def test_a_slip_in_the_lowest_section_is_named(sections):
    with pytest.warns(bm.DataWarning, match="over 4 times the dbh in row 0 "):
        MODEL.classical(changed(sections, 0, diameter=193))


def test_a_broken_top_is_named(sections, taper):
    with pytest.warns(bm.DataWarning, match="marks broken tops in rows 13, 14"):
        MODEL.classical(sections.assign(broken=sections["tree"] == 2))
    with pytest.warns(bm.DataWarning, match="marks broken tops in row 1"):
        taper.predict(STANDING.assign(broken=["no", "yes", "no"]))


@pytest.mark.parametrize(
    ("trees", "message"),
    [
        (STANDING.assign(status=["live", "dead", "live"]), "marks dead.* row 1"),
        (STANDING.assign(count=[1, 3, 1]), "'count'.* row 1.*weights="),
        (STANDING.assign(expansion=25), "'expansion'.*weights="),
        (pd.concat([STANDING, STANDING[:1]], ignore_index=True), "repeats a tree.* row 3"),
    ],
)
def test_a_total_says_what_it_passes_over(taper, trees, message):
    with pytest.warns(bm.DataWarning, match=message):
        taper.predict(trees, seed=1).total()


@pytest.mark.parametrize("verb", ["predict", "volume_between"])
def test_a_total_leaves_out_excluded_trees(taper, verb):
    marked, ask = STANDING.assign(status=["live", "dead", "live"]), getattr(taper, verb)
    pd.testing.assert_frame_equal(
        ask(marked, exclude={"status": ["dead"]}, seed=1).total().summary(),
        ask(STANDING.drop(1), seed=1).total().summary(),
    )
