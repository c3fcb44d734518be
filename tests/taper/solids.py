"""Simulated stems that are solids of revolution, whose heights and volumes have closed forms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import bayesmens as bm
from tests.support import short_run

QUICK = {"sampler": "gibbs", "draws": 100, "chains": 2, "tune": 100, "seed": 1}
SHARES = np.linspace(0.12, 0.96, 11)


@dataclass(frozen=True)
class Solid:
    """d = dbh · ((H − h) / (H − 1.3))^power, in cm and m: 1 is a cone, and ½ a paraboloid."""

    power: float
    dbh: float | np.ndarray = 32.0
    height: float | np.ndarray = 24.0

    @property
    def tree(self):
        return {"dbh": self.dbh, "height": self.height}

    def diameter(self, level):
        return self.dbh * ((self.height - level) / (self.height - 1.3)) ** self.power

    def level(self, diameter):
        return self.height - (self.height - 1.3) * (diameter / self.dbh) ** (1 / self.power)

    def volume(self, lower, upper=None):
        def above(level):
            area = np.pi / 4e4 * self.diameter(level) ** 2
            return area * (self.height - level) / (2 * self.power + 1)

        return above(lower) - (0 if upper is None else above(upper))


def sections_of_solids(power, scatter=1e-4, stems=24):
    rng = np.random.default_rng(1)
    dbh = np.linspace(14, 45, stems)[:, None]
    height = 12 + 0.35 * dbh + rng.uniform(-3, 3, dbh.shape)
    level = np.hstack([np.tile([0, 0.3, 0.7, 1.3], (stems, 1)), height * SHARES])
    diameter = Solid(power, dbh, height).diameter(level)
    columns = {
        "tree": np.arange(stems)[:, None],
        "dbh": dbh,
        "height": height,
        "section_height": level,
        "diameter": diameter + dbh * rng.normal(0, scatter, level.shape),
    }
    return pd.DataFrame({n: np.broadcast_to(v, level.shape).ravel() for n, v in columns.items()})


def quick_fit(sections, *form, **options):
    with short_run():
        return bm.TaperEquation(*form, **options).fit(sections, **QUICK)


def estimates(result):
    """By quantity, for a result of one row."""
    return result.summary()["estimate"].droplevel("row")
