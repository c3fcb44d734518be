"""The papers' printed results, from the command line."""

from pathlib import Path

import pytest

import bayesmens as bm

PRICES = {"fas": 125, "select": 100, "common_1": 80, "common_2": 50, "common_3": 30}
PAIRS = [f"{grade}={price}" for grade, price in PRICES.items()]
FILBERTS = """
[model]
type = "NestedSurvey"
response = "revised_clusters"
levels = ["block"]
[data]
observations = { dataset = "filbert_trees" }
[sampling]
sampler = "gibbs"
seed = 1
"""


@pytest.fixture
def logs(bayesmens):
    model = bm.GradeYield(list(PRICES), ["dib"])
    model.fit(bm.datasets.load("log_grades"), sampler="exact", seed=1).save("logs.nc")
    return "logs.nc"


def test_a_saved_fit_is_repriced(bayesmens, logs):
    outcome = bayesmens("value", logs, *PAIRS, "--base", "common_1", "--json", "--out", "out")
    assert outcome.rows("value")["dib"]["classical_estimate"] == pytest.approx(3.356092)
    assert outcome.rows("quality_index")["dib"]["classical_estimate"] == pytest.approx(0.04195114)
    sums = outcome.json["sums_of_squares"][1]
    assert [sums["total"], sums["regression"], sums["residual"]] == pytest.approx(
        [6.078624, 6.063680, 0.014944], abs=5e-7
    )
    own = [row["quality_index"] for row in outcome.json["logs"]]
    assert sum(index**2 for index in own) == pytest.approx(6.078624)
    assert Path("out/logs.csv").is_file()


def test_a_table_gives_a_result_for_each_price_list(bayesmens, logs):
    lines = [["year", *PRICES], [2024, *PRICES.values()], [2025, *(2 * p for p in PRICES.values())]]
    Path("prices.csv").write_text("\n".join(",".join(map(str, line)) for line in lines))
    first = bayesmens("value", logs, "prices.csv", "--json").json["logs"][0]
    assert first["value[2025]"] == pytest.approx(2 * first["value[2024]"])
    assert "Sums of squares" in bayesmens("value", logs, "prices.csv").out


@pytest.mark.parametrize(
    ("prices", "message"),
    [(PAIRS[1:], "fas"), (["fas=dear", *PAIRS[1:]], "GRADE=PRICE"), ([*PAIRS, "fas=1"], "two")],
)
def test_bad_prices_are_refused(bayesmens, logs, prices, message):
    assert message in bayesmens("value", logs, *prices).refusal()


def test_a_model_file_has_the_pooling_tests_and_the_combination(bayesmens):
    bm.datasets.load("filbert_block_sums").query("covariate == 'trunk_csa'").to_csv("sums.csv")
    sections = """
[pooling]
sums = "sums.csv"
overall = [16631.222, 161407.42, 22792174]
[combine]
estimates = [1195, 1299]
covariance = [[868311, 858652], [858652, 1022379]]
"""
    Path("m.toml").write_text(FILBERTS + sections)
    printed = bayesmens("run", "m.toml", "--json").json
    assert [round(row["f"], 2) for row in printed["pooling"][:2]] == [1.52, 8.72]
    assert round(printed["combination"][0]["classical_estimate"], 1) == 1200.8
    assert [round(row["weight"], 3) for row in printed["weights"]] == [0.944, 0.056]


def test_an_earlier_estimate_is_combined_with_the_fits_own(bayesmens):
    # The mean's variance is the mean square between blocks over the 18 trees.
    variance = 17_829_393 / 5 / 18
    section = f"[combine]\nestimates = 1000\ncovariance = {3 * variance}\nwith_fit = true"
    Path("m.toml").write_text(FILBERTS + section)
    weights = bayesmens("run", "m.toml", "--json").json["weights"]
    assert [row["weight"] for row in weights] == pytest.approx([0.25, 0.75], rel=1e-5)
