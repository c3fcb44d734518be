"""A fit saved in any released format opens whole.

``python -m tests.test_saved_fits`` adds the current format's files. It never replaces one.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmens as bm
from bayesmens.errors import quiet
from bayesmens.inference.codec import stored_classes
from bayesmens.inference.storage import FORMAT_VERSION
from bayesmens.presentation.family import report_of
from tests.support import short_run

FIXTURES = Path(__file__).parent / "fixtures"
SAVED = sorted(FIXTURES.glob("format_*/*.nc"))
PRICES = {"fas": 125, "select": 100, "common_1": 80, "common_2": 50, "common_3": 30}
STAND = {"age": 20, "dominant_height": 15, "stems": 1000}
# What each kind of fit can do that needs more than its posterior.
USES = {
    "equation": lambda fit: fit.predict(
        {"dbh": 12, "height": 75, "site": 1}, target="median", seed=1
    ),
    "equation_nested": lambda fit: fit.predict(
        {"dbh": 12, "stand": 1, "plot": 0, "soil": "sand"}, target="median", seed=1
    ),
    "equation_two_trees": lambda fit: fit.predict({"dbh": 8.5}, target="median", seed=1),
    "equation_given": lambda fit: fit.predict({"dbh": 30}, target="median", seed=1),
    "yield": lambda fit: fit.predict(STAND, target="median", seed=1),
    "yield_grouped": lambda fit: fit.predict(
        STAND | {"stand": 1, "soil": "sand"}, target="median", seed=1
    ),
    "yield_products": lambda fit: fit.predict(STAND, target="median", seed=1),
    "bmom": lambda fit: fit.classical.predict(STAND),
    "survey_visits": lambda fit: fit.classical.change("canopy", "volume"),
    "growth": lambda fit: fit.predict({"plot": 1, "age": 8}, target="median", seed=1),
    "diameters": lambda fit: fit.class_shares([10, 20]),
    "cruise": lambda fit: fit.by("species"),
    "cruise_clusters": lambda fit: fit.classical.by("owner", "species"),
    "taper": lambda fit: fit.predict(
        {"dbh": 30, "height": 24, "plot": 1, "age": 21},
        [bm.Product("sawlog", top=18, lengths=4)],
        target="median",
        seed=1,
    ),
    "small_areas": lambda fit: fit.totals(),
    "nested": lambda fit: fit.means("block"),
    "grades": lambda fit: fit.value(PRICES),
    "grades_compositional": lambda fit: fit.value(PRICES),
}

pytestmark = pytest.mark.filterwarnings("ignore::bayesmens.HeavyTailWarning")


def answers(name, fit):
    """A number for each thing that the fit says. None depends on a random stream's details."""
    tables = [fit.summary(), fit.classical.summary()]
    if name in USES:
        tables.append(USES[name](fit).summary())
    return pd.concat([flattened(table)["median"] for table in tables])


def flattened(table):
    keys = table.index.map(lambda key: " ".join(map(str, key)) if isinstance(key, tuple) else key)
    return table.set_axis(keys)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_file_gives_the_answers_that_it_gave_then(path):
    expected = pd.read_csv(path.with_suffix(".csv"), index_col=0)["median"]
    found = answers(path.stem, bm.load(path))
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_file_has_the_checks_that_its_report_offers(path):
    report = report_of(bm.load(path))
    assert report.findings()
    if report.fit.data and report.has_checks:
        with quiet(bm.DataWarning):
            assert len(report.replicated(None).observed)


def test_a_fit_by_moments_refuses_to_give_observed_data():
    with pytest.raises(bm.DataError, match="no likelihood"):
        bm.load(FIXTURES / "format_1/bmom.nc").observed_data  # noqa: B018


def test_a_released_survey_has_a_report(tmp_path):
    bm.report.write_report(bm.load(FIXTURES / "format_1/survey.nc"), tmp_path / "report.html")
    assert "The mean of volume per unit" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_released_cruise_gives_arviz_its_trees():
    with pytest.warns(bm.DataWarning, match="PyMC would draw"):
        observed = bm.load(FIXTURES / "format_1/cruise.nc").datatree["observed_data"]
    np.testing.assert_array_equal(
        observed["dbh"], bm.datasets.load("simulated_cruise_trees")["dbh"]
    )


def test_every_stored_class_is_in_some_file_of_the_current_format():
    described = ""
    for path in FIXTURES.glob(f"format_{FORMAT_VERSION}/*.nc"):
        with xr.open_datatree(path) as saved:
            described += str(json.loads(saved.attrs["bayesmens_fit"]))
    ours = {tag for tag, cls in stored_classes().items() if cls.__module__.startswith("bayesmens")}
    assert not {tag for tag in ours - {"regression_fit"} if f"'type': '{tag}'" not in described}


def small_fits():
    load, options = bm.datasets.load, {"sampler": "gibbs", "draws": 20, "chains": 2, "seed": 1}
    plots = load("slash_pine_simulated_plots")[:15]
    trees = load("slash_pine_simulated_trees").query("plot <= 15")
    volume = bm.TreeEquation("schumacher_hall").fit(load("simulated_cruise_felled"), **options)
    priors = {
        "b1": bm.Normal(1, 0.2),
        "b0": bm.StudentT(4, -6, 2),
        "sigma": bm.InverseGamma(2, 0.01),
        "group_sd[b0]": bm.HalfStudentT(3, 0.1),
    }
    form = bm.equations.Form(
        [bm.equations.Term({"dbh": 2, "height": 1}, log=True)], transform="log"
    )
    joint = {
        ("b0", "b1"): bm.MvNormal([-2.3, 2.2], [[0.05, -0.02], [-0.02, 0.01]]),
        "sigma": bm.LogNormal(0.1, 0.2),
    }
    given = bm.TreeEquation("power").from_coefficients(
        {"b0": -8.5, "b1": 2.4}, sigma=0.1, draws=20, chains=2
    )
    taper = bm.TaperEquation().fit(load("simulated_stem_sections").query("plot <= 4"), **options)
    logs = [
        bm.Product("sawlog", top=16, lengths=4, price={16: 55, 22: 70}),
        bm.Product("pulp", top=7, price=24),
    ]
    design = bm.Design(stratum="stratum", population_size="stratum_plots")
    studies = {
        "equation": (
            bm.TreeEquation(
                form, group="site", variance_power="sampled", units="imperial", priors=priors
            ),
            load("black_cherry").assign(site=np.arange(31) % 3),
        ),
        "equation_nested": (
            bm.TreeEquation(
                "power",
                group="stand/plot",
                covariates=["soil"],
                family="student_t",
                units="imperial",
            ),
            load("black_cherry").assign(
                stand=np.arange(31) % 4,
                plot=np.arange(31) // 4 % 2,
                soil=["clay", "sand", "clay"] * 10 + ["sand"],
            ),
        ),
        "equation_two_trees": (
            bm.TreeEquation("power", units="imperial", priors=joint),
            load("black_cherry")[:2],
        ),
        "yield": (bm.YieldModel(volume), plots, trees),
        "yield_grouped": (
            bm.YieldModel(volume, group="stand", covariates={"d93": ["soil"]}, family="student_t"),
            plots.assign(stand=np.arange(15) % 5, soil=["clay", "sand", "clay"] * 5),
            trees,
        ),
        "yield_products": (bm.YieldModel(taper.assortments(logs)), plots, trees),
        "bmom": (bm.YieldModel(method="bmom"), plots, trees),
        "growth": (bm.GrowthModel(group="stand"), load("simulated_growth_plots")[:48]),
        "diameters": (bm.stands.DiameterDistribution(), trees.query("plot == 1")),
        "survey": (bm.Survey("volume", design), load("simulated_inventory")),
        "survey_visits": (
            bm.Survey(["canopy", "volume"], design),
            load("simulated_inventory"),
        ),
        "cruise_clusters": (
            bm.Cruise(design=bm.Design(cluster="cluster"), domain="owner", forest_share="forest"),
            load("simulated_cruise_plots").assign(
                cluster=np.arange(30) // 3, owner=np.arange(30) % 2, forest=0.9
            ),
            load("simulated_cruise_trees"),
        ),
        "cruise": (
            bm.Cruise(volume, tract_area="stratum_area", design=bm.Design(stratum="stratum")),
            load("simulated_cruise_plots"),
            load("simulated_cruise_trees"),
        ),
        "taper": (
            bm.TaperEquation(group="plot", covariates=["age"]),
            load("simulated_stem_sections").query("plot <= 4").eval("age = 20 + tree % 3"),
        ),
        "nested": (bm.NestedSurvey("revised_clusters", ["block"]), load("filbert_trees")),
        "small_areas": (
            bm.SmallAreas("volume", domain="stand", auxiliary="canopy_height"),
            load("simulated_district_plots"),
            load("simulated_district_stands"),
        ),
        "double_sampling_with_effects": (
            bm.nested.DoubleSampling("clusters", covariate="limb_area", block="block"),
            load("simulated_orchard_trees"),
        ),
        "undercount": (
            bm.nested.Undercount("on_tree_clusters", "stripped_clusters"),
            load("filbert_limbs"),
        ),
        "grades": (bm.GradeYield(list(PRICES), ["dib"]), load("log_grades")),
        "grades_compositional": (
            bm.GradeYield(list(PRICES), ["dib"], family="compositional"),
            load("log_grades"),
        ),
    }
    fits = {name: model.fit(*tables, **options) for name, (model, *tables) in studies.items()}
    fits["equation_given"] = given
    return fits | {"survey_change": fits["survey_visits"].change("canopy", "volume")}


if __name__ == "__main__":
    folder = FIXTURES / f"format_{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    with short_run():
        for name, fit in small_fits().items():
            if not (folder / f"{name}.nc").exists():
                fit.save(folder / f"{name}.nc")
                answers(name, fit).rename("median").to_csv(folder / f"{name}.csv")
