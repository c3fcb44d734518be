"""The simulator behind the slash pine tables.

The plots of Green and Strawderman (1996) were never published. These are simulated so that their
two stands come out near the paper's Table 1. They say nothing about real slash pine.

``python -m bayesmens.datasets.slash_pine FOLDER`` writes the two shipped tables again.
"""

import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd

_AREA = 0.06  # ha
_SAMPLE_TREES = 12  # on each plot, with a height and a volume


def simulate_slash_pine(plots: int = 120, seed: int = 1996) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulated plots and trees of unthinned plantations, in metric units."""
    rng = np.random.default_rng(seed)
    pairs = [_one_plot(number, rng) for number in range(1, plots + 1)]
    return pd.DataFrame([plot for plot, _ in pairs]), pd.concat(
        [t for _, t in pairs], ignore_index=True
    )


def _one_plot(number: int, rng: np.random.Generator) -> tuple[dict[str, float], pd.DataFrame]:
    age = int(rng.integers(10, 33))
    planted = int(rng.integers(90, 251)) * 10
    dominant = rng.lognormal(math.log(17), 0.13) * math.exp(-6.2 * (age**-0.5 - 0.2))
    mean_mortality = 0.002995 * age
    mortality = rng.gamma((mean_mortality / 0.02) ** 2, 0.02**2 / mean_mortality)
    count = math.floor(planted ** (1 - mortality) * _AREA)
    log_basal_area = -3.32 + 1.127 * math.log(dominant) + 0.5 * math.log(count / _AREA) - 2 / age
    dq = math.sqrt(rng.lognormal(log_basal_area, 0.08) * _AREA / count * 40_000 / math.pi)
    dbh = rng.weibull(rng.lognormal(math.log(4.4), 0.08), count)
    dbh = np.maximum(np.round(dbh * dq / np.sqrt(np.mean(dbh**2)), 1), 0.5)
    height = 0.93 * dominant * (dbh / dq) ** 0.35 * rng.lognormal(rng.normal(0, 0.03), 0.06, count)
    size = dbh**2 * height.round(1)
    volume = (0.001 + 4.2e-5 * size - 6e-11 * size**2) * rng.normal(1, 0.06, count)
    trees = pd.DataFrame(
        {"plot": number, "dbh": dbh, "height": height.round(1), "volume": volume.round(4)}
    )
    trees.loc[_SAMPLE_TREES:, ["height", "volume"]] = np.nan
    plot = {
        "plot": number,
        "age": age,
        "dominant_height": round(dominant, 1),
        "planted": planted,
        "area": _AREA,
    }
    return plot, trees


if __name__ == "__main__":
    for name, table in zip(("plots", "trees"), simulate_slash_pine(), strict=True):
        table.to_csv(Path(sys.argv[1]) / f"slash_pine_simulated_{name}.csv", index=False)
