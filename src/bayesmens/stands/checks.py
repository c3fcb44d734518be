"""Warnings about a stand prediction, from a cheap trial run before its draws are made."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmens.equations.point import PointEquation
from bayesmens.errors import listing, warn
from bayesmens.stands.simulation import Simulation
from bayesmens.stands.sources import held_still
from bayesmens.stands.volume import median_height
from bayesmens.tables.ranges import is_outside
from bayesmens.tables.units import conversion
from bayesmens.taper.yields import Yields

_TRIAL_DRAWS = 200
_TRIAL_STANDS = 500
_NOTABLE_SHARE = 0.1
_HAZARDS = -np.log1p(-np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.93, 0.99]))[:, None, None]


def warn_of_volume_equation(
    simulation: Simulation, fitted: PointEquation | None, rows: pd.Index
) -> None:
    """Warn where the equation is not positive and rising, or is stretched, over a stand's trees."""
    typical = held_still(simulation.chain.take(np.arange(1)), simulation.chain)
    if "stand_volume" in typical.equations:
        return
    if typical.volume is None or not typical.has_volume:
        if typical.volume is not None:
            warn("There is no volume: its equation needs a tree list with some heights.")
        elif "height" in typical.equations:
            warn("There is no volume. Give YieldModel a fitted volume=, or trees with volumes.")
        return
    simulation = replace(simulation, chain=typical, effects=simulation.effects.held_still())
    stand = simulation.stand(slice(None), {})
    if isinstance(typical.volume, Yields):
        taper = typical.volume
        dq = stand["dq"][:, 0] * conversion("dbh", taper.units, taper.model.units)
        _warn_if_stretched(rows[is_outside(taper.shapes.design.ranges["dbh"], dq)], "taper")
        return
    trees = {"dbh": typical.weibull(stand).at_hazard(_HAZARDS)}
    if "height" in typical.volume.form.predictors:
        trees["height"] = median_height(typical.equations["height"], stand, trees["dbh"])
    location = typical.volume.normal(trees)[0][..., 0]
    wrong = (np.diff(location, axis=0) <= 0).any(axis=0)
    if typical.volume.form.transform != "log":
        wrong |= (location <= 0).any(axis=0)
    if wrong.any():
        warn(
            "The volume equation is not positive and increasing over the trees of stands "
            f"{listing(rows[wrong], 5)}. A log form such as schumacher_hall would be."
        )
    dq = stand["dq"][:, 0] * typical.volume.input_factors.get("dbh", 1)
    if fitted is not None:
        _warn_if_stretched(rows[is_outside(fitted.ranges["dbh"], dq)], "volume")


def _warn_if_stretched(stands: pd.Index, kind: str) -> None:
    if len(stands):
        warn(
            f"The mean tree of stands {listing(stands, 5)} is outside the fitted range of "
            f"the {kind} equation."
        )


def warn_of_fallback(simulation: Simulation, rows: pd.Index) -> None:
    """Warn where many of a new stand's draws have no Weibull with their D93."""
    chain = simulation.chain
    if not chain.has_weibull:
        return
    samples = np.linspace(0, chain.samples - 1, min(_TRIAL_DRAWS, chain.samples)).astype(int)
    some = slice(None, None, max(1, len(rows) // _TRIAL_STANDS))
    simulation = replace(
        simulation, chain=chain.take(samples), effects=simulation.effects.take(samples)
    )
    deviates = simulation.new_deviates(slice(0, len(rows[some])), np.random.default_rng(0))
    stand = simulation.stand(some, deviates)
    share = (stand["fallback"] | stand["reordered"]).mean(axis=1)
    if share.max() > _NOTABLE_SHARE:
        warn(
            f"For stands {listing(rows[some][share > _NOTABLE_SHARE], 5)}, up to about "
            f"{share.max():.0%} of the draws were reordered or took the fallback Weibull. "
            "See the prediction's adjustments."
        )
