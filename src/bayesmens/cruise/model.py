"""The description of a cruise."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, ClassVar, cast

from bayesmens.cruise import heights
from bayesmens.cruise.classical import CruiseClassical
from bayesmens.cruise.fit import CruiseFit
from bayesmens.cruise.fitting import Worked, fit_cruise
from bayesmens.equations.conversion import response_factor
from bayesmens.equations.fit import EquationFit
from bayesmens.errors import DataError, listing
from bayesmens.inference.codec import stored
from bayesmens.inference.model import Model
from bayesmens.inference.priors import check_priors
from bayesmens.inference.run import Run
from bayesmens.inference.storage import read_fit
from bayesmens.surveys.design import ByStratum, Design, by_stratum
from bayesmens.tables.options import number
from bayesmens.tables.table import TableLike
from bayesmens.tables.units import METRIC, UnitsLike, as_units, conversion, unit_label

if TYPE_CHECKING:
    import pymc as pm

_NOT_IN_A_CRUISE = ("probability", "auxiliary", "cluster")


@stored("cruise")
@dataclass(frozen=True, repr=False)
class Cruise(Model[CruiseFit, CruiseClassical]):
    """Stems, basal area and volume or biomass of a tract, from plots and their trees.

    Each draw takes one draw of the equation, predicts the missing heights from a height–diameter
    model with plot effects, and surveys the resulting plot values as `Survey` would. The chosen
    sampler runs the height model; given the plot values, the survey's posterior is drawn exactly.

    The plots table has ``plot`` and ``area``, and may have ``measured`` (yes or no). The trees
    table has ``plot``, ``dbh`` and ``height``, which may be blank, and may have ``species`` and
    ``expansion``, the stems per unit area that a tree stands for. A plot with no trees is zero.

    Parameters
    ----------
    volume
        A fitted volume or biomass `TreeEquation`, or the path of a saved one, in any units.
    tract_area
        The whole tract's area; or each stratum's, as a column of the plots or a dict.
    design
        Random, systematic or stratified. Its columns are those of the plots table.
    baf
        The prism's basal area factor, or the plots' column that holds it.
    concentric
        Each subplot's least dbh and its area: ``{7.5: 0.01, 22.5: 0.05}``.
    dbh_classes
        The classes' width (by default 5 cm or 2 in), or a list of their limits.
    carbon_fraction
        The share of biomass that is carbon.
    units
        Of both tables and of the results. Plot and tract areas are in one unit.
    priors
        On ``height[intercept]``, ``height[slope]``, ``height[curvature]``, ``height[sigma]`` and
        ``height[plot_sd]``.

    Examples
    --------
    >>> import bayesmens as bm
    >>> load = bm.datasets.load
    >>> felled = load("simulated_cruise_felled")
    >>> equation = bm.TreeEquation("schumacher_hall").fit(felled, sampler="exact", seed=1)
    >>> tables = load("simulated_cruise_plots"), load("simulated_cruise_trees")
    >>> report = bm.Cruise(equation, tract_area=120).classical(*tables)
    """

    volume: EquationFit | str | os.PathLike[str]
    _: KW_ONLY
    tract_area: ByStratum | None = None
    design: Design = field(default_factory=Design)
    baf: float | str | None = None
    concentric: Mapping[float, float] | None = None
    dbh_classes: float | Sequence[float] | None = None
    carbon_fraction: float | None = None
    units: UnitsLike = "metric"

    table_names: ClassVar[tuple[str, ...]] = ("plots", "trees")

    def __post_init__(self) -> None:
        super().__post_init__()
        checked = {
            "volume": _as_equation(self.volume),
            "tract_area": by_stratum("tract_area", self.tract_area, above=0),
            "design": _as_design(self.design),
            "concentric": _as_subplots(self.concentric),
            "dbh_classes": _as_limits(self.dbh_classes),
            "units": as_units(self.units),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if not isinstance(self.baf, str | None):
            number("baf", self.baf, above=0)
        if self.baf is not None and self.concentric is not None:
            raise DataError("Plots are either prism points or concentric: give baf or concentric.")
        response_factor(self._equation.model, self.units)
        if self.carbon_fraction is not None:
            number("carbon_fraction", self.carbon_fraction, above=0, at_most=1)
            if self._equation.model._measure == "volume":
                raise DataError("carbon_fraction needs a biomass equation, not one for volume.")
        check_priors(self.priors, locations=heights.LOCATIONS, scales=heights.SCALES)

    def classical(self, plots: TableLike, trees: TableLike) -> CruiseClassical:
        """The conventional report: the equation and the predicted heights are taken as exact."""
        return Worked.of(self, plots, trees).report(strict=True)

    def to_pymc(self, plots: TableLike, trees: TableLike) -> "pm.Model":
        """The model of the tract's volume or biomass; the equation's posterior is made normal."""
        worked = Worked.of(self, plots, trees)
        from bayesmens.cruise.generative import cruise_model

        return cruise_model(worked)

    def _fit(self, run: Run, plots: TableLike, trees: TableLike) -> CruiseFit:
        return fit_cruise(Worked.of(self, plots, trees), run)

    @property
    def _equation(self) -> EquationFit:
        return cast(EquationFit, self.volume)

    @property
    def _response(self) -> str:
        return self._equation.model._measure or self._equation.model.response

    @property
    def _class_limits(self) -> float | Sequence[float]:
        usual = {"in": 2.0, "ft": 0.25}.get(as_units(self.units).dbh)
        return self.dbh_classes or usual or 5 * conversion("dbh", METRIC, self.units)

    def _describe(self) -> list[str]:
        equation = self._equation.model
        kind = "concentric" if self.concentric else "fixed-area" if self.baf is None else "prism"
        measures = ["area", "basal_area", *filter(None, [equation._measure])]
        units = ", ".join(f"{name} in {unit_label(self.units, name)}" for name in measures)
        return [
            f"Cruise on {kind} plots, with the {equation._form.name} equation; {units}",
            f"  {self.design!r}",
        ]


def _as_equation(given: object) -> EquationFit:
    fit = read_fit(given) if isinstance(given, str | os.PathLike) else given
    if not isinstance(fit, EquationFit) or fit.model._measure == "height":
        raise DataError(
            "A cruise needs a fitted equation for volume or biomass, from "
            f"TreeEquation(...).fit(trees) or its saved file, not this {type(fit).__name__}."
        )
    return fit


def _as_design(given: object) -> Design:
    design = Design() if given is None else given
    if not isinstance(design, Design):
        raise DataError(f"design must be a Design, not {given!r}.")
    if unserved := [name for name in _NOT_IN_A_CRUISE if getattr(design, name) is not None]:
        raise DataError(
            f"A cruise is random, systematic or stratified: it has no {listing(unserved)}."
        )
    return design


def _as_subplots(given: object) -> dict[float, float] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping) or not given:
        raise DataError(f"concentric must be a dict of least dbh to area, not {given!r}.")
    return {
        number("A subplot's least dbh", dbh, at_least=0): number("A subplot's area", area, above=0)
        for dbh, area in given.items()
    }


def _as_limits(given: object) -> float | tuple[float, ...] | None:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return None if given is None else number("dbh_classes", given, above=0)
    limits = tuple(number("A limit in dbh_classes", limit, at_least=0) for limit in given)
    if not limits or list(limits) != sorted(set(limits)):
        raise DataError(f"The limits in dbh_classes must increase, unlike {limits!r}.")
    return limits
