"""Every file in models/, and every file that init writes, runs and converges."""

from pathlib import Path

import pytest

import bayesmens as bm
from bayesmens.registry import FAMILIES

MODELS = Path(__file__).parents[2] / "models"

# By file, figures from its paper: the table, the row, the column and the value as printed.
PRINTED = {
    "black_cherry": [("estimators", "b1", "ZE", 0.00204691), ("estimators", "b1", "GS", 0.0020451)],
    "ratio_survey": [("comparison", "total", "classical_estimate", 52.62)],
    "log_value": [("quality_index", "dib", "classical_estimate", 0.04195)],
    "filbert_undercount": [("comparison", "ratio", "classical_estimate", 1803 / 1561)],
}
# These run by NUTS, as they are written.
AS_WRITTEN = ("black_cherry", "slash_pine_simulated", "stand_diameters_simulated")
# Other tests write the reports of equations and surveys.
NO_REPORT = (
    "cruise_products_simulated",
    "black_cherry",
    "kerala_biomass",
    "ratio_survey",
    "skewed_inventory_simulated",
)


@pytest.mark.parametrize("name", sorted(path.stem for path in MODELS.glob("*.toml")))
def test_a_shipped_model_runs(bayesmens, name):
    options = ["--sampler", "gibbs"] * (name not in AS_WRITTEN)
    options += ["--out", "o"] * (name not in NO_REPORT)
    outcome = bayesmens("run", MODELS / f"{name}.toml", "--json", *options)
    assert outcome.json["sampler"] == ("nuts" if name in AS_WRITTEN else "gibbs")
    assert outcome.json["converged"]
    assert all("too heavy for a mean" in warning for warning in outcome.json["warnings"])
    assert ("simulated" in outcome.json["title"]) == ("simulated" in name)
    if name not in NO_REPORT:
        assert Path("o/report.html").read_text(encoding="utf-8").count("<img") >= 2
    for table, row, column, printed in PRINTED.get(name, ()):
        assert outcome.rows(table)[row][column] == pytest.approx(printed, rel=1e-4)


@pytest.mark.parametrize("kind", FAMILIES)
def test_what_init_writes_runs(bayesmens, kind):
    assert bayesmens("init", "--model", kind).code == 0
    outcome = bayesmens("run", "model.toml", "--sampler", "gibbs")
    assert outcome.code == 0, outcome.err
    assert "warning" not in outcome.err
    assert "no sign of poor convergence" in outcome.out


def test_the_printed_yields_are_those_of_python_and_a_saved_equation_serves(bayesmens):
    felled = bm.datasets.load("slash_pine_simulated_trees").dropna()
    bm.TreeEquation("combined_variable").fit(felled, sampler="exact", seed=1).save("volume.nc")
    text = (MODELS / "slash_pine_simulated.toml").read_text(encoding="utf-8")
    Path("m.toml").write_text(text + '[volume]\nfit = "volume.nc"\n', encoding="utf-8")
    printed = bayesmens("run", "m.toml", "--sampler", "gibbs").out.splitlines()
    tables = (bm.datasets.load(f"slash_pine_simulated_{name}") for name in ("plots", "trees"))
    fit = bm.YieldModel(bm.load("volume.nc")).fit(*tables, sampler="gibbs", seed=1)
    curve = fit.curve({"planted": 1483, "site_index": 18}, [10, 15, 20, 25, 30], seed=1)
    end = next(at for at, line in enumerate(printed) if line.startswith("YieldModel"))
    heading, last = (" ".join(printed[end - back].split()) for back in (7, 2))
    rows = curve.summary().loc[30].loc[["stems", "basal_area", "volume", "mai"]]
    cells = [f"{r.estimate:.1f} ({r.lower:.1f}, {r.upper:.1f})" for r in rows.itertuples()]
    assert heading.startswith("stand age stems (per ha) basal_area (m²/ha) volume (m³/ha) mai")
    assert last == " ".join(["1 30", *cells])
