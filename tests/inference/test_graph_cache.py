"""A cached graph is a short cut: it changes no draw, and is never used when it is out of date."""

import subprocess
import sys
from itertools import count

import numpy as np
import pytest

import bayesmens as bm
from bayesmens.inference import graph_cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(graph_cache, "_folder", lambda: tmp_path / "graphs")
    return tmp_path / "graphs"


@pytest.fixture
def build():
    """Gives 1, 2, 3, … so a result says which build it came from."""
    return count(1).__next__


def test_a_new_process_gives_the_same_draws_without_pymc(tmp_path):
    model = bm.TreeEquation("power", units="imperial")
    here = model.fit(bm.datasets.load("black_cherry"), seed=1).posterior["b1"]
    code = """
import sys, numpy as np, bayesmens as bm
fit = bm.TreeEquation("power", units="imperial").fit(bm.datasets.load("black_cherry"), seed=1)
np.save(sys.argv[1], fit.posterior["b1"])
assert "pymc" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code, tmp_path / "b1.npy"], check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "b1.npy"), here)


def test_each_name_is_built_once(folder, build):
    assert [graph_cache.cached(name, build) for name in "abab"] == [1, 2, 1, 2]


def test_an_edit_to_the_source_replaces_the_file(folder, build, tmp_path, monkeypatch):
    monkeypatch.setattr(graph_cache, "_PACKAGE", tmp_path)
    monkeypatch.setattr(graph_cache, "code_digest", graph_cache.code_digest.__wrapped__)
    results = []
    for source in ("SD = 1", "SD = 1", "SD = 2", "SD = 2"):
        (tmp_path / "graphs.py").write_text(source)
        results.append(graph_cache.cached("a", build))
    assert results == [1, 1, 2, 2]
    assert len(list(folder.iterdir())) == 1


@pytest.mark.parametrize(
    "damage", [lambda old: b"", lambda old: old[:-1], lambda old: old[:-2] + b"\x07."]
)
def test_a_damaged_file_is_built_again(folder, build, damage):
    graph_cache.cached("a", build)
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [graph_cache.cached("a", build) for _ in range(2)] == [2, 2]


def test_a_folder_that_cannot_be_written_costs_only_time(folder, build):
    folder.write_text("a file stands where the folder should")
    assert [graph_cache.cached("a", build) for _ in range(2)] == [1, 2]
