"""The whole process's peak memory in a very large simulated cruise."""

import resource
import sys

import pandas as pd

import bayesmens as bm
from bayesmens.inference.run import stream
from validation.simulated_forest import Forest
from validation.study import Study, main


def peak_megabytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6)


def run(study: Study) -> None:
    rng, rows = stream(0, "cruise memory"), {}
    forest = Forest.grown(rng, 20_000)
    equation = bm.TreeEquation("schumacher_hall").fit(forest.fell(rng, 50), sampler="exact", seed=1)
    cruise = bm.Cruise(equation, tract_area="stratum_area", design=bm.Design(stratum="stratum"))
    for count in (100,) if study.quick else (1000, 10_000):
        plots, trees = forest.cruise(rng, count, height_share=0.2)
        cruise.fit(plots, trees, sampler="gibbs" if study.quick else "nuts", seed=1).summary()
        rows[len(trees)] = {"plots": count, "draws": 4000, "peak memory, MB": peak_megabytes()}
    study.table(pd.DataFrame.from_dict(rows, orient="index").rename_axis("trees"))
    study.check(peak_megabytes() < 2000, f"{max(rows):,} trees × 4,000 draws stay under 2 GB")


if __name__ == "__main__":
    main(run)
