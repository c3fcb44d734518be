"""What a tree equation is, before it meets any trees."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from bayesmens.equations import forms
from bayesmens.equations.forms import Form
from bayesmens.errors import DataError, check_choice
from bayesmens.inference.covariates import Covariate, checked_covariates
from bayesmens.inference.description import Description
from bayesmens.inference.grouping import (
    GroupFactor,
    GroupLike,
    checked_group,
    group_columns,
    group_entries,
    group_factors,
)
from bayesmens.inference.linear import STUDENT_T_DF
from bayesmens.inference.priors import Parameters
from bayesmens.inference.quantities import SAMPLE_DIMS
from bayesmens.tables.options import number
from bayesmens.tables.tree_options import Exclusions, as_exclusions, exclusions_described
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
    group: GroupLike = None
    varying: Sequence[str] | None = None
    covariates: Sequence[str] = ()
    family: Literal["normal", "student_t"] = "normal"
    units: UnitsLike = "metric"
    measure: Measure | None = None
    exclude: Exclusions | None = field(default=None, hash=False)

    table_names = ("trees",)
    takes_general_priors = True

    def _check_options(self) -> None:
        self._set(
            units=as_units(self.units),
            group=checked_group(self.group),
            covariates=checked_covariates(self.covariates),
            exclude=as_exclusions(self.exclude),
        )
        form = self.equation_form
        if not isinstance(self.response, str):
            raise DataError("response must be the name of one column.")
        check_choice("family", self.family, ("normal", "student_t"))
        self._check_covariates()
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

    def _check_covariates(self) -> None:
        form = self.equation_form
        taken = (*SAMPLE_DIMS, "sigma", "variance_power", "group", "group_sd", *form.coefficients)
        for name in self.covariates:
            if name in (self.response, *form.predictors, *group_columns(self.group)):
                raise DataError(f"{name!r} is in the model already, so it cannot be a covariate.")
            if name == "height":
                raise DataError("Height is a size, not a covariate: choose a form that uses it.")
            if name in taken:
                raise DataError(
                    f"The name {name!r} is taken by the results. Give the covariate another, and "
                    f"pass columns={{'another': {name!r}}}."
                )

    @property
    def column_names(self) -> list[str]:
        named = [*self.context_columns, *(self.exclude or ())]
        return [*self.equation_form.predictors, self.response, *named]

    @property
    def context_columns(self) -> list[str]:
        """The columns that the groups and covariates may be read from."""
        return [*group_columns(self.group), *self.covariates]

    @property
    def parameters(self) -> Parameters | None:
        # The table says what labels a covariate has, and whether "a/b" is one column.
        if self.covariates or any("/" in column for column in group_columns(self.group)):
            return None
        return self.parameters_with(group_factors(self.group), ())

    def parameters_with(
        self, factors: Sequence[GroupFactor], covariates: Sequence[Covariate]
    ) -> Parameters:
        """The rows that take a prior, once a table has settled the factors and covariates."""
        locations = list(self.coefficient_rows(covariates))
        if self.fixed_power is None:
            locations.append("variance_power")
        return Parameters(locations, ["sigma", *self.group_sd_rows(factors)])

    def coefficient_rows(self, covariates: Sequence[Covariate]) -> tuple[str, ...]:
        """The names of the form's coefficients, and then of the covariates'."""
        terms = (term for covariate in covariates for term in covariate.terms)
        return (*self.equation_form.coefficients, *terms)

    def group_sd_rows(self, factors: Sequence[GroupFactor]) -> tuple[str, ...]:
        """Such as "group_sd[b0]", or with several factors "group_sd[plot, b0]"."""
        prefixes = [""] if len(factors) == 1 else [f"{factor.name}, " for factor in factors]
        varying = self.varying_coefficients
        return tuple(f"group_sd[{prefix}{name}]" for prefix in prefixes for name in varying)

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
        formula = " + ".join([forms.formula(form, self.response), *self.covariates])
        errors = f"Student-t errors, {self.error_df:g} df; " if self.error_df else ""
        lines = [f"TreeEquation {form.name}: {formula}", f"  {errors}variance{spread}; {units}"]
        if self.group:
            lines.append(f"  {', '.join(self.varying_coefficients)} pooled by {self.group_name}")
        return lines + exclusions_described(self.exclude)

    @property
    def group_name(self) -> str:
        """The ``group`` option in words: "species and stand/plot"."""
        return " and ".join(group_entries(self.group))

    @property
    def error_df(self) -> float | None:
        """The errors' degrees of freedom; None if they are normal."""
        return STUDENT_T_DF if self.family == "student_t" else None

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
    def response_measure(self) -> str | None:
        """The kind of unit that the response is in, if that is known."""
        name = self.response.casefold()
        named = (m for m, words in _WORDS_FOR_MEASURE.items() if any(w in name for w in words))
        return self.measure or next(named, None)

    @property
    def response_unit(self) -> str:
        """The response's unit as it is printed; empty if its measure is not known."""
        return unit_label(self.units, self.response_measure) if self.response_measure else ""
