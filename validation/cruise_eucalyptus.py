"""A real eucalyptus cruise, from stem sections to the tract's total."""

import pandas as pd

import bayesmens as bm
from validation.study import Study, main

SIZES = {"dbh": "DBH", "height": "TH"}


def run(study: Study) -> None:
    sections, spots = study.data("eucalyptus_sections"), study.data("eucalyptus_cruise")
    names = SIZES | {"tree": "TREE", "section_height": "hi", "diameter": "di_wb"}
    felled = bm.equations.section_volumes(sections, columns=names)
    sampler = "gibbs" if study.quick else "nuts"
    equation = bm.TreeEquation("schumacher_hall").fit(felled, sampler=sampler, seed=1)

    plots = spots.drop_duplicates("PLOT").assign(area=lambda table: table["PLOT_AREA"] / 10_000)
    trees = spots[spots["OBS"] != "F"]  # F is a planting spot whose tree is dead or missing
    design = bm.Design(stratum="STRATA")
    cruise = bm.Cruise(equation, tract_area="STRATA_AREA", design=design, columns=SIZES)
    fit = cruise.fit(plots, trees, sampler=sampler, seed=1)

    study.say(
        f"{len(felled)} felled stems; {len(plots)} plots with {len(trees)} trees, of which "
        f"{trees['TH'].count()} have heights. Volumes are in m³ over bark, and areas in ha."
    )
    rows = ["stems_per_area", "basal_area_per_area", "volume_per_area", "volume_total"]
    both = fit.compare().loc[rows]
    columns = {
        f"{name} {column}": both[side, column]
        for side, name in (("bayesian", "posterior"), ("classical", "conventional"))
        for column in ("estimate", "lower", "upper")
    }
    study.table(pd.DataFrame(columns))
    study.table(fit.error_budget().drop(columns="variance"))
    ours, usual = (both.loc["volume_total", side] for side in ("bayesian", "classical"))
    close = abs(ours["estimate"] - usual["estimate"]) < 0.2 * usual["sd"]
    study.check(close, "the posterior total is the conventional one, within a fifth of its error")
    study.check(ours["sd"] > usual["sd"], "counting every error widens the interval")
    study.check(not fit.problems(), "the sampler converges")


if __name__ == "__main__":
    main(run)
