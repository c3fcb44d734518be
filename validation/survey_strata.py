"""Small strata: repeated samples of three censuses, with two plots in each stratum."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from validation.census import coverage, fitter, slack
from validation.study import Study, main


def stratified(plots: pd.DataFrame, count: int, rng: np.random.Generator) -> pd.DataFrame:
    return plots.sample(frac=1, random_state=rng).groupby("stratum").head(count)


def run(study: Study) -> None:
    scbi, bartlett = study.data("scbi_census"), study.data("bartlett_census")
    fir = study.data("douglas_fir_census")
    quarters = 2 * (fir["row"] > 20) + (fir["col"] > 20)
    # The stratum of each plot, its response, the plots taken in each, and whether it is patchy.
    cases = {
        "SCBI basal area, 16 × 2": (scbi["block"], scbi["basal_area_2008"], 2, False),
        "Bartlett biomass, 8 × 2": (bartlett["band8"], bartlett["bio02"], 2, False),
        "Douglas-fir volume, 40 × 2": (fir["row"], fir["volume"], 2, False),
        "Bartlett spruce, 8 × 2": (bartlett["band8"], bartlett["spruce"], 2, True),
        "Bartlett ash, 8 × 2": (bartlett["band8"], bartlett["ash"], 2, True),
        "Douglas-fir volume, 4 × 10": (quarters, fir["volume"], 10, False),
    }
    survey, tables = bm.Survey("y", bm.Design(stratum="stratum", population_size="size")), {}
    for name, (strata, y, taken, is_patchy) in cases.items():
        plots = pd.DataFrame(
            {"stratum": strata, "y": y, "size": y.groupby(strata).transform("size")}
        )
        repeated = partial(coverage, study, draw=partial(stratified, plots, taken), truth=y.mean())
        table = tables[name] = repeated({"": fitter(survey)}, count=study.repeats(200, 20))
        classical, posterior = table.loc["classical"], table.loc["posterior"]
        margin = slack(table) if study.quick else 0
        if is_patchy:
            is_near = posterior["95%"] >= classical["95%"] - 4 - margin
            study.check(
                is_near or posterior["warned, %"] >= 90, f"{name}: within 4 points, or warns"
            )
        elif taken == 2:
            study.check(91 - margin <= posterior["95%"] <= 99 + margin, f"{name}: covers 91–99%")
            study.check(posterior["width"] < 1.5, f"{name}: under 1.5 times the classical width")
        if not study.quick and "40" not in name and not is_patchy:
            both = {"": fitter(survey), "gamma ": fitter(replace(survey, family="gamma"))}
            gamma = repeated(both, count=60).loc[["gamma posterior"]]
            tables[name] = pd.concat([table, gamma])
            study.check(abs(gamma["bias, %"].item()) < 10, f"{name}: the gamma is not 10% off")
    study.table(pd.concat(tables, names=["strata × plots", "interval"]))


if __name__ == "__main__":
    main(run)
