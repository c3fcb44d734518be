"""Dask, on a cluster of two local processes that listen on loopback alone."""

import os
from dataclasses import replace
from functools import partial

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import bayesmens as bm
from bayesmens.inference.tasks import run_tasks
from tests.support import short_run

pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def fit():
    tables = (bm.datasets.load(f"slash_pine_simulated_{name}") for name in ("plots", "trees"))
    with short_run():
        return bm.YieldModel().fit(*tables, sampler="gibbs", draws=50, tune=20, seed=1)


ESTATE = pd.DataFrame({"age": [15, 20, 25] * 100, "site_index": 18, "planted": 1500, "area": 2})


def test_results_depend_on_neither_workers_nor_chunk_size(fit, client):
    here = fit.predict(ESTATE, seed=1)
    there = fit.predict(ESTATE, seed=1, client=client, chunk_size=40)
    assert there.total().draws.identical(here.total().draws)
    pd.testing.assert_frame_equal(there.summary(), here.summary(), check_exact=True)


def test_a_prediction_survives_the_loss_of_a_worker(fit, client, tmp_path):
    def dying_once(simulate, rows, rng):
        if rows.start == 128 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return simulate(rows, rng)

    there = fit.predict(ESTATE, seed=1, client=client, chunk_size=32)
    there = replace(there, simulate=partial(dying_once, there.simulate))
    assert there.total().draws.identical(fit.predict(ESTATE, seed=1).total().draws)
    assert (tmp_path / "died").exists()


def test_a_simulation_study_gives_the_same_table_on_the_cluster(client):
    model, trees = (
        bm.TreeEquation("combined_variable", units="imperial"),
        bm.datasets.load("black_cherry"),
    )
    here, there = (
        bm.equations.subsampling_experiment(model, trees, splits=3, seed=1, client=c)
        for c in (None, client)
    )
    pd.testing.assert_frame_equal(here.table, there.table, check_exact=True)


def test_tasks_really_run_elsewhere(client):
    assert os.getpid() not in run_tasks(lambda _: os.getpid(), range(4), message="", client=client)
