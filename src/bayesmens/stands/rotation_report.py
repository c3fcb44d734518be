"""A rotation in a plot, and in a model file's results."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmens.errors import DataError
from bayesmens.inference.display import format_number
from bayesmens.presentation import canvas
from bayesmens.presentation.canvas import BAYESIAN, DATA, percent, plot, require
from bayesmens.presentation.file_sections import Context
from bayesmens.presentation.sections import Section
from bayesmens.stands.curve import YieldCurve
from bayesmens.stands.rotation import Rotation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 3


@plot
def plot_rotation(rotation: Rotation, *, prob: float = 0.95) -> "Figure":
    """Land expectation value by age, beside the chance that each age is the best.

    Parameters
    ----------
    rotation
        What ``curve.rotation`` gave.
    prob
        The probability within the band.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = require(rotation, Rotation, "the result of curve.rotation").by_age(prob)
    ages = table.index.to_numpy(float)
    figure, (value, chance) = canvas.panels(2, height=3.2)
    canvas.band(value, ages, table, f"{percent(prob)} interval", 0.2)
    value.plot(ages, table["estimate"], color=BAYESIAN, label="Estimate")
    value.axvline(rotation.chosen_age, color=DATA, ls=":", label="Greatest expected value")
    value.set(xlabel="rotation age", ylabel=f"land expectation value (per {rotation.area_unit})")
    width = 0.8 * np.diff(ages).min(initial=ages[-1])
    chance.bar(ages, table["chance_best"], width, color=BAYESIAN, alpha=0.6)
    chance.set(xlabel="rotation age", ylabel="chance of being the best")
    canvas.legend_above(figure)
    return figure


def rotation_sections(
    context: Context,
    curves: Mapping[int, YieldCurve],
    rate: float | None,
    planting_cost: float | None,
    annual_cost: float | None,
    price: float | None,
) -> list[Section]:
    """The rotation of each numbered stand, if any option of `YieldCurve.rotation` is given."""
    if all(option is None for option in (rate, planting_cost, annual_cost, price)):
        return []
    if rate is None or planting_cost is None:
        raise DataError("For a rotation, [curves] needs both rate and planting_cost.")
    prob = context.prob
    rotations = {
        stand: curve.rotation(
            rate=rate, planting_cost=planting_cost, annual_cost=annual_cost or 0, price=price
        )
        for stand, curve in curves.items()
    }
    table = pd.concat({i: one.by_age(prob) for i, one in rotations.items()}, names=["stand"])
    text = [f"Stand {i}: {_in_words(one, prob)}" for i, one in rotations.items()]
    drawn = list(rotations)[:_MOST_DRAWN] if context.with_figures else []
    figures = {
        f"Stand {i}: the value of the land by rotation age.{context.caveat}": plot_rotation(
            rotations[i], prob=prob
        )
        for i in drawn
    }
    title = f"{next(iter(rotations.values())).title}, with {percent(prob)} intervals"
    return [Section("rotation", title, table, text, table.drop(columns="median"), figures)]


def _in_words(rotation: Rotation, prob: float) -> str:
    age, best = rotation.chosen_age, rotation.summary(prob).loc["best_age"]
    value = rotation.by_age(prob).loc[age].map(format_number)
    return (
        f"the land is expected to be worth most with a rotation of {age:g}, at {value['estimate']} "
        f"({value['lower']} to {value['upper']}) per {rotation.area_unit}. With a chance of at "
        f"least {percent(prob)} the best of these ages is from {best['lower']:g} to "
        f"{best['upper']:g}."
    )
