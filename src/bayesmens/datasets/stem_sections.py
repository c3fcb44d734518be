"""The simulator of ``simulated_stem_sections``.

Its stems are no taper equation of the library's. Each is a solid whose exponent changes with
height, on a swollen butt, so a fit to them has the small misfit that real stems give.
"""

import numpy as np
import pandas as pd

_BREAST_HEIGHT = 1.3
_LOW_SECTIONS = (0.1, 0.3, 0.7, _BREAST_HEIGHT, 2.0)
_SHARES_OF_HEIGHT = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


def simulate_sections(plots: int = 12, trees_per_plot: int = 5, *, seed: int = 0) -> pd.DataFrame:
    """Felled pines in cm and m, each with 13 diameters over and under bark.

    With the default arguments this is the table ``simulated_stem_sections``.
    """
    rng = np.random.default_rng(seed)
    count = plots * trees_per_plot
    plot = np.repeat(np.arange(plots), trees_per_plot)

    def varied(between_plots: float, between_trees: float) -> np.ndarray:
        logs = rng.normal(0, between_plots, plots)[plot] + rng.normal(0, between_trees, count)
        return np.exp(logs)[:, None]

    dbh = np.round(np.clip(25 * varied(0.3, 0.22), 9, 60), 1)
    height = np.round((_BREAST_HEIGHT + 33 * np.exp(-11 / dbh)) * varied(0.06, 0.05), 1)
    level = np.hstack([np.tile(_LOW_SECTIONS, (count, 1)), height * _SHARES_OF_HEIGHT]).round(1)
    level[:, len(_LOW_SECTIONS)] = np.maximum(level[:, len(_LOW_SECTIONS)], 2.2)
    exponent = 0.56 * (dbh / height) ** 0.15 * varied(0.07, 0.1)
    crown, swell = 0.25 * varied(0.1, 0.3), 0.26 * varied(0.12, 0.22)

    def outline(at: np.ndarray | float) -> np.ndarray:
        z = at / height
        return (1 - z) ** (exponent + crown * z**2) * (1 + swell * np.exp(-z / 0.045))

    scatter = np.where(level == _BREAST_HEIGHT, 0, rng.normal(0, 0.011, level.shape))
    diameter = dbh * (outline(level) / outline(_BREAST_HEIGHT) + scatter)
    bark = varied(0.1, 0.15) * (0.04 + 0.09 * np.exp(-4 * level / height))
    columns = {
        "plot": plot[:, None] + 1,
        "tree": np.arange(count)[:, None] + 1,
        "dbh": dbh,
        "height": height,
        "section_height": level,
        "diameter": diameter.round(1),
        "diameter_inside_bark": (diameter * (1 - bark)).round(1),
    }
    return pd.DataFrame({n: np.broadcast_to(v, level.shape).ravel() for n, v in columns.items()})
