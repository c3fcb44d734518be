"""What a cruise is, before it meets any plots."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import cast

from bayesmens.equations.conversion import response_factor
from bayesmens.equations.fitted import FittedEquation
from bayesmens.errors import DataError, listing
from bayesmens.inference.description import Description
from bayesmens.inference.priors import Parameters
from bayesmens.inference.storage import read_fit
from bayesmens.surveys.design import ByStratum, Design, by_stratum
from bayesmens.tables.dbh_classes import usual_width
from bayesmens.tables.options import number
from bayesmens.tables.table import Table, TableLike
from bayesmens.tables.tree_options import PlotShape
from bayesmens.tables.units import UnitsLike, as_units, unit_label

_NOT_IN_A_CRUISE = ("probability", "auxiliary", "cluster")

HEIGHT_LOCATIONS = ("height[intercept]", "height[slope]", "height[curvature]")

HEIGHT_SCALES = ("height[sigma]", "height[plot_sd]")


@dataclass(frozen=True, repr=False)
class CruiseDescription(Description):
    """The fields of a `Cruise`, which documents them."""

    volume: FittedEquation | str | os.PathLike[str]
    _: KW_ONLY
    tract_area: ByStratum | None = None
    design: Design = field(default_factory=Design)
    baf: float | str | None = None
    concentric: Mapping[float, float] | None = None
    dbh_classes: float | Sequence[float] | None = None
    carbon_fraction: float | None = None
    units: UnitsLike = "metric"

    table_names = ("plots", "trees")
    optional_columns = ("area", "measured", "height", "species", "expansion")

    def _check_options(self) -> None:
        checked = {
            "volume": _as_equation(self.volume),
            "tract_area": by_stratum("tract_area", self.tract_area, above=0),
            "design": _as_design(self.design),
            "concentric": _as_subplots(self.concentric),
            "dbh_classes": _as_limits(self.dbh_classes),
            "units": as_units(self.units),
        }
        self._set(**checked)
        if not isinstance(self.baf, str | None):
            number("baf", self.baf, above=0)
        if self.baf is not None and self.concentric is not None:
            raise DataError("Plots are either prism points or concentric: give baf or concentric.")
        response_factor(self.equation.model, self.units)
        if self.carbon_fraction is not None:
            number("carbon_fraction", self.carbon_fraction, above=0, at_most=1)
            if self.equation.model.response_measure == "volume":
                raise DataError("carbon_fraction needs a biomass equation, not one for volume.")

    @property
    def column_names(self) -> list[str]:
        equation = self.equation.model
        settings = [self.tract_area, self.baf, equation.group]
        named = [setting for setting in settings if isinstance(setting, str)]
        named += [*equation.equation_form.predictors, *self.design.column_names]
        return list(dict.fromkeys(["plot", *self.optional_columns, *named]))

    @property
    def parameters(self) -> Parameters:
        return Parameters(HEIGHT_LOCATIONS, HEIGHT_SCALES)

    @property
    def plot_shape(self) -> PlotShape:
        return PlotShape(self.baf, self.concentric)

    def table(self, source: TableLike, name: str | None = None) -> Table:
        """As for any model, but every plot may be empty, and then there are no trees."""
        return Table(source, name or "plots", self.columns, allow_empty=name == "trees")

    @property
    def equation(self) -> FittedEquation:
        return cast(FittedEquation, self.volume)

    @property
    def response(self) -> str:
        return self.equation.model.response_measure or self.equation.model.response

    @property
    def class_limits(self) -> float | Sequence[float]:
        """The width of the dbh classes, or the limits between them."""
        in_feet = as_units(self.units).dbh == "ft"  # where 2 in is no round number
        return self.dbh_classes or (0.25 if in_feet else usual_width(self.units))

    def _describe(self) -> list[str]:
        equation = self.equation.model
        kind = "concentric" if self.concentric else "fixed-area" if self.baf is None else "prism"
        measures = ["area", "basal_area", *filter(None, [equation.response_measure])]
        units = ", ".join(f"{name} in {unit_label(self.units, name)}" for name in measures)
        return [
            f"Cruise on {kind} plots, with the {equation.equation_form.name} equation; {units}",
            f"  {self.design!r}",
        ]


def _as_equation(given: object) -> FittedEquation:
    fit = read_fit(given) if isinstance(given, str | os.PathLike) else given
    if not isinstance(fit, FittedEquation) or fit.model.response_measure == "height":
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
