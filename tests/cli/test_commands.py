import csv
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayesmens as bm
from tests.cli.test_model_file import CHERRY


@pytest.fixture
def cherry(bayesmens):
    Path("m.toml").write_text(CHERRY, encoding="utf-8")
    return "m.toml"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    model = bm.TreeEquation("combined_variable", units="imperial")
    model.fit(bm.datasets.load("black_cherry"), sampler="exact", seed=1).save(folder / "fit.nc")
    return folder


def test_help_imports_none_of_the_heavy_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "bayesmens.cli", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "rich", "matplotlib"}
    assert all(name in done.stdout for name in ("run", "predict", "diagnose", "init"))


def test_out_has_the_fit_its_tables_and_the_report(bayesmens, cherry):
    outcome = bayesmens("run", cherry, "--out", "a/b", "--seed", 7)
    assert outcome.code == 0
    assert "Least squares" in outcome.out
    assert "Writing the report" in outcome.err
    fit = bm.load("a/b/fit.nc")
    assert fit.run.seed == 7
    pd.testing.assert_frame_equal(bm.read_table("a/b/summary.csv"), fit.summary().reset_index())
    assert "<h1>Cerisier tardif, été</h1>" in Path("a/b/report.html").read_text(encoding="utf-8")


def test_warnings_go_to_standard_error_and_into_the_json(bayesmens, cherry):
    outcome = bayesmens("run", cherry, "--draws", 20, "--json")
    assert outcome.json["converged"] is False
    assert outcome.err.count("warning: The sampler may not have converged") == 1
    assert "ESS is below 400" in outcome.json["warnings"][0]


def test_predict_keeps_labels_and_matches_python(bayesmens, saved):
    Path("new.csv").write_text("tree;dbh;height;n\n007;10,5;70;2\n=1+1;14;80;3\n")
    rows = bayesmens(
        "predict", saved, "new.csv", "--weights", "n", "--seed", 3, "--json", "--out", "o"
    )
    expected = bm.load(saved / "fit.nc").predict("new.csv", seed=3)
    assert [row["tree"] for row in rows.json["predictions"]] == ["007", "=1+1"]
    assert [row["lower"] for row in rows.json["predictions"]] == list(expected.summary()["lower"])
    total = expected.total([2, 3]).summary().loc["volume", "estimate"]
    assert rows.rows("total")["volume"]["estimate"] == total
    with open("o/predictions.csv", encoding="utf-8-sig") as file:
        assert [row["tree"] for row in csv.DictReader(file)] == ["007", "'=1+1"]


def test_diagnose(bayesmens, saved):
    assert "no sign of poor convergence" in bayesmens("diagnose", saved / "fit.nc").out
    rows = bayesmens("diagnose", saved, "--json").rows("diagnostics")
    assert rows["b1"]["r_hat"] == bm.load(saved / "fit.nc").diagnostics().loc["b1", "r_hat"]


def test_init_does_not_replace_a_file_unasked(bayesmens):
    assert bayesmens("init").code == 0
    assert "exists already" in bayesmens("init", "--model", "survey").refusal()
    assert "TreeEquation" in Path("model.toml").read_text(encoding="utf-8")
    assert bayesmens("init", "--model", "survey", "--force").code == 0
    assert '"Survey"' in Path("model.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run absent.toml", "no file absent.toml"),
        ("run .", "is a folder"),
        ("run m.toml --sampler nust", "Did you mean 'nuts'"),
        ("run m.toml --seed -1", "seed must be at least 0"),
        ("run m.toml --out m.toml", "is a file"),
        ("run m.toml --out m.toml/under", "m.toml/under"),
        ("diagnose m.toml", "needs a saved fit"),
        ("diagnose predictions.csv", "not a saved fit"),
        ("predict SAVED m.toml", "m.toml"),
        ("predict SAVED predictions.csv --target average", "Unknown target"),
        ("predict SAVED predictions.csv --prob 95", "prob must be below 1"),
        ("predict SAVED predictions.csv --out .", "would replace an input"),
        ("init --model survy", "Did you mean 'survey'"),
        ("init survey", "--model survey"),
        ("init absent/m.toml", "absent/m.toml"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(bayesmens, cherry, saved, arguments, message):
    Path("predictions.csv").write_text("dbh,height\n10,70\n")
    words = [saved if word == "SAVED" else word for word in arguments.split()]
    assert message in bayesmens(*words).refusal()


def test_a_misspelt_option_exits_with_2(bayesmens, cherry):
    outcome = bayesmens("run", cherry, "--sed", 1)
    assert outcome.code == 2
    assert "--seed" in outcome.err
