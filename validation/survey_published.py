"""Two real inventories, against their published figures."""

import pandas as pd

import bayesmens as bm
from validation.study import Study, main

LIDAR_MEANS = {"mean": 11.39, "stddev": 8.84, "max": 32.68, "q75": 18.03}


def run(study: Study) -> None:
    eucalyptus, grisons = study.data("eucalyptus_strata"), study.data("grisons")
    eucalyptus["plots"] = eucalyptus["STRATA_AREA"] * 10_000 / eucalyptus["PLOT_AREA"]
    stratified = bm.Survey("VWB", bm.Design(stratum="STRATA", population_size="plots"))
    lidar = list(LIDAR_MEANS)
    two_phase = bm.Survey("tvol", bm.Design(auxiliary=lidar, two_phase=True), "regression")
    known = bm.Survey("tvol", bm.Design(auxiliary=lidar, auxiliary_mean=LIDAR_MEANS), "regression")
    cases = {
        "eucalyptus_strata, mean": (stratified, eucalyptus, "mean", "10.6471"),
        "eucalyptus_strata, total": (stratified, eucalyptus, "total", "4791.18"),
        "grisons, two-phase": (two_phase, grisons, "mean", "382.2039"),
        "grisons, known means": (known, grisons.dropna(subset="tvol"), "mean", "376.7426"),
    }
    rows = {}
    for name, (survey, table, row, expected) in cases.items():
        result = survey.fit(table, sampler="exact", seed=1).compare().loc[row]
        found = f"{result['classical', 'estimate']:.{len(expected.split('.')[1])}f}"
        study.check(found == expected, f"{name} is {expected}")
        rows[name] = {
            "expected": expected,
            "classical": found,
            "standard error": f"{result['classical', 'sd']:.5g}",
            "posterior mean": result["bayesian", "estimate"],
            "posterior SD": result["bayesian", "sd"],
        }
    error = rows["eucalyptus_strata, mean"]["standard error"]
    study.check(error == "0.23409", "the eucalyptus mean has the general formula's standard error")
    study.table(pd.DataFrame.from_dict(rows, orient="index").rename_axis("inventory"))


if __name__ == "__main__":
    main(run)
