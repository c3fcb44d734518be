"""Volume through the Weibull, with all that a yield model's stands can do."""

import numpy as np
import pandas as pd
import pytest
from distributed import Client

import bayesmens as bm
from tests.growth.cases import THINNING, VISIT, at, quick_fit
from tests.support import short_run

IN_THIS_PROCESS = {
    "processes": False,
    "protocol": "tcp",
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
}


@pytest.fixture(scope="module")
def first(plots, trees):
    """The first visit to one plot, and its trees."""
    visit = plots.loc[[12], ["plot", "age", "area", "dominant_height"]]
    return visit, trees.merge(visit[["plot", "age"]])


def test_a_projection_starts_from_the_plots_own_diameters_and_heights(of_trees, first, plots):
    visit, trees = first
    age = visit["age"].item()
    curve = of_trees.curve(visit, [age, age + 0.01, 8], trees=trees, seed=1)
    np.testing.assert_allclose(at(curve, "dmin", age), trees["dbh"].min())
    assert np.median(at(curve, "d93", age + 0.01)) == pytest.approx(
        at(curve, "d93", age)[0, 0], 0.01
    )
    assert at(curve, "volume", age).mean() == pytest.approx(plots["volume"][12], rel=0.05)
    taller = of_trees.curve(visit, curve.rows, trees=trees.eval("height = 1.1 * height"), seed=1)
    now, later = (np.mean(at(taller, "volume", a) / at(curve, "volume", a)) for a in (age, 8))
    assert 1.04 < now < 1.1
    assert 1 <= later < now


def test_the_stand_table_adds_up_to_the_projection(of_trees):
    for target in ("new", "median"):
        later = of_trees.predict({"plot": [1, 2], "age": 8, "area": [3, 5]}, target=target, seed=1)
        table = later.stand_table().draws
        for name in ("stems", "basal_area", "volume"):
            np.testing.assert_allclose(table[name].sum("dbh_class"), later.draws[name])
    assert later.compare().loc[(0, "volume"), ("classical", "estimate")] == pytest.approx(
        at(later, "volume").mean(), rel=0.03
    )


def test_chunks_and_dask_change_nothing(of_trees):
    stands = pd.DataFrame({"plot": np.tile(np.arange(1, 21), 2), "age": np.repeat([8, 8.5], 20)})
    local = of_trees.predict(stands, seed=1).draws
    with Client(**IN_THIS_PROCESS) as client:
        remote = of_trees.predict(stands, seed=1, client=client, chunk_size=1).draws
    assert remote.identical(local)
    alone = of_trees.predict(
        stands.query("plot == 15"), seed=1
    ).draws  # its rows were in two blocks
    np.testing.assert_allclose(alone["volume"], local["volume"].sel(row=alone["row"]))


def test_excluded_trees_and_plots_numbered_within_stands(plots, trees):
    expected = bm.GrowthModel(group="stand").classical(plots, trees).summary()
    listed = trees.merge(plots[["stand", "plot", "age"]]).assign(status="alive")
    listed = pd.concat(
        [listed, listed[::9].assign(status="dead", height=np.nan)], ignore_index=True
    )
    renumbered = (table.assign(plot=table["plot"] % 3) for table in (plots, listed))
    model = bm.GrowthModel(group="stand/plot", exclude={"status": ["dead"]})
    pd.testing.assert_frame_equal(model.classical(*renumbered).summary(), expected)


def test_products_and_the_best_rotation_count_a_thinning(plots, trees):
    sections = bm.datasets.load("simulated_stem_sections")
    with short_run():
        taper = bm.TaperEquation().fit(sections, sampler="gibbs", draws=50, chains=2, seed=1)
    products = [bm.Product("sawlog", top=16, price=60), bm.Product("pulp", top=7, price=20)]
    fit = quick_fit(
        bm.GrowthModel(taper.assortments(products)), plots.drop(columns="volume"), trees
    )
    curve = fit.curve(VISIT, [4, 6, 8], thinnings=THINNING, seed=1)
    np.testing.assert_allclose(
        at(curve, "value", 8), 60 * at(curve, "sawlog", 8) + 20 * at(curve, "pulp", 8)
    )
    with pytest.warns(bm.DataWarning, match="beyond these ages"):
        values = curve.rotation(rate=0.05, planting_cost=1000).draws["land_expectation_value"]
    income = at(curve, "value", 8) + at(curve, "removed_value", 5) * 1.05**3
    np.testing.assert_allclose(values[..., -1], (income - 1000 * 1.05**8) / (1.05**8 - 1))
