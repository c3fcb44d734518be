"""Peak memory in a very large simulated cruise, and the time that products add to one."""

import resource
import sys
import time
from dataclasses import replace

import pandas as pd

import bayesmens as bm
from bayesmens.errors import quiet
from bayesmens.inference.run import stream
from validation.simulated_forest import Forest
from validation.study import Study, main

PRODUCTS = [
    bm.Product("sawlog", top=22, lengths=[4, 5], price={22: 60, 30: 75}),
    bm.Product("pallet", top=14, lengths=[2.5], price=38),
    bm.Product("pulp", top=7, price=24),
]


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
        cruise.fit(plots, trees, sampler="gibbs", seed=1).summary()
        rows[len(trees)] = {"plots": count, "draws": 4000, "peak memory, MB": peak_megabytes()}
    study.table(pd.DataFrame.from_dict(rows, orient="index").rename_axis("trees"))
    study.check(peak_megabytes() < 2000, f"{max(rows):,} trees × 4,000 draws stay under 2 GB")

    sections = bm.datasets.load("simulated_stem_sections")
    cut = bm.TaperEquation().fit(sections, sampler="gibbs", seed=1).assortments(PRODUCTS)
    tables, seconds = forest.cruise(rng, 50 if study.quick else 1000, height_share=0.2), {}
    with quiet():  # the taper's pines are larger than this forest's
        replace(cruise, volume=cut).fit(*forest.cruise(rng, 10, 0.5), sampler="gibbs", draws=10)
        for name, volume in (("a volume equation", equation), ("three products", cut)):
            start = time.process_time()
            replace(cruise, volume=volume).fit(*tables, sampler="gibbs", seed=1)
            seconds[name] = time.process_time() - start
    plain, products = seconds.values()
    study.say(
        f"With {len(tables[1]):,} trees and 4,000 draws, a fit takes {plain:.1f} CPU seconds with "
        f"a volume equation and {products:.1f} with three products and their value: "
        f"{products / plain:.1f} times as long."
    )
    if not study.quick:
        study.check(products < 5 * plain, "three products take at most five times as long")


if __name__ == "__main__":
    main(run)
