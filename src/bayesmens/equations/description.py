"""What a tree equation is, before it meets any trees."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from bayesmens.equations import forms
from bayesmens.equations.forms import Form
from bayesmens.errors import DataError, check_choice
from bayesmens.inference.description import Description
from bayesmens.inference.grouping import group_columns
from bayesmens.inference.priors import Parameters
from bayesmens.inference.quantities import SAMPLE_DIMS
from bayesmens.tables.options import number
from bayesmens.tables.units import UnitsLike, as_units, unit_label

SAMPLED = "sampled"

_WORDS_FOR_MEASURE = {
    "volume": ("volume",),
    "biomass": ("biomass", "weight", "agb"),
    "height": ("height",),
}

type Measure = Literal["volume", "biomass", "height"]


@dataclass(frozen=True, repr=False)
class EquationDescription(Description):
    """The fields of a `TreeEquation`, which documents them."""

    form: Form | str
    _: KW_ONLY
    response: str = "volume"
    variance_power: float | Literal["sampled"] | None = None
    group: str | None = None
    varying: Sequence[str] | None = None
    covariates: Sequence[str] = ()
    family: Literal["normal", "student_t"] = "normal"
    units: UnitsLike = "metric"
    measure: Measure | None = None

    table_names = ("trees",)

    def _check_options(self) -> None:
        self._set(units=as_units(self.units))
        form = self.equation_form
        if not isinstance(self.response, str) or not isinstance(self.group, str | None):
            raise DataError("response and group must each be the name of one column.")
        if self.covariates or self.family != "normal":
            raise DataError("A tree equation has normal errors and no covariates.")
        if self.response in (*SAMPLE_DIMS, "row", "sigma", *form.coefficients):
            raise DataError(
                f"The name {self.response!r} is taken by the results. Choose another "
                f"response, and pass columns={{'another': {self.response!r}}}."
            )
        if self.response in form.predictors:
            raise DataError(f"The {form.name} form uses {self.response}, so it cannot predict it.")
        if isinstance(self.variance_power, str):
            check_choice("variance_power", self.variance_power, [SAMPLED])
        elif self.variance_power is not None:
            number("variance_power", self.variance_power)
        if self.measure is not None:
            check_choice("measure", self.measure, _WORDS_FOR_MEASURE)
        if self.varying is not None:
            if self.group is None or not self.varying:
                raise DataError("varying needs a group, and at least one coefficient.")
            names = [self.varying] if isinstance(self.varying, str) else self.varying
            for name in names:
                check_choice("coefficient", name, form.coefficients)
            self._set(varying=tuple(dict.fromkeys(names)))

    @property
    def column_names(self) -> list[str]:
        return [*self.equation_form.predictors, self.response, *self.context_columns]

    @property
    def context_columns(self) -> list[str]:
        """The columns that the groups and covariates may be read from."""
        return [*group_columns(self.group), *self.covariates]

    @property
    def parameters(self) -> Parameters:
        locations = list(self.equation_form.coefficients)
        if self.fixed_power is None:
            locations.append("variance_power")
        return Parameters(locations, ["sigma", *self.group_sd_rows])

    def _describe(self) -> list[str]:
        form = self.equation_form
        power = self.fixed_power
        size = "(dbh²·height)" if "height" in form.predictors else "(dbh²)"
        exponent = "power" if power is None else f"{power:g}"
        spread = " constant" if power == 0 else f" ∝ {size}^{exponent}"
        measures: dict[str, str] = {
            name: name for name in form.predictors if name in ("dbh", "height")
        }
        measures |= {self.response: self.response_measure} if self.response_measure else {}
        units = ", ".join(f"{name} in {unit_label(self.units, m)}" for name, m in measures.items())
        lines = [
            f"TreeEquation {form.name}: {forms.formula(form, self.response)}",
            f"  variance{spread}; {units}",
        ]
        if self.group:
            lines.append(f"  {', '.join(self.varying_coefficients)} pooled by {self.group}")
        return lines

    @property
    def equation_form(self) -> Form:
        """The `Form`, whether it was given as one or by name."""
        return forms.as_form(self.form)

    @property
    def tree_dim(self) -> str:
        return "row" if self.response == "tree" else "tree"

    @property
    def fixed_power(self) -> float | None:
        """The variance power, unless it is sampled."""
        if self.variance_power == SAMPLED:
            return None
        given = self.variance_power
        return float(self.equation_form.variance_power if given is None else given)

    @property
    def varying_coefficients(self) -> tuple[str, ...]:
        return () if self.group is None else tuple(self.varying or self.equation_form.coefficients)

    @property
    def group_sd_rows(self) -> list[str]:
        return [f"group_sd[{name}]" for name in self.varying_coefficients]

    @property
    def response_measure(self) -> str | None:
        """The kind of unit that the response is in, if that is known."""
        name = self.response.casefold()
        named = (m for m, words in _WORDS_FOR_MEASURE.items() if any(w in name for w in words))
        return self.measure or next(named, None)

    @property
    def response_unit(self) -> str:
        """The response's unit as it is printed; empty if its measure is not known."""
        return unit_label(self.units, self.response_measure) if self.response_measure else ""
