"""What a cruise is, before it meets any plots."""

import os
import re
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
from bayesmens.tables.tree_options import (
    TREE_LIST_COLUMNS,
    Exclusions,
    PlotKey,
    PlotShape,
    as_exclusions,
    as_plot_key,
    as_subplots,
    named_columns,
)
from bayesmens.tables.units import UnitsLike, as_units, unit_label
from bayesmens.taper.assortments import Assortments
from bayesmens.taper.fit import TaperFit

type Equation = FittedEquation | Assortments

_NOT_IN_A_CRUISE = ("probability", "auxiliary")

HEIGHT_LOCATIONS = ("height[intercept]", "height[slope]", "height[curvature]")

HEIGHT_SCALES = ("height[sigma]", "height[plot_sd]", "height[plot_slope_sd]")


@dataclass(frozen=True, repr=False)
class CruiseDescription(Description):
    """The fields of a `Cruise`, which documents them."""

    volume: FittedEquation | Assortments | TaperFit | str | os.PathLike[str] | None = None
    _: KW_ONLY
    tract_area: ByStratum | None = None
    design: Design = field(default_factory=Design)
    baf: float | str | None = None
    concentric: Mapping[float, float] | None = None
    dbh_classes: float | Sequence[float] | None = None
    carbon_fraction: float | None = None
    units: UnitsLike = "metric"
    exclude: Exclusions | None = None
    plot_key: PlotKey | None = None
    min_dbh: float | None = None
    min_volume_dbh: float | None = None
    domain: str | None = None
    forest_share: str | None = None

    table_names = ("plots", "trees")
    optional_tables = ("plots",)
    optional_columns = ("area", "measured", "height", "species", "expansion")

    def _check_options(self) -> None:
        checked = {
            "volume": _as_equation(self.volume),
            "tract_area": by_stratum("tract_area", self.tract_area, above=0),
            "design": _as_design(self.design),
            "concentric": as_subplots(self.concentric),
            "exclude": as_exclusions(self.exclude),
            "plot_key": as_plot_key(self.plot_key),
            "dbh_classes": _as_limits(self.dbh_classes),
            "units": as_units(self.units),
        }
        self._set(**checked)
        PlotShape(self.baf, self.concentric)  # which checks the two together
        for option in ("min_dbh", "min_volume_dbh"):
            if (least := getattr(self, option)) is not None:
                number(option, least, at_least=0)
        for option in ("domain", "forest_share"):
            if not isinstance(column := getattr(self, option), str | None):
                raise DataError(f"{option} must name a column of the plots, not {column!r}.")
        if isinstance(self.equation, FittedEquation):
            response_factor(self.equation.model, self.units)
        if self.carbon_fraction is not None:
            number("carbon_fraction", self.carbon_fraction, above=0, at_most=1)
            if self.response == "volume":
                raise DataError("carbon_fraction needs a biomass equation, not one for volume.")

    @property
    def column_names(self) -> list[str]:
        if self.equation is None:
            for_response = ["volume", "biomass"]
        elif isinstance(self.equation, Assortments):
            for_response = list(self.equation.model.further_columns)
        else:
            equation = self.equation.model
            for_response = [*equation.equation_form.predictors, *equation.context_columns]
        names = [
            *named_columns(self.exclude, self.plot_key, self.baf),
            *("dbh", *self.optional_columns, *for_response),
            *self.design_columns,
            *TREE_LIST_COLUMNS,
        ]
        return list(dict.fromkeys(names))

    @property
    def design_columns(self) -> list[str]:
        """The plots' columns that describe the strata, clusters and domains."""
        options = (self.tract_area, self.domain, self.forest_share)
        return [*self.design.column_names, *(name for name in options if isinstance(name, str))]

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
    def equation(self) -> Equation | None:
        return cast(Equation | None, self.volume)

    @property
    def response(self) -> str | None:
        """What the equation gives. Without one, the trees' own columns decide."""
        if self.equation is None:
            return None
        if isinstance(self.equation, Assortments):
            return "volume"
        return self.equation.model.response_measure or self.equation.model.response

    @property
    def products(self) -> tuple[str, ...]:
        """What a taper equation gives beyond the volume: products, their remainder, and value."""
        return self.equation.quantities[1:] if isinstance(self.equation, Assortments) else ()

    @property
    def class_limits(self) -> float | Sequence[float]:
        """The width of the dbh classes, or the limits between them."""
        in_feet = as_units(self.units).dbh == "ft"  # where 2 in is no round number
        return self.dbh_classes or (0.25 if in_feet else usual_width(self.units))

    def unit(self, row: str) -> str:
        """The unit of a row of the summary; empty if it has none."""
        name = row.partition("[")[0]
        amount = re.sub("_(total|per_area|per_forest_area)$", "", name)
        if amount == name:
            return ""
        if amount in self.products:
            amount = "value" if amount == "value" else "volume"
        measure = (self.response or "biomass") if amount == "carbon" else amount
        has_unit = measure in ("volume", "biomass", "basal_area")
        unit = unit_label(self.units, measure) if has_unit else measure
        area = unit_label(self.units, "area")
        if name.endswith("_total"):
            return unit if measure != "value" else ""
        return f"{unit}/{area} of forest" if name.endswith("_forest_area") else f"{unit}/{area}"

    def _describe(self) -> list[str]:
        kind = "fixed-area" if self.baf is None else "prism"
        if self.concentric:
            kind = "concentric"
        source, measures = "no equation", ["area", "basal_area"]
        if isinstance(self.equation, Assortments):
            source = "a taper equation"
        elif self.equation is not None:
            source = f"the {self.equation.model.equation_form.name} equation"
        if self.response in ("volume", "biomass"):
            measures.append(self.response)
        units = ", ".join(f"{name} in {unit_label(self.units, name)}" for name in measures)
        lines = [f"Cruise on {kind} plots, with {source}; {units}", f"  {self.design!r}"]
        if isinstance(self.equation, Assortments):
            lines += [f"  {line}" for line in self.equation.plan.describe(self.equation.model)]
        options = ("exclude", "min_dbh", "min_volume_dbh", "domain", "forest_share")
        if given := [f"{name}={getattr(self, name)}" for name in options if getattr(self, name)]:
            lines.append(f"  {', '.join(given)}")
        return lines


def _as_equation(given: object) -> Equation | None:
    if given is None:
        return None
    fit = read_fit(given) if isinstance(given, str | os.PathLike) else given
    if isinstance(fit, TaperFit | Assortments):
        return fit.assortments() if isinstance(fit, TaperFit) else fit
    if not isinstance(fit, FittedEquation) or fit.model.response_measure == "height":
        raise DataError(
            "A cruise needs a fitted equation for volume or biomass, from "
            "TreeEquation(...).fit(trees), .from_coefficients(...), equations.form_factor(...), a "
            f"taper equation's .assortments(...) or a saved file, not this {type(fit).__name__}."
        )
    return fit


def _as_design(given: object) -> Design:
    design = Design() if given is None else given
    if not isinstance(design, Design):
        raise DataError(f"design must be a Design, not {given!r}.")
    if unserved := [name for name in _NOT_IN_A_CRUISE if getattr(design, name) is not None]:
        raise DataError(
            "A cruise is random or systematic, in strata or clusters: it has no "
            f"{listing(unserved)}."
        )
    if design.post_stratum is not None and (design.stratum or design.cluster):
        raise DataError(
            "A cruise takes post-strata only if its plots have no strata and no clusters. Make one "
            "column of the strata and post-strata together, and give that as the stratum."
        )
    return design


def _as_limits(given: object) -> float | tuple[float, ...] | None:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return None if given is None else number("dbh_classes", given, above=0)
    limits = tuple(number("A limit in dbh_classes", limit, at_least=0) for limit in given)
    if not limits or list(limits) != sorted(set(limits)):
        raise DataError(f"The limits in dbh_classes must increase, unlike {limits!r}.")
    return limits
