import os
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest

import bayesmens as bm
from bayesmens.inference import storage
from tests.support import short_run

STAND = {"age": 20, "site_index": 18, "planted": 1483}


@pytest.fixture(scope="module")
def fit():
    plots, trees = (bm.datasets.load(f"slash_pine_simulated_{name}") for name in ("plots", "trees"))
    options = {"sampler": "gibbs", "draws": 50, "tune": 20, "seed": 1}
    with short_run():
        volume = bm.TreeEquation("schumacher_hall").fit(trees.dropna(), **options)
        return bm.YieldModel(volume, priors={"survival[age]": bm.Normal(0.003, 0.001)}).fit(
            plots, trees, **options
        )


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_fit_comes_back_whole(fit, saved):
    loaded = bm.load(saved)
    assert loaded.posterior.identical(fit.posterior) and loaded.run == fit.run
    assert (
        loaded.model.priors == fit.model.priors
        and loaded.model.volume.model == fit.model.volume.model
    )
    pd.testing.assert_frame_equal(loaded.compare(), fit.compare())
    pd.testing.assert_frame_equal(loaded.data["trees"], fit.data["trees"])


def test_a_new_process_predicts_the_same_draws_without_pymc(fit, saved):
    code = (
        f"import sys, numpy, bayesmens as bm; fit = bm.load(sys.argv[1]); fit.diagnostics();"
        f"numpy.save(sys.argv[2], fit.predict({STAND}, seed=3).draws['volume']);"
        "assert not {'pymc', 'pytensor', 'nutpie', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, saved, saved.with_suffix(".npy")], check=True)
    np.testing.assert_array_equal(
        np.load(saved.with_suffix(".npy")), fit.predict(STAND, seed=3).draws["volume"]
    )


def test_saved_without_data_it_holds_no_table_and_still_predicts(fit, tmp_path):
    fit.save(tmp_path / "fit.nc", data=False)
    with h5py.File(tmp_path / "fit.nc") as file:
        assert not [name for name in file if "data" in name]
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.predict(STAND, seed=1).draws.identical(fit.predict(STAND, seed=1).draws)
    with pytest.raises(bm.DataError, match="needs the plots table"):
        loaded.loo()


def test_an_interrupted_save_leaves_the_old_file(fit, saved, monkeypatch):
    def interrupted(descriptor):
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("keep", [0, 0.5])
def test_a_cut_file_is_refused(saved, keep):
    saved.write_bytes(saved.read_bytes()[: int(keep * saved.stat().st_size)])
    with pytest.raises(bm.DataError, match="damaged"):
        bm.load(saved)


def test_one_changed_number_is_noticed(saved):
    with h5py.File(saved, "r+") as file:
        file["posterior/d93"][0, 0, 0] += 1e-9
    with pytest.raises(bm.DataError, match="damaged.*checksum"):
        bm.load(saved)


def test_a_newer_format_is_refused(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = storage.FORMAT_VERSION + 1
    with pytest.raises(bm.DataError, match="newer bayesmens"):
        bm.load(saved)


def test_an_older_format_goes_through_its_migration(saved, monkeypatch):
    def reseed(description, groups):
        description["fields"]["run"]["fields"]["seed"] = 99

    monkeypatch.setitem(storage.MIGRATIONS, storage.FORMAT_VERSION, reseed)
    monkeypatch.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION + 1)
    assert bm.load(saved).run.seed == 99


def test_suspects_are_saved_whatever_labels_their_rows_have(tmp_path):
    limbs = bm.datasets.load("filbert_limbs")
    limbs.loc[limbs.index[3], "stripped_clusters"] *= 40
    limbs.index = pd.period_range("2020-01", periods=len(limbs), freq="M")
    model = bm.nested.Undercount("on_tree_clusters", "stripped_clusters")
    with pytest.warns(bm.DataWarning, match="contradict"):
        fit = model.fit(limbs, sampler="exact", seed=1)
    fit.save(tmp_path / "fit.nc")
    assert list(bm.load(tmp_path / "fit.nc").suspects().index) == ["2020-04"]
