"""A plot's own departures in D93, Dmin, tree heights and volume, and how long they last.

A departure that was measured at one age is correlated with that at another by (younger / older)
to the power ``fading``, which is estimated from the fitted plots' successive visits.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesmens.stands.chain import Chain
from bayesmens.stands.data import Plots
from bayesmens.stands.growth.data import Visits
from bayesmens.stands.growth.requests import Plot
from bayesmens.stands.terms import Variables
from bayesmens.tables.table import Array

_USUAL_FADING = 1.0  # Clutter's, where the plots cannot tell
_FADINGS = np.geomspace(0.02, 50, 80)
_DRAWS_FOR_FADING = 20


class Anchor(NamedTuple):
    """A departure at each visit, NaN where it was not measured, and the SD of its error."""

    mean: Array
    sd: Any = 0.0


def measured_departures(chain: Chain, state: Variables, trees: Variables) -> dict[str, Anchor]:
    """With axes (visit, sample), for a ``state`` whose arrays have the visit as their first."""
    found = {name: Anchor(values) for name, values in chain.residuals(state).items()}
    if "height" in chain.equations and len(trees.get("visit", ())):
        mean, sd = chain.height_effect(state, trees)
        counts = np.bincount(trees["visit"][np.isfinite(trees["height"])], minlength=len(mean))
        found["height"] = Anchor(np.where(counts[:, None] > 0, mean, np.nan), sd)
    return found


def fitted_fading(chain: Chain, plots: Plots, visits: Visits) -> dict[str, float]:
    """For each departure, the most probable ``fading``, under a weak log-normal prior."""
    some = chain.take(np.linspace(0, chain.samples - 1, _DRAWS_FOR_FADING).astype(int))
    state = {name: values[:, None] for name, values in plots.stand.items()}
    pairs = visits.pairs(["age"])
    ratios = visits.values["age"][pairs.before] / visits.values["age"][pairs.after]
    fading = {}
    for name, anchor in measured_departures(some, state, plots.trees).items():
        departures = anchor.mean.mean(axis=1)[visits.rows]
        departures /= np.sqrt(np.nanmean(departures**2))
        before, after = departures[pairs.before], departures[pairs.after]
        scores = np.log(_FADINGS / _USUAL_FADING) ** 2
        for k, power in enumerate(_FADINGS):
            kept = ratios**power
            scores[k] += np.nansum(
                (after - kept * before) ** 2 / (1 - kept**2) + np.log1p(-(kept**2))
            )
        fading[name] = float(_FADINGS[np.argmin(scores)])
    return fading


def anchored(
    chain: Chain, fading: Mapping[str, float], plot: Plot, ages: Array, drawn: Variables
) -> dict[str, Array]:
    """The ``drawn`` departures of any plot, made this plot's at these ages: axes (age, sample)."""
    state = stacked([visit.state for visit in plot.visits])
    visit_ages = state["age"][:, 0]
    result = dict(drawn)
    for name, (mean, sd) in measured_departures(chain, state, plot.trees).items():
        known = np.flatnonzero(np.isfinite(mean[:, 0]))
        if not len(known):
            continue
        power = fading.get(name, _USUAL_FADING)
        weights, unexplained = _bridge(visit_ages[known], ages, power)
        spread = chain.plot_sd if name == "height" else chain.equations[name].sigma
        doubt = weights**2 @ np.broadcast_to(sd, mean.shape)[known] ** 2
        share = np.sqrt(unexplained[:, None] + doubt / np.maximum(spread, 1e-100) ** 2)
        result[name] = weights @ mean[known] + share * drawn.get(name, 0.0)
    return result


def stacked(states: Sequence[Variables]) -> dict[str, Array]:
    """States as arrays with axes (state, sample). A variable that one lacks is NaN there."""
    names = dict.fromkeys(name for state in states for name in state)
    return {
        name: np.vstack(np.broadcast_arrays(*(state.get(name, np.nan) for state in states)))
        for name in names
    }


def _bridge(measured: Array, ages: Array, fading: float) -> tuple[Array, Array]:
    """Each age's weights on the measured ones, and the share of the variance that they leave."""

    def correlation(first: Array, second: Array) -> Array:
        return np.exp(-fading * np.abs(np.log(first[:, None] / second)))

    between = correlation(ages, measured)
    weights = np.linalg.solve(correlation(measured, measured), between.T).T
    unexplained = 1 - np.sum(weights * between, axis=1)
    return weights, np.where(np.isin(ages, measured), 0, np.maximum(unexplained, 0))
