"""Plots simulated from the growth model's own laws, by small steps and with none of its code."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

TYPICAL = {"age": 5.0, "dominant_height": 22.0, "stems": 1200.0, "basal_area": 20.0}
HEIGHT_GUIDE = (-3.0, np.log(22.0) + 3.0 / np.sqrt(5.0))
_SIZE = {"rate": 0.8, "age_power": -0.4, "sigma": 0.05, "plot_sd": 0.06, "visit_sd": 0.015, "df": 8}
TRUTH = {
    "dominant_height": {"intercept": 3.7, "inverse_sqrt_age": 0.2, **_SIZE},
    "stems": {"intercept": 0.5, "ln_stems": 1, "site": 1, "age_power": 1, "jump": 0.06, "df": 6},
    "basal_area": {
        "intercept": 3.4,
        "ln_dominant_height": 0.4,
        "ln_stems": 0.5,
        "inverse_sqrt_age": 0.3,
        **_SIZE,
    },
}
_STEPS = 200  # between two visits
_LEAST_LOSS = 0.002


def simulate_plots(
    truth: Mapping[str, Mapping[str, float]],
    rng: np.random.Generator,
    plots: int,
    visits: int = 4,
    plots_in_a_stand: int = 3,
) -> pd.DataFrame:
    """A table of visits. An equation with a ``stand_sd`` has effects of stands."""
    stand = np.arange(plots) // plots_in_a_stand
    ages = rng.uniform(1, 2.5, plots) + np.cumsum(rng.uniform(0.8, 2, (visits, plots)), axis=0)
    times, site = np.log(ages / TYPICAL["age"]), rng.normal(0, 0.12, plots)
    offsets = {
        name: rng.normal(0, own.get("stand_sd", 0), plots)[stand] for name, own in truth.items()
    }
    first = np.polyval(HEIGHT_GUIDE, ages[0] ** -0.5) + site - np.log(TYPICAL["dominant_height"])
    logs = {"dominant_height": _size("dominant_height", truth, first, times, offsets, rng)}
    if "stems" in truth:
        first = rng.normal(0, 0.2, plots)
        logs["stems"] = _stems(truth["stems"], first, site, times, offsets["stems"], rng)
    if "basal_area" in truth:
        concurrent = sum(truth["basal_area"][f"ln_{name}"] * logs[name] for name in logs)
        first = 0.4 * times[0] + rng.normal(0, 0.1, plots)
        logs["basal_area"] = concurrent + _size("basal_area", truth, first, times, offsets, rng)
    columns = {name: TYPICAL[name] * np.exp(values.T.ravel()) for name, values in logs.items()}
    plot = np.repeat(np.arange(plots), visits)
    return pd.DataFrame({"stand": stand[plot], "plot": plot, "age": ages.T.ravel(), **columns})


def _size(
    name: str,
    truth: Mapping,
    first: np.ndarray,
    times: np.ndarray,
    offsets: Mapping,
    rng: np.random.Generator,
) -> np.ndarray:
    """Euler's scheme for the Ornstein–Uhlenbeck process, and each visit's error."""
    own, plots = truth[name], len(first)
    scale = np.sqrt(own["df"] / rng.chisquare(own["df"], plots))
    effect = offsets[name] + scale * rng.normal(0, own["plot_sd"], plots)
    errors = scale * rng.normal(0, own["visit_sd"] * np.exp(own["age_power"] * times))
    levels = [first - errors[0]]
    for start, end in pairwise(times):
        level, step = levels[-1], (end - start) / _STEPS
        for time in start + step * (np.arange(_STEPS)[:, None] + 0.5):
            spread = np.exp(own["age_power"] * time)
            drift = own["intercept"] - np.log(TYPICAL[name]) + effect * spread
            drift += own["inverse_sqrt_age"] * np.expm1(-time / 2)
            noise = scale * own["sigma"] * spread * np.sqrt(step) * rng.standard_normal(plots)
            fading = own["rate"] * step / 2
            level = (level * (1 - fading) + drift * step + noise) / (1 + fading)
        levels.append(level)
    return np.array(levels) + errors


def _stems(
    own: Mapping[str, float],
    first: np.ndarray,
    site: np.ndarray,
    times: np.ndarray,
    offsets: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The room of a tree, 1 at the first visit, grows by a gamma process."""
    jump = own["jump"] * own["df"] / rng.gamma(own["df"], size=len(first))
    rate = np.exp(own["intercept"] + own["ln_stems"] * first + own["site"] * site + offsets)
    rooms = [np.ones(len(first))]
    for start, end in pairwise(times):
        grid = np.linspace(start, end, _STEPS)
        gained = jump * rng.gamma(
            rate * np.trapezoid(np.exp(own["age_power"] * grid), grid, axis=0)
        )
        rooms.append(rooms[-1] + np.where(gained < _LEAST_LOSS * rooms[-1], 0, gained))
    return first - np.log(rooms)
