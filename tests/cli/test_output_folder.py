"""``--out`` holds one model's results, and whatever else its owner keeps there."""

from pathlib import Path

import pytest

import bayesmens as bm
from bayesmens.cli import commands

MODEL = """
[model]
type = "TreeEquation"
form = "{form}"
units = "imperial"
[data]
trees = {{ dataset = "black_cherry" }}
[sampling]
sampler = "exact"
seed = 1
"""
PREDICT = "[predict]\ntable = [{ dbh = 12 }]\ntotal = true\n"
RESULTS = {"fit.nc", "report.html", "summary.csv", "comparison.csv", "diagnostics.csv", "anova.csv"}


@pytest.fixture
def run(bayesmens, monkeypatch):
    # Drawing the figures takes most of the time, and is tested elsewhere.
    monkeypatch.setattr(commands, "write_report", lambda fit, path, **_: path.write_text(repr(fit)))

    def run(form, more=""):
        Path("m.toml").write_text(MODEL.format(form=form) + more)
        return bayesmens("run", "m.toml", "--out", "out")

    assert run("power", PREDICT).code == 0
    return run


def contents():
    return {f.name: f.read_bytes() for f in Path("out").iterdir() if f.name != ".bayesmens.json"}


def test_an_earlier_models_files_go_and_other_files_stay(run):
    Path("out/notes.csv").write_text("mine")
    Path("out/copy.csv").write_bytes(contents()["total.csv"])
    assert run("linear").code == 0
    assert contents().keys() == RESULTS | {"notes.csv", "copy.csv"}


def test_a_result_that_was_edited_stays_and_is_named(run):
    Path("out/total.csv").write_text("with my notes")
    assert "still has total.csv" in run("linear").err
    assert contents()["total.csv"] == b"with my notes"
    assert "predictions.csv" not in contents()


def test_the_first_releases_files_are_named(run):
    Path("out/.bayesmens.json").unlink()
    assert "still has predictions.csv, total.csv" in run("linear").err


def test_another_file_with_a_results_name_is_set_aside(run):
    run("linear")
    Path("out/total.csv").write_text("mine")
    assert "total (1).csv" in run("power", PREDICT).err
    assert contents()["total (1).csv"] == b"mine"


def test_a_prediction_replaces_the_earlier_one_and_keeps_the_fit(run, bayesmens):
    Path("new.csv").write_text("dbh\n10\n")
    assert bayesmens("predict", "out", "new.csv", "--out", "out").code == 0
    assert contents().keys() == RESULTS | {"predictions.csv"}


def test_a_file_open_in_a_spreadsheet_is_named_before_sampling(run, monkeypatch):
    monkeypatch.setattr(bm.TreeEquation, "sample", pytest.fail)
    Path("out/.~lock.total.csv#").write_text("")
    assert "total.csv is open in a spreadsheet" in run("linear").refusal()


def test_a_file_that_windows_locks_is_named_before_sampling(run, monkeypatch):
    def locked(path, mode="r", *others, real=Path.open, **options):
        if path.name == "summary.csv" and "+" in mode:
            raise PermissionError(13, "Permission denied")
        return real(path, mode, *others, **options)

    monkeypatch.setattr(bm.TreeEquation, "sample", pytest.fail)
    monkeypatch.setattr(Path, "open", locked)
    assert "summary.csv is open in another program" in run("linear").refusal()


def test_a_failure_to_write_leaves_the_old_results_whole(run, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    before = contents()
    monkeypatch.setattr(commands, "write_report", full)
    assert "No space left" in run("linear").refusal()
    assert contents() == before


def test_a_mistake_in_a_later_section_leaves_the_new_fit_alone(run):
    run("linear", "[predict]\ntable = [{ height = 12 }]\n").refusal()
    assert contents().keys() == {"fit.nc"}
    assert bm.load("out/fit.nc").model.form == "linear"


@pytest.mark.parametrize(
    "line",
    ["a = " + "[" * 2000 + "]" * 2000, "a = " + "[" * 40 + "]" * 40, "a." * 200_000 + "a = 1"],
    ids=["beyond the parser", "beyond the limit", "a dotted key"],
)
def test_a_model_file_of_absurd_depth_is_refused(bayesmens, line):
    Path("m.toml").write_text(line)
    assert "more than 32 deep" in bayesmens("run", "m.toml").refusal()
