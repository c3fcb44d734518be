"""A plot's own departures in D93, Dmin, tree heights and volume, and how long they last.

A departure that was measured at one age is correlated with that at another by (younger / older)
to the power ``fading``, which is estimated from the fitted plots' successive visits.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesmens.stands.chain import Chain
from bayesmens.stands.data import Plots
from bayesmens.stands.description import response_of
from bayesmens.stands.growth.chance import namespace
from bayesmens.stands.growth.data import Visits
from bayesmens.stands.growth.requests import Plot
from bayesmens.stands.terms import Variables
from bayesmens.tables.table import Array

_USUAL_FADING = 1.0  # Clutter's, where the plots cannot tell
_FADINGS = np.geomspace(0.02, 50, 80)


class Anchor(NamedTuple):
    """A departure with axes (visit, sample), where it ``is_known``, and its error's SD."""

    is_known: Array
    mean: Array
    sd: Any = None


def measured_departures(chain: Chain, state: Variables, trees: Variables) -> dict[str, Anchor]:
    """For a ``state`` whose arrays have the visit as their first axis."""
    found = {
        name: Anchor(np.isfinite(state[response_of(name)][:, 0]), values)
        for name, values in chain.residuals(state).items()
    }
    if "height" in chain.equations and len(trees.get("visit", ())):
        visits = np.arange(len(state["age"]))
        is_known = np.isin(visits, trees["visit"][np.isfinite(trees["height"])])
        found["height"] = Anchor(is_known, *chain.height_effect(state, trees))
    return found


def fitted_fading(chain: Chain, plots: Plots, visits: Visits) -> dict[str, float]:
    """For each departure, the most probable ``fading``, under a weak log-normal prior."""
    state = {name: values[:, None] for name, values in plots.stand.items()}
    pairs = visits.pairs(["age"])
    ratios = visits.values["age"][pairs.before] / visits.values["age"][pairs.after]
    fading = {}
    for name, anchor in measured_departures(chain, state, plots.trees).items():
        departures = np.where(anchor.is_known, anchor.mean[:, 0], np.nan)[visits.rows]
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
    for name, (is_known, mean, sd) in measured_departures(chain, state, plot.trees).items():
        known = np.flatnonzero(is_known)
        if not len(known):
            continue
        power = fading.get(name, _USUAL_FADING)
        weights, unexplained = _bridge(visit_ages[known], ages, power)
        spread = chain.plot_sd if name == "height" else chain.equations[name].sigma
        doubt = weights**2 @ sd[known] ** 2 if name == "height" else 0
        share = np.sqrt(unexplained[:, None] + doubt / (spread**2 + 1e-200))
        result[name] = weights @ mean[known] + share * drawn.get(name, 0.0)
    return result


def stacked(states: Sequence[Variables]) -> dict[str, Array]:
    """States as arrays with axes (state, sample). A variable that one lacks is NaN there."""
    names = dict.fromkeys(name for state in states for name in state)
    columns = {name: [state.get(name, np.nan) for state in states] for name in names}
    return {name: _stack(column) for name, column in columns.items()}


def _stack(values: Sequence[Any]) -> Array:
    xp = namespace(*values)
    return xp.stack(xp.broadcast_arrays(*map(xp.atleast_1d, values)))


def _bridge(measured: Array, ages: Array, fading: float) -> tuple[Array, Array]:
    """Each age's weights on the measured ones, and the share of the variance that they leave."""

    def correlation(first: Array, second: Array) -> Array:
        return np.exp(-fading * np.abs(np.log(first[:, None] / second)))

    between = correlation(ages, measured)
    weights = np.linalg.solve(correlation(measured, measured), between.T).T
    unexplained = 1 - np.sum(weights * between, axis=1)
    return weights, np.where(np.isin(ages, measured), 0, np.maximum(unexplained, 0))
