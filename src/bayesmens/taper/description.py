"""What a taper equation is, before it meets any stems."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.covariates import checked_covariates
from bayesmens.inference.description import Description
from bayesmens.inference.grouping import checked_group, group_columns, group_entries
from bayesmens.tables.options import number
from bayesmens.tables.tree_options import Exclusions, as_exclusions, exclusions_described
from bayesmens.tables.units import UnitsLike, as_units, in_si, unit_label

SECTION_COLUMNS = ("tree", "dbh", "height", "section_height", "diameter")

_FORMS = {
    "spline": "a cubic spline of relative height",
    "polynomial": "a fifth-degree polynomial of relative height",
}

type TaperForm = Literal["spline", "polynomial"]
type Bark = Literal["over", "under"]


@dataclass(frozen=True, repr=False)
class TaperDescription(Description):
    """The fields of a `TaperEquation`, which documents them."""

    form: TaperForm = "spline"
    _: KW_ONLY
    group: str | Sequence[str] | None = None
    covariates: Sequence[str] = ()
    bark: Bark | None = None
    breast_height: float | None = None
    units: UnitsLike = "metric"
    exclude: Exclusions | None = field(default=None, hash=False)

    table_names = ("sections",)
    takes_general_priors = True

    def _check_options(self) -> None:
        check_choice("form", self.form, _FORMS)
        if self.bark is not None:
            check_choice("bark", self.bark, ("over", "under"))
        self._set(
            units=as_units(self.units),
            exclude=as_exclusions(self.exclude),
            group=checked_group(self.group),
            covariates=checked_covariates(self.covariates),
        )
        if self.breast_height is not None:
            low, high = self.from_metres(0.5), self.from_metres(2.5)
            number("breast_height", self.breast_height, at_least=low, at_most=high)
        if taken := [name for name in self.further_columns if name in SECTION_COLUMNS]:
            raise DataError(
                f"{listing(taken)} is in every taper equation already, so it cannot be a group "
                "or a covariate."
            )
        if both := [name for name in self.covariates if name in group_columns(self.group)]:
            raise DataError(f"{listing(both)} cannot be both a group and a covariate.")

    @property
    def further_columns(self) -> list[str]:
        """The columns of the groups and covariates."""
        return [*group_columns(self.group), *self.covariates]

    @property
    def column_names(self) -> list[str]:
        return [*SECTION_COLUMNS, *self.further_columns, *(self.exclude or ())]

    @property
    def dbh_level(self) -> float:
        """Breast height: as given, or else 1.3 m, or 4.5 ft where heights are in feet or inches."""
        if self.breast_height is not None:
            return float(self.breast_height)
        return self.from_metres(1.3716 if self._is_imperial else 1.3)

    @property
    def usual_stump(self) -> float:
        """0.3 m, or 1 ft where heights are in feet or inches."""
        return self.from_metres(0.3048 if self._is_imperial else 0.3)

    @property
    def volume_factor(self) -> float:
        """The k in: a cylinder's volume = k · diameter² · length."""
        dbh, height, volume = (in_si(self.units, name) for name in ("dbh", "height", "volume"))
        return math.pi / 4 * dbh**2 * height / volume

    def from_metres(self, length: float) -> float:
        """A length in the unit of height."""
        return length / in_si(self.units, "height")

    def unit(self, quantity: str) -> str:
        """The unit of "dbh", "height" or "volume", as it is printed."""
        return unit_label(self.units, quantity)

    def unit_of_result(self, quantity: str) -> str:
        """The unit of a predicted quantity. Any that is not named here is a product's volume."""
        measures = {"diameter": "dbh", "section_height": "height"}
        return "" if quantity == "value" else self.unit(measures.get(quantity, "volume"))

    @property
    def _is_imperial(self) -> bool:
        return as_units(self.units).height in ("ft", "in")

    def _describe(self) -> list[str]:
        lines = [
            f"TaperEquation: diameter / dbh is {_FORMS[self.form]}",
            f"  diameters in {self.unit('dbh')}, heights in {self.unit('height')}, "
            f"volumes in {self.unit('volume')}",
        ]
        if self.group:
            lines.append(f"  shape pooled by {listing(group_entries(self.group))}")
        if self.covariates:
            lines.append(f"  shape depends on {listing(self.covariates)}")
        return lines + exclusions_described(self.exclude)
