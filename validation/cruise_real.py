"""Two real tree lists, each worked up from a model file as it stands: eucalyptus, Rhode Island."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.cli.model_file import read_study
from validation.study import Study, main

EUCALYPTUS = """
[model]
type = "Cruise"
tract_area = "STRATA_AREA"
units = { plot_area = "m2" }
exclude = { OBS = ["F"] }
design = { stratum = "STRATA" }

[columns]
area = "PLOT_AREA"
height = "TH"

[data]
trees = "eucalyptus_cruise.csv"

[volume]
model = { type = "TreeEquation", form = "schumacher_hall" }
columns = { height = "TH", section_height = "hi", diameter = "di_wb" }
data = { trees = { sections = "eucalyptus_sections.csv" } }
"""
RHODE_ISLAND = """
[model]
type = "Cruise"
units = "imperial"
tract_area = "acres"
forest_share = "forest"
plot_key = "PLT_CN"
design = { stratum = "stratum" }

[columns]
dbh = "DIA"

[data]
plots = "rhode_island_plots.csv"
trees = "rhode_island_trees.csv"
"""
# By R's survey package, from the plots' own totals.
PUBLISHED = {
    "stems_per_forest_area": (426.71193, 28.833994),
    "basal_area_per_forest_area": (122.11778, 3.897785),
}
UNADJUSTED = (6.018046, 74.965282)  # trees per acre on four whole subplots, and on four microplots


def fitted(study: Study, text: str, *names: str) -> bm.cruise.CruiseFit:
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            Path(folder, f"{name}.csv").write_bytes(study.path(name).read_bytes())
        Path(folder, "model.toml").write_text(text, encoding="utf-8")
        read = read_study(Path(folder, "model.toml"), {"sampler": "gibbs", "seed": 1})
        return read.recipe.fit(read.run)


def side_by_side(fit: bm.Fit, rows: list[str]) -> pd.DataFrame:
    both = fit.compare().loc[rows]
    return pd.DataFrame(
        {
            f"{name} {column}": both[side, column]
            for side, name in (("bayesian", "posterior"), ("classical", "conventional"))
            for column in ("estimate", "lower", "upper")
        }
    )


def eucalyptus(study: Study) -> None:
    fit = fitted(study, EUCALYPTUS, "eucalyptus_cruise", "eucalyptus_sections")
    study.say(f"Eucalyptus, in m³ over bark and ha, from this file:\n\n```toml{EUCALYPTUS}```")
    rows = ["stems_per_area", "basal_area_per_area", "volume_per_area", "volume_total"]
    study.table(side_by_side(fit, rows))
    study.table(fit.error_budget().drop(columns="variance"))
    ours, usual = (fit.compare().loc["volume_total", side] for side in ("bayesian", "classical"))
    close = abs(ours["estimate"] - usual["estimate"]) < 0.2 * usual["sd"]
    study.check(close, "the posterior total is the conventional one, within a fifth of its error")
    study.check(ours["sd"] > usual["sd"], "counting every error widens the interval")
    study.check(not fit.problems(), "the sampler converges")


def rhode_island(study: Study) -> None:
    fit = fitted(study, RHODE_ISLAND, "rhode_island_plots", "rhode_island_trees")
    study.say(f"Rhode Island, per acre of forest, from this file:\n\n```toml{RHODE_ISLAND}```")
    study.table(side_by_side(fit, list(PUBLISHED)))
    found = fit.classical.summary().loc[list(PUBLISHED), ["estimate", "sd"]]
    agrees = np.allclose(found, list(PUBLISHED.values()), rtol=1e-4)
    study.check(agrees, "the conventional estimates and their errors are those of R's survey")
    plots, trees = (study.data(f"rhode_island_{name}") for name in ("plots", "trees"))
    plain = trees.assign(expansion=np.where(trees["DIA"] >= 5, *UNADJUSTED))
    stems = fit.model.classical(plots, plain).summary().loc["stems_per_forest_area", "estimate"]
    study.say(
        "FIA publishes 427 stems and 122 ft². The file's expansions and shares of forest already "
        "hold FIA's adjustment for plots that could be measured only in part, so no gap is left. "
        f"With the plain expansions of whole plots, {UNADJUSTED[0]:.3f} and {UNADJUSTED[1]:.3f} "
        f"trees per acre, and the same shares, there would be {stems:.1f} stems."
    )


def run(study: Study) -> None:
    eucalyptus(study)
    rhode_island(study)


if __name__ == "__main__":
    main(run)
