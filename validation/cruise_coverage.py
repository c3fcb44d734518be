"""Coverage of a cruise's total, over repeated fellings and cruises of a simulated forest."""

from functools import partial

import numpy as np
import pandas as pd

import bayesmens as bm
from bayesmens.inference.run import Run, stream
from validation.simulated_forest import Forest
from validation.study import Study, main

# Plots, felled trees, and the share of trees whose height is measured.
EFFORTS = ((40, 40, 0.2), (120, 15, 0.1))


def trial(forest: Forest, effort: tuple[int, int, float], index: int) -> dict[str, float]:
    plots, felled, height_share = effort
    rng = stream(index, "cruise coverage", plots)
    equation = bm.TreeEquation("schumacher_hall").sample(
        Run("exact", 500, 1, index), forest.fell(rng, felled)
    )
    design = bm.Design(stratum="stratum")
    cruise = bm.Cruise(equation, tract_area="stratum_area", design=design, dbh_classes=100)
    fit = cruise.sample(
        Run("gibbs", 500, 1, index, tune=30), *forest.cruise(rng, plots, height_share)
    )
    truth = forest.trees["volume"].sum()
    limits = {
        "posterior": np.quantile(fit.posterior["volume_total"], [0.025, 0.975]),
        "conventional": fit.classical.summary().loc["volume_total", ["lower", "upper"]],
    }
    result = {}
    for name, (lower, upper) in limits.items():
        result[f"{name} covers, %"] = 100 * (lower <= truth <= upper)
        result[f"{name} ±%"] = 50 * (upper - lower) / truth
    return result | {"equation's share, %": 100 * fit.error_budget().loc["equation", "share"]}


def run(study: Study) -> None:
    forest, count, rows = Forest.grown(stream(0, "forest")), study.repeats(500, 20), {}
    for effort in EFFORTS:
        name = "{} plots, {} felled trees, {:.0%} of heights".format(*effort)
        means = pd.DataFrame(study.map(partial(trial, forest, effort), range(count))).mean()
        rows[name] = {"repeats": count} | means.round(1).to_dict()
        if not study.quick:
            study.check(93 <= means["posterior covers, %"] <= 97, f"{name}: 93–97% are covered")
    study.table(pd.DataFrame.from_dict(rows, orient="index").rename_axis("effort"))


if __name__ == "__main__":
    main(run)
