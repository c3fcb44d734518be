"""Every file in models/, and every file that init writes, runs without a warning."""

from pathlib import Path

import pytest

from bayesmens.cli.app import _KINDS

MODELS = Path(__file__).parents[2] / "models"

# By file, figures from its paper: the table, the row, the column and the value as printed.
PRINTED = {
    "black_cherry": [("estimators", "b1", "ZE", 0.00204691), ("estimators", "b1", "GS", 0.0020451)],
    "ratio_survey": [("comparison", "total", "classical_estimate", 52.62)],
    "log_value": [("quality_index", "dib", "classical_estimate", 0.04195)],
    "filbert_undercount": [("comparison", "ratio", "classical_estimate", 1803 / 1561)],
}


@pytest.mark.parametrize("name", sorted(path.stem for path in MODELS.glob("*.toml")))
def test_a_shipped_model_runs_and_writes_its_report(bayesmens, name):
    outcome = bayesmens(
        "run", MODELS / f"{name}.toml", "--sampler", "gibbs", "--json", "--out", "o"
    )
    assert (outcome.json["converged"], outcome.json["warnings"]) == (True, [])
    assert ("simulated" in outcome.json["title"]) == ("simulated" in name)
    assert outcome.json["title"].split(":")[0] in Path("o/report.html").read_text(encoding="utf-8")
    for table, row, column, printed in PRINTED.get(name, ()):
        assert outcome.rows(table)[row][column] == pytest.approx(printed, rel=1e-4)


@pytest.mark.parametrize("kind", _KINDS)
def test_what_init_writes_runs(bayesmens, kind):
    assert bayesmens("init", "--model", kind).code == 0
    outcome = bayesmens("run", "model.toml", "--sampler", "gibbs")
    assert outcome.code == 0, outcome.err
    assert "warning" not in outcome.err
    assert "no sign of poor convergence" in outcome.out
