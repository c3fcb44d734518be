"""Time and memory of each model, at its usual size and at ten times that."""

import pandas as pd

from validation.study import Study, main
from validation.timed import timed
from validation.timed.workloads import ESTATE_DRAWS, WORKLOADS

# Ten times the work, with room for a machine's timing noise.
MOST_GROWTH = 13
MOST_MEGABYTES = {
    "TreeEquation": 1000,
    "YieldModel, total": 2000,
    "YieldModel, summary": 2000,
    "SmallAreas": 2000,
}


def run(study: Study) -> None:
    rows = {}
    for name, (unit, usual, _) in WORKLOADS.items():
        small, large = (
            timed("-m", "validation.timed.workloads", name, n) for n in (usual, 10 * usual)
        )
        rows[name] = {
            "size": f"{usual:,} {unit.removesuffix('s' * (usual == 1))}",
            "seconds": round(small.result["seconds"], 1),
            "at 10×": round(large.result["seconds"], 1),
            "MB": round(small.megabytes),
            "MB at 10×": round(large.megabytes),
        }
        growth = max(
            large.result["seconds"] / small.result["seconds"], large.megabytes / small.megabytes
        )
        study.check(growth < MOST_GROWTH, f"{name} grows at most linearly")
        if name in MOST_MEGABYTES:
            study.check(large.megabytes < MOST_MEGABYTES[name], f"{name} fits in its memory")
    study.say(
        f"Fits are by NUTS with 4 × 1,000 draws. Totals and summaries have {ESTATE_DRAWS} draws."
    )
    study.table(pd.DataFrame.from_dict(rows, orient="index").rename_axis("work"))


if __name__ == "__main__":
    main(run)
