"""Units of measurement, and conversion between them."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesmens.errors import check_choice, warn
from bayesmens.tables.table import Array

_FOOT = 0.3048
_LENGTHS = {"mm": 0.001, "cm": 0.01, "m": 1.0, "in": 0.0254, "ft": _FOOT}
_IN_SI = {
    "dbh": _LENGTHS,
    "height": {"dm": 0.1, **_LENGTHS},
    "volume": {"m3": 1.0, "dm3": 0.001, "ft3": _FOOT**3},
    "biomass": {"g": 0.001, "kg": 1.0, "t": 1000.0, "lb": 0.45359237},
    "area": {"ha": 10_000.0, "m2": 1.0, "acre": 43_560 * _FOOT**2, "ft2": _FOOT**2},
    "basal_area": {"m2": 1.0, "ft2": _FOOT**2},
}
# In SI units: the range of a believable median over a list of trees.
_PLAUSIBLE = {"dbh": (0.01, 2.5), "height": (1.0, 70.0), "volume": (1e-5, 60.0)}


@dataclass(frozen=True, kw_only=True)
class Units:
    """The units of the user's tables, which are also those of the results.

    Parameters
    ----------
    dbh, height
        "mm", "cm", "m", "in" or "ft"; heights also "dm".
    volume
        "m3", "dm3" or "ft3".
    biomass
        "g", "kg", "t" or "lb".
    area
        "ha", "m2", "acre" or "ft2": the unit of tract areas, and of "per unit area".
    basal_area
        "m2" or "ft2". By default "ft2" where the area is in acres or square feet.
    plot_area
        The unit of a plot's ``area`` and of concentric subplots, where it is not that of ``area``.

    Examples
    --------
    >>> Units(dbh="m", biomass="t").height
    'm'
    """

    dbh: str = "cm"
    height: str = "m"
    volume: str = "m3"
    biomass: str = "kg"
    area: str = "ha"
    basal_area: str = ""
    plot_area: str | None = None

    def __post_init__(self) -> None:
        if not self.basal_area:
            object.__setattr__(self, "basal_area", "ft2" if self.area in ("acre", "ft2") else "m2")
        choices = _IN_SI if self.plot_area is None else _IN_SI | {"plot_area": _IN_SI["area"]}
        for quantity, known in choices.items():
            unit = _spelled_plainly(getattr(self, quantity))
            check_choice(f"unit of {quantity}", unit, known)
            object.__setattr__(self, quantity, unit)


def _spelled_plainly(unit: object) -> str:
    return str(unit).replace("³", "3").replace("²", "2").replace("^", "")


type UnitsLike = Units | Literal["metric", "imperial"]

METRIC = Units()
IMPERIAL = Units(dbh="in", height="ft", volume="ft3", biomass="lb", area="acre")
_SYSTEMS = {"metric": METRIC, "imperial": IMPERIAL}


def as_units(units: UnitsLike) -> Units:
    """The `Units` that a name stands for."""
    if isinstance(units, Units):
        return units
    check_choice("system of units", units, _SYSTEMS)
    return _SYSTEMS[units]


def unit_of(units: UnitsLike, quantity: str) -> str:
    """The unit of a ``quantity``, as it is declared: "m3"."""
    declared = as_units(units)
    return getattr(declared, quantity) or declared.area  # only plot_area can be left open


def in_si(units: UnitsLike, quantity: str) -> float:
    """The size of one unit of ``quantity`` in metres, kilograms and their powers."""
    return _IN_SI[quantity.removeprefix("plot_")][unit_of(units, quantity)]


def conversion(quantity: str, source: UnitsLike, target: UnitsLike) -> float:
    """The factor that takes a ``quantity`` from one set of units to another."""
    return in_si(source, quantity) / in_si(target, quantity)


def plot_area_factor(units: UnitsLike) -> float:
    """The factor that takes a plot's area to the unit of area of the results."""
    return in_si(units, "plot_area") / in_si(units, "area")


def basal_area_factor(units: UnitsLike) -> float:
    """The k in: a tree's basal area = k · dbh²."""
    return math.pi / 4 * in_si(units, "dbh") ** 2 / in_si(units, "basal_area")


def unit_label(units: UnitsLike, quantity: str) -> str:
    """A unit as it is printed: "m³"."""
    return unit_of(units, quantity).replace("3", "³").replace("2", "²")


def warn_if_implausible(units: UnitsLike, **sizes: Array) -> bool:
    """Whether typical ``dbh``, ``height``, ``volume`` or ``biomass`` belie the units; it warns."""
    typical = {
        quantity: float(np.nanmedian(values))
        for quantity, values in sizes.items()
        if np.isfinite(values).any()
    }
    si = {quantity: value * in_si(units, quantity) for quantity, value in typical.items()}
    odd = [q for q, (low, high) in _PLAUSIBLE.items() if q in si and not low <= si[q] <= high]
    if not odd and {"dbh", "biomass"} <= si.keys():
        # In kg/m³ of the tree's cylinder. The range is wide: it may be leaves, or the whole tree.
        density = si["biomass"] / (math.pi / 4 * si["dbh"] ** 2 * si.get("height", 70 * si["dbh"]))
        odd = [] if 0.8 < density < 10_000 else ["dbh", "biomass"]
    if not odd and {"dbh", "height"} <= si.keys():
        cylinder = math.pi / 4 * si["dbh"] ** 2 * si["height"]
        if not 10 < si["height"] / si["dbh"] < 250:
            odd = ["dbh", "height"]
        elif "volume" in si and not 0.03 < si["volume"] / cylinder < 3:
            odd = ["dbh", "height", "volume"]
    if odd:
        found = ", ".join(f"{q} {typical[q]:.4g} {unit_label(units, q)}" for q in odd)
        warn(f"The median tree ({found}) is implausible in the declared units. Check units=.")
    return bool(odd)
