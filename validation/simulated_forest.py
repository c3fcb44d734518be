"""A simulated forest in which every tree is known, to fell and cruise again and again.

Its heights follow a Chapman–Richards curve, which is not the curve that a cruise fits.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

PLOT_AREA = 0.04  # ha


@dataclass(frozen=True)
class Forest:
    """Every plot of the tract, and every tree; the trees are in order of plot."""

    plots: pd.DataFrame
    trees: pd.DataFrame

    @classmethod
    def grown(cls, rng: np.random.Generator, count: int = 3000) -> "Forest":
        """Two strata and two species, with gaps, and with plots that differ in site."""
        is_old = np.arange(count) >= 0.6 * count
        plots = pd.DataFrame(
            {
                "plot": np.arange(count) + 1,
                "stratum": np.where(is_old, "old", "young"),
                "stratum_area": np.where(is_old, is_old.sum(), (~is_old).sum()) * PLOT_AREA,
                "area": PLOT_AREA,
            }
        )
        stems = rng.poisson(np.where(is_old, 16, 24)) * (rng.random(count) > 0.02)
        plot = np.repeat(np.arange(count), stems)
        typical = np.where(is_old, 21, 12) * rng.lognormal(0, 0.07, count)
        dbh = 7 + typical[plot] * rng.weibull(3, len(plot))
        is_pine = rng.random(len(plot)) < 0.7
        site = rng.normal(0, 0.08, count)[plot]
        curve = 1.3 + np.where(is_pine, 29, 26) * (1 - np.exp(-0.055 * dbh)) ** 1.3
        height = curve * np.exp(site + rng.normal(0, 0.08, len(plot)))
        volume = 5e-5 * dbh**1.9 * height**1.02 * rng.lognormal(0, 0.12, len(plot))
        species = np.where(is_pine, "pine", "birch")
        columns = {"species": species, "dbh": dbh, "height": height, "volume": volume}
        return cls(plots, pd.DataFrame({"plot": plot + 1} | columns))

    @property
    def area(self) -> float:
        return len(self.plots) * PLOT_AREA

    def fell(self, rng: np.random.Generator, count: int) -> pd.DataFrame:
        """Trees drawn at random from the tract."""
        return self.trees.iloc[rng.choice(len(self.trees), count, replace=False)]

    def cruise(
        self, rng: np.random.Generator, count: int, height_share: float
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Plots drawn in proportion within strata; and their trees, some with heights."""
        plots = self.plots.groupby("stratum").sample(frac=count / len(self.plots), random_state=rng)
        trees = self.trees[self.trees["plot"].isin(plots["plot"])].drop(columns="volume")
        height = trees["height"].where(rng.random(len(trees)) < height_share)
        return plots.sort_index(), trees.assign(height=height)
