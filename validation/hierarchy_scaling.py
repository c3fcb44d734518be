"""Time and memory of grouped regressions, with ten times the groups."""

import pandas as pd

from validation.scaling import MOST_GROWTH
from validation.study import Study, main
from validation.timed import timed

PLOTS = 48


def run(study: Study) -> None:
    rows = {}
    for structure in ("nested", "crossed", "nested, Student-t"):
        for sampler in ("nuts", "gibbs"):
            small, large = (
                timed("-m", "validation.timed.hierarchy", structure, sampler, plots)
                for plots in (PLOTS, 10 * PLOTS)
            )
            growth = large.result["seconds"] / small.result["seconds"]
            rows[structure, sampler] = {
                f"seconds, {PLOTS} plots": round(small.result["seconds"], 1),
                "at 10×": round(large.result["seconds"], 1),
                "MB": round(small.megabytes),
                "MB at 10×": round(large.megabytes),
            }
            # NUTS then moves every effect, and its steps grow as the fourth root of their number.
            extra = 10**0.25 if sampler == "nuts" and "Student-t" in structure else 1
            study.check(growth < MOST_GROWTH * extra, f"{structure}, {sampler}: a step is linear")
            study.check(large.megabytes < 1000, f"{structure}, {sampler}: it fits in 1 GB")
    study.table(pd.DataFrame.from_dict(rows, orient="index").rename_axis(["groups", "sampler"]))


if __name__ == "__main__":
    main(run)
