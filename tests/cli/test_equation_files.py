"""Model files that start from simulated billets, sections or discs, or from no felled trees."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

DBH = np.array([12.0, 18, 23, 27, 31, 36, 40, 45])
TREES = pd.DataFrame({"parcela": [1] * 4 + [2] * 4, "tree": [1, 2, 3, 4] * 2, "DAP": DBH})
TREES["dose"] = [0.5, 1.5, 0.2, 1.1, 0.7, 0.1, 1.9, 1.2]
WIDTH = DBH * [0.8, 0.83, 0.78, 0.81, 0.79, 0.82, 0.8, 0.77]
VOLUME = np.pi * (WIDTH / 200) ** 2 * 10
HEAD = """
[sampling]
sampler = "exact"
seed = 1
[columns]
dbh = "DAP"
plot = "parcela"
[model]
type = "TreeEquation"
form = "power"
"""
CRUISE = """
[sampling]
sampler = "gibbs"
seed = 1
[model]
type = "Cruise"
[data]
trees = "cruise.csv"
"""


def run(bayesmens, text):
    Path("model.toml").write_text(text, encoding="utf-8")
    return bayesmens("run", "model.toml", "--json")


def test_felled_trees_as_billets_sections_or_discs(bayesmens):
    halves = pd.concat([TREES.assign(middle=np.pi * WIDTH, length=5)] * 2)
    halves.to_csv("billets.csv", index=False, sep=";", decimal=",")
    ends = pd.concat([TREES.assign(diameter=WIDTH, section_height=level) for level in (0, 10)])
    ends.to_csv("sections.csv", index=False)
    TREES.assign(fresh_weight=1000 * VOLUME).to_csv("trees.csv", index=False)
    TREES[["parcela", "tree"]].assign(disc_fresh=2, disc_dry=1).to_csv("discs.csv", index=False)
    design = np.column_stack([np.ones(8), np.log(DBH), TREES["dose"]])
    for response, factor, trees in (
        ("volume", 1, 'billets = "billets.csv", measured = "girth", formula = "huber"'),
        ("volume", 1, 'sections = "sections.csv"'),
        ("biomass", 500, 'discs = "discs.csv", trees = "trees.csv"'),
    ):
        text = f'response = "{response}"\ncovariates = ["dose"]\n[data]\ntrees = {{ {trees} }}'
        rows = run(bayesmens, HEAD + text).rows("comparison")
        found = [rows[row]["classical_estimate"] for row in ("b0", "b1", "dose")]
        assert found == pytest.approx(np.linalg.lstsq(design, np.log(factor * VOLUME))[0])


def test_a_cruise_with_a_published_equation_or_a_form_factor(bayesmens):
    trees = pd.DataFrame({"plot": range(8), "area": 0.1, "dbh": DBH, "height": 8 + DBH / 2})
    trees.to_csv("cruise.csv", index=False)
    published = """coefficients = { b0 = -8.5, b1 = 2.4 }
    model = { type = "TreeEquation", form = "power" }"""
    for equation, volumes in (
        (published, np.exp(-8.5) * DBH**2.4),
        ("form_factor = 0.5", 0.5 * np.pi * (DBH / 200) ** 2 * trees["height"]),
    ):
        rows = run(bayesmens, f"{CRUISE}[volume]\n{equation}").rows("comparison")
        assert rows["volume_per_area"]["classical_estimate"] == pytest.approx(10 * volumes.mean())


def test_the_experiment_cross_validation_and_a_joint_prior(bayesmens):
    text = """
    [sampling]
    sampler = "exact"
    seed = 1
    [model]
    type = "TreeEquation"
    form = "power"
    units = "imperial"
    [priors]
    "b0, b1" = { type = "MvNormal", mean = [-2.3, 2.2], covariance = [[1, -0.3], [-0.3, 0.1]] }
    [data]
    trees = { dataset = "black_cherry" }
    [subsampling]
    splits = 2
    subsamples = 2
    error_percent = 50
    [cross_validation]
    folds = 2
    """
    found = run(bayesmens, text).json
    sizes = sorted({row["size"] for row in found["subsampling"]})
    assert sizes == [8, 15, 20, 23]  # the last is all of the 31 trees that are not held out
    assert {row["trees"] for row in found["trees_needed"]} == {8}
    assert found["cross_validation"][0]["trees"] == 31
