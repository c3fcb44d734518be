"""The simulator behind the remeasured plots, which are like those of a fast-growing plantation.

It does not follow `GrowthModel`'s equations: heights follow a Chapman–Richards curve, and single
trees grow and die. The tables say nothing about any real forest.

``python -m bayesmens.datasets.growth FOLDER`` writes the two shipped tables again.
"""

import math
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

_AREA = 0.03  # ha
_PLOTS_IN_A_STAND = 3
_VISITS = 4
_HEIGHTS_MEASURED = 6  # at each visit
_FORM_FACTOR = 0.45


def simulate_growth(stands: int = 12, seed: int = 1963) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulated visits to plots, and their trees, in metric units and years."""
    rng = np.random.default_rng(seed)
    visits: list[dict[str, float]] = []
    trees = []
    for stand in range(1, stands + 1):
        ages = np.round(rng.uniform(1, 2.5) + np.cumsum(rng.uniform(1, 1.8, _VISITS)), 1)
        site = rng.normal(0, 0.1)
        pace = rng.normal(0, 0.15)
        planted = rng.uniform(1000, 1600)
        for _ in range(_PLOTS_IN_A_STAND):
            plot = len(visits) // _VISITS + 1
            for visit, own in _one_plot(ages, site, pace, planted, rng):
                visits.append({"stand": stand, "plot": plot, **visit})
                trees.append(pd.DataFrame({"plot": plot, "age": visit["age"], **own}))
    return pd.DataFrame(visits), pd.concat(trees, ignore_index=True)


def _one_plot(
    ages: np.ndarray, site: float, pace: float, planted: float, rng: np.random.Generator
) -> Iterator[tuple[dict[str, float], dict[str, np.ndarray]]]:
    tallest, rate = 34 * rng.lognormal(site, 0.05), 0.27 * rng.lognormal(pace, 0.1)
    sizes = rng.weibull(6, rng.binomial(round(planted * _AREA), 0.95))
    stockiness, last_age = rng.normal(0, 0.05), ages[0]
    for age in ages:
        span, last_age = age - last_age, age
        dominant = tallest * (1 - math.exp(-rate * age)) ** 1.3
        crowding = len(sizes) / _AREA * dominant**2 / 700_000
        hazard = 0.02 * crowding * span * (sizes / sizes.mean()) ** -2
        sizes = sizes[rng.exponential(size=len(sizes)) > hazard]
        sizes = sizes * rng.lognormal(0, 0.03 * math.sqrt(span), len(sizes))
        stockiness += rng.normal(0, 0.025 * math.sqrt(span))
        stems = len(sizes) / _AREA
        basal_area = 0.0125 * dominant**1.05 * stems**0.6 * math.exp(stockiness - 0.5 / age)
        relative = sizes / np.sqrt(np.mean(sizes**2))
        dbh = np.round(relative * math.sqrt(basal_area / stems * 40_000 / math.pi), 1)
        height = 0.9 * dominant * relative**0.4 * rng.lognormal(rng.normal(0, 0.02), 0.04, len(dbh))
        sections = math.pi * (dbh / 200) ** 2 / _AREA
        visit = {
            "age": age,
            "area": _AREA,
            "dominant_height": round(dominant * rng.lognormal(0, 0.02), 1),
            "stems": round(stems),
            "basal_area": round(sections.sum(), 2),
            "volume": round(_FORM_FACTOR * sections @ height, 1),
        }
        height[rng.permutation(len(dbh))[_HEIGHTS_MEASURED:]] = np.nan
        yield visit, {"dbh": dbh, "height": height.round(1)}


if __name__ == "__main__":
    for name, table in zip(("plots", "trees"), simulate_growth(), strict=True):
        table.to_csv(Path(sys.argv[1]) / f"simulated_growth_{name}.csv", index=False)
