"""The labels of stand variables, and their bars by diameter class."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmens.inference.display import with_unit
from bayesmens.presentation import canvas
from bayesmens.presentation.canvas import BAYESIAN, DATA, plot
from bayesmens.tables.options import probability
from bayesmens.tables.units import UnitsLike, unit_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_TICKS = 12
_NAMES = {"mai": "mean annual increment", "d93": "D93", "dmin": "Dmin"}


def stand_unit(units: UnitsLike, quantity: str, products: Collection[str] = ()) -> str:
    """The unit of a stand variable, or of one of a taper equation's ``products``."""
    dbh, height, volume, basal_area, area = (
        unit_label(units, name) for name in ("dbh", "height", "volume", "basal_area", "area")
    )
    known = dict.fromkeys(("d93", "dmin", "a", "b"), dbh) | {
        "stems": f"per {area}",
        "basal_area": f"{basal_area}/{area}",
        "volume": f"{volume}/{area}",
        "dominant_height": height,
        "height": height,
    }
    if quantity in products:
        return f"per {area}" if quantity == "value" else known["volume"]
    return known.get(quantity, "")


def stand_label(units: UnitsLike, name: str, products: Collection[str] = ()) -> str:
    """A stand variable with its unit, for an axis."""
    unit = stand_unit(units, name, products)
    if name == "biomass":
        unit = f"{unit_label(units, name)}/{unit_label(units, 'area')}"
    return with_unit(in_words(name), unit)


def in_words(name: str) -> str:
    """A stand variable's name, as a reader would say it."""
    return _NAMES.get(name, name.replace("_", " "))


@plot
def plot_by_class(
    draws: Mapping[str, xr.DataArray], units: UnitsLike, prob: float, products: Collection[str] = ()
) -> "Figure":
    """A panel of `class_bars` for each stand variable."""
    figure, axes = canvas.panels(len(draws), across=3, height=2.9)
    for one, (name, values) in zip(axes, draws.items(), strict=True):
        class_bars(one, values, prob, unit_label(units, "dbh"))
        one.set_ylabel(stand_label(units, name, products))
    canvas.legend_above(figure)
    return figure


def class_bars(axes: "Axes", draws: xr.DataArray, prob: float, dbh_unit: str) -> None:
    """The median and interval of each ``dbh_class``."""
    tail = (1 - probability("prob", prob)) / 2
    labels = draws["dbh_class"].to_numpy()
    samples = draws.transpose("dbh_class", ...).to_numpy().reshape(len(labels), -1)
    lower, median, upper = np.quantile(samples, [tail, 0.5, 1 - tail], axis=1)
    at = np.arange(len(labels))
    step = -(-len(labels) // MOST_TICKS)
    axes.bar(at, median, color=BAYESIAN, alpha=0.5, label="Median")
    axes.vlines(at, lower, upper, color=DATA, lw=1.2, label=f"{canvas.percent(prob)} interval")
    axes.set_xticks(at[::step], labels[::step], rotation=60)
    axes.set_xlabel(f"dbh class ({dbh_unit})")
