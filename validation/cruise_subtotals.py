"""Coverage of a cruise's species and total, over repeated samples of real plots."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.run import Run, stream
from validation.study import Study, main

CLASSES = {"0": 0, "1–2": 2, "3–9": 9, "10 or more": np.inf}
SIDES = {"bayesian": "posterior", "classical": "conventional"}


class Census(NamedTuple):
    """Plots in strata, from each of which ``taken`` are drawn. Each tree carries its ``volume``."""

    plots: pd.DataFrame
    trees: pd.DataFrame
    taken: int


def rhode_island(study: Study) -> Census:
    """The volume of the twenty commonest species, and of the rest as one."""
    listed = study.data("rhode_island_trees").query("DIA >= 5")
    common = listed["SPCD"].isin(listed["SPCD"].value_counts().index[:20])
    trees = pd.DataFrame({"plot": listed["PLT_CN"], "species": listed["SPCD"].where(common, 0)})
    trees["volume"] = listed["expansion"] * listed["VOLCFNET"]
    trees = trees.groupby(["plot", "species"], as_index=False).sum()
    return Census(pd.DataFrame({"plot": trees["plot"].unique(), "stratum": 1}), trees, 30)


def bartlett(study: Study) -> Census:
    """The basal area of four species stands for volume; the strata are bands of elevation."""
    census = study.data("bartlett_census")
    trees = census.melt("plot", ["hemlock", "spruce", "ash", "pine"], "species", "volume")
    bands = pd.qcut(census["elev"].rank(method="first"), 20, labels=False)
    return Census(census[["plot"]].assign(stratum=bands), trees.query("volume > 0"), 2)


def trial(census: Census, index: int) -> pd.DataFrame:
    plots = census.plots.assign(area=1.0)
    plots["size"] = plots.groupby("stratum")["area"].transform("sum")
    plots = plots.groupby("stratum").sample(census.taken, random_state=stream(index, "subtotals"))
    trees = census.trees[census.trees["plot"].isin(plots["plot"])].assign(dbh=30.0)
    cruise = bm.Cruise(tract_area="size", design=bm.Design(stratum="stratum"))
    results = cruise.sample(Run("exact", 500, 1, index), plots, trees)
    truth = census.trees.groupby("species")["volume"].sum()
    limits = {"bayesian": results.by("species").summary(), "classical": results.classical.summary()}
    whole = {"bayesian": results.by().summary(), "classical": limits["classical"]}
    rows = [f"volume_total[{species}]" for species in truth.index]
    counts = trees["species"].value_counts().reindex(truth.index, fill_value=0)
    groups = pd.cut(counts, [-1, *CLASSES.values()], labels=list(CLASSES)).astype(str)
    found = {"group": [*groups, "total"]}
    true = np.append(truth, truth.sum())
    for side, name in SIDES.items():
        own = pd.concat(
            [limits[side].reindex(rows, fill_value=0), whole[side].loc[["volume_total"]]]
        )
        found[f"{name} covers"] = ((own["lower"] <= true) & (true <= own["upper"])).to_numpy()
        found[f"{name}: truth above"] = (true > own["upper"]).to_numpy()
        found[f"{name}: lower limit under 0"] = (own["lower"] < 0).to_numpy()
    return pd.DataFrame(found)


def run(study: Study) -> None:
    count = study.repeats(200, 10)
    for name, census in (
        ("Rhode Island, 30 plots at random", rhode_island(study)),
        ("Bartlett, 2 plots in each of 20 strata", bartlett(study)),
    ):
        groups = pd.concat(study.map(partial(trial, census), range(count))).groupby("group")
        table = (100 * groups.mean()).round(1)
        table.insert(0, "intervals", groups.size())
        table = table.reindex([*CLASSES, "total"]).dropna().astype({"intervals": int})
        study.say(f"{name}, out of {len(census.plots)}; {count} samples:")
        study.table(table.rename_axis("plots with the species"))
        study.check(not table["posterior: lower limit under 0"].any(), "no limit is below zero")
        ours, usual = table.loc["total", ["posterior covers", "conventional covers"]]
        margin = 200 * np.sqrt(0.95 * 0.05 / count)
        if census.taken > 2:
            study.check(ours >= usual - margin, "the total is covered as well as conventionally")
        elif ours < usual - margin:
            study.say(
                f"The posterior's total falls short here: it covers {ours:g}% against {usual:g}%. "
                "For patchy plots in small strata, a fit warns and points to the wider interval."
            )


if __name__ == "__main__":
    main(run)
