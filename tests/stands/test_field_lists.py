"""Tree lists as crews keep them give the stand variables that the tidy list gives."""

import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.cli.model_file import read_study
from bayesmens.stands.data import read_plots

AREA = 0.06
TREE_BASAL_AREA = np.pi / 40_000


@pytest.fixture(scope="module")
def tidy(study):
    plots, trees = study
    return plots[:20], trees[trees["plot"] <= 20]


def stand_variables(plots, trees, **options):
    model = bm.YieldModel(**options)
    return pd.DataFrame(read_plots(model, *model.open_tables(plots, trees)).stand)


def assert_same_fit(tidy, plots, trees, **options):
    found = bm.YieldModel(**options).classical(plots, trees).summary()
    pd.testing.assert_frame_equal(found, bm.YieldModel().classical(*tidy).summary(), rtol=1e-6)


def test_a_count_stands_for_that_many_trees(tidy):
    plots, trees = tidy
    trees = trees.assign(dbh=trees["dbh"] // 2 * 2 + 1)
    tally = trees.groupby(["plot", "dbh"]).size().rename("n").reset_index()
    stand = stand_variables(plots, tally, columns={"count": "n"})
    dbh = trees.groupby("plot")["dbh"]
    np.testing.assert_allclose(stand["stems"], dbh.size() / AREA)
    np.testing.assert_allclose(stand["d93"], dbh.agg(np.quantile, 0.93, method="inverted_cdf"))


def test_each_tree_of_a_prism_adds_its_factor(tidy):
    plots, trees = tidy[0].drop(columns="area"), tidy[1].groupby("plot").head(12)
    stand = stand_variables(plots, trees, baf=2)
    stems = (2 / (TREE_BASAL_AREA * trees["dbh"] ** 2)).groupby(trees["plot"]).sum()
    np.testing.assert_allclose(stand["basal_area"], 24)
    np.testing.assert_allclose(stand["stems"], stems)


def test_concentric_subplots_weigh_by_their_areas_and_set_the_limit(tidy):
    plots, trees = tidy[0], tidy[1].query("dbh >= 5")
    subplots = {5: 0.03, 15: AREA}
    stems = (1 / np.where(trees["dbh"] < 15, 0.03, AREA) + 0 * trees["dbh"]).groupby(trees["plot"])
    stand = stand_variables(plots, trees, concentric=subplots)
    np.testing.assert_allclose(stand["stems"], stems.sum())
    assert bm.YieldModel(concentric=subplots).min_dbh == 5


def test_girths_square_metres_and_zero_heights(tidy):
    plots, trees = tidy
    trees = trees.assign(girth=np.pi * trees["dbh"], height=trees["height"].fillna(0))
    units = bm.Units(plot_area="m2")
    assert_same_fit(tidy, plots.assign(area=600), trees.drop(columns="dbh"), units=units)


def test_keys_of_two_columns_named_differently(tidy):
    plots, trees = (t.assign(stand=t["plot"] // 5, plot=t["plot"] % 5) for t in tidy)
    key = {"plots": ["stand", "plot"], "trees": ["stand", "point"]}
    assert_same_fit(tidy, plots, trees.rename(columns={"plot": "point"}), plot_key=key)
    with pytest.raises(bm.DataError, match="plot_key="):
        bm.YieldModel().classical(plots, trees)


def test_dead_trees_are_named_or_excluded_unchecked(tidy):
    plots, trees = tidy
    dead = trees[::9].assign(status="dead", height=np.nan, volume=np.nan)
    live = trees.assign(status="live")
    with pytest.warns(bm.DataWarning, match="exclude="):
        bm.YieldModel().classical(plots, pd.concat([live, dead]))
    listed = pd.concat([live, dead.assign(dbh=np.nan)])
    assert_same_fit(tidy, plots, listed, exclude={"status": "dead"})


def test_a_broken_top_is_counted_but_gives_no_height(tidy):
    plots, trees = tidy
    broken = trees.index.isin(trees.dropna().index[::10])
    trees = trees.assign(volume=trees["volume"].mask(broken))
    snapped = trees.assign(broken=broken, height=trees["height"].mask(broken, 2.0))
    assert_same_fit((plots, trees.assign(height=trees["height"].mask(broken))), plots, snapped)


def test_a_plot_whose_trees_are_all_excluded_is_named_and_the_fit_reopens(tidy):
    plots, trees = tidy
    trees = trees.assign(status=np.where(trees["plot"] == 3, "cut", "live"))
    model = bm.YieldModel(exclude={"status": "cut"})
    with pytest.warns(bm.DataWarning) as caught:
        fit = model.fit(plots, trees[["plot", "dbh", "status"]], sampler="exact", seed=1)
    assert any("no trees in row 2" in str(one.message) for one in caught)
    assert fit.loo().loc["basal_area", "rows"] == 19


def test_a_visit_with_no_trees_may_give_its_own_totals(tidy):
    plots, trees = tidy
    whole = stand_variables(plots, trees)
    totals = plots.join(whole[["stems", "basal_area", "d93", "dmin"]])
    pd.testing.assert_frame_equal(stand_variables(totals, trees[trees["plot"] > 8]), whole)


def test_plots_with_no_height_at_all_serve_for_survival(tidy):
    plots, trees = tidy
    plots = plots.assign(dominant_height=plots["dominant_height"].mask(plots["plot"] <= 3))
    with pytest.warns(bm.DataWarning) as caught:
        result = bm.YieldModel().classical(plots, trees[["plot", "dbh"]])
    assert "Plots 1, 2, 3 have no dominant_height" in str(caught[0].message)
    assert (result.equations["survival"].count, result.equations["dmin"].count) == (20, 17)


def numbered(trees):
    return trees.assign(tree=trees.groupby("plot").cumcount())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p, t: (p, pd.concat([numbered(t), numbered(t)[:1]])), {}, "twice"),
        (
            lambda p, t: (p, pd.concat([t.assign(year=1), t[::2].assign(year=6)])),
            {},
            "second visit",
        ),
        (lambda p, t: (p, t.assign(height=t["height"].mask(t.index == 0, 999))), {}, "too great"),
        (lambda p, t: (p.assign(area=[600] + [AREA] * 19), t), {}, "no likely size"),
        (lambda p, t: (p, t.query("dbh >= 12")), {}, "begin abruptly at a dbh of 12"),
        (
            lambda p, t: (p.assign(basal_area=60), t),
            {},
            "'basal_area'.* from what the plot's trees",
        ),
        (lambda p, t: (p, t), {"base_age": 100}, "base_age is 100, far beyond"),
        (lambda p, t: (p.assign(age=p["age"] / 4), t), {}, "base_age is 25, far beyond"),
        (lambda p, t: (p, t), {"columns": {"count": "n"}}, "no column 'n'"),
        (lambda p, t: (p.assign(dominant_height=[999] + [15] * 19), t), {}, "than any tree's"),
        (lambda p, t: (p, None), {"exclude": {"status": "dead"}}, "exclude= is not used"),
        (lambda p, t: (pd.concat([p, p[:1]]), None), {}, "repeats a plot at the same age"),
    ],
)
def test_slips_are_named(tidy, change, options, message):
    with pytest.warns(bm.DataWarning) as caught:
        bm.YieldModel(**options).classical(*change(*tidy))
    assert pd.Series([str(one.message) for one in caught]).str.contains(message).any()


def test_a_model_file_takes_the_same_options(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(
        '[model]\ntype = "YieldModel"\nconcentric = [[5, 0.03], [15, 0.06]]\n'
        'exclude = { status = ["dead"] }\nplot_key = ["stand", "plot"]\n'
        '[data]\nplots = { dataset = "slash_pine_simulated_plots" }\n'
    )
    study = read_study(path, {})
    assert study.recipe.model(study.run) == bm.YieldModel(
        concentric={5: 0.03, 15: 0.06}, exclude={"status": "dead"}, plot_key=["stand", "plot"]
    )
