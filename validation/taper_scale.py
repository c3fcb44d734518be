"""The memory of a very large taper fit, and the time that products add to a large cruise."""

import time

import pandas as pd

import bayesmens as bm
from bayesmens.datasets.stem_sections import simulate_sections
from bayesmens.inference.run import stream
from validation.cruise_memory import peak_megabytes
from validation.simulated_forest import Forest
from validation.study import Study, main

PRODUCTS = [
    bm.Product("sawlog", top=20, lengths=[3.7, 4.9], price={20: 55, 28: 70}),
    bm.Product("pallet", top=13, lengths=2.5, price=38),
    bm.Product("pulpwood", top=7, price=24),
]
MOST_MEGABYTES, MOST_TIMES = 1000, 5


def memory(study: Study) -> None:
    sections = simulate_sections(plots=study.repeats(97, 10), trees_per_plot=20)
    start = time.process_time()
    bm.TaperEquation().fit(sections, sampler="gibbs", seed=1).summary()
    study.say(
        f"A Gibbs fit to {len(sections):,} sections of {sections['tree'].nunique():,} simulated "
        f"stems, with 4,000 draws, took {time.process_time() - start:.0f} s of CPU time. The whole "
        f"process's peak memory was {peak_megabytes():,} MB."
    )
    study.check(peak_megabytes() < MOST_MEGABYTES, "it stays under 1 GB")


def cruise_time(study: Study) -> None:
    rng = stream(0, "taper cruise")
    forest = Forest.grown(rng)
    plots, trees = forest.cruise(rng, study.repeats(1000, 50), height_share=0.2)
    equation = bm.TreeEquation("schumacher_hall").fit(forest.fell(rng, 50), sampler="exact", seed=1)
    taper = bm.TaperEquation().fit(simulate_sections(), sampler="gibbs", seed=1)

    def seconds(volume: object) -> float:
        start = time.process_time()
        model = bm.Cruise(volume, tract_area="stratum_area", design=bm.Design(stratum="stratum"))
        model.fit(plots, trees, sampler="gibbs", seed=1).summary()
        return time.process_time() - start

    # The quicker of two runs leaves out compiling. Each run fills its table of sizes anew.
    plain = min(seconds(equation) for _ in range(2))
    cut = min(seconds(taper.assortments(PRODUCTS)) for _ in range(2))
    study.say(f"A simulated cruise of {len(trees):,} trees, a fifth with heights, by Gibbs:")
    times = pd.Series({"a volume equation": plain, "three priced products": cut})
    table = pd.DataFrame({"CPU seconds": times, "times as long": times / plain})
    study.table(table.round(1).rename_axis("with"))
    if not study.quick:  # in a small cruise, filling the table is most of the time
        study.check(cut <= MOST_TIMES * plain, "products take at most five times as long")


def run(study: Study) -> None:
    memory(study)
    cruise_time(study)


if __name__ == "__main__":
    main(run)
