"""What a model of grade yields is, before it meets any logs."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.description import Description
from bayesmens.inference.priors import HalfStudentT, Parameters
from bayesmens.inference.quantities import SAMPLE_DIMS, variable_name

INTERCEPT = "intercept"

PARTS = ("share", "none", "all")

AT_MEAN = "at_mean"

_FAMILIES = ("normal", "compositional")

# Grades and terms become the names of variables, beside these.
_RESERVED = {*SAMPLE_DIMS, INTERCEPT, AT_MEAN, "sigma", "prices"}

_RESERVED_FOR_GRADES = _RESERVED | {
    *PARTS,
    *("log_precision", "covariance", "term", "centred_term", "grade", "other_grade", "row"),
}


@dataclass(frozen=True, repr=False)
class GradeDescription(Description):
    """The fields of a `GradeYield`, which documents them."""

    grades: Sequence[str]
    predictors: Sequence[str] = ()
    _: KW_ONLY
    family: Literal["normal", "compositional"] = "normal"

    table_names = ("logs",)

    def _check_options(self) -> None:
        self._set(
            grades=_column_names("grades", self.grades, _RESERVED_FOR_GRADES),
            predictors=_column_names("predictors", self.predictors, _RESERVED),
        )
        if len(self.grades) < 2:
            raise DataError("Shares need at least two grades.")
        names = [*map(variable_name, self.grades), *self.predictors]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise DataError(f"grades and predictors name {listing(repeated)} more than once.")
        check_choice("family", self.family, _FAMILIES)
        if self.family == "normal" and isinstance(self.priors.get("sigma"), HalfStudentT):
            raise DataError("The prior on sigma must be an InverseGamma: the grades share it.")

    @property
    def column_names(self) -> list[str]:
        return [*self.grades, *self.predictors]

    @property
    def parameters(self) -> Parameters:
        if self.family == "compositional":
            return Parameters(parameter_rows(self.grades, self.predictors))
        return Parameters(
            [f"{grade}[{term}]" for grade in self.grades for term in self.terms], ["sigma"]
        )

    @property
    def terms(self) -> list[str]:
        return [INTERCEPT, *self.predictors]

    def _describe(self) -> list[str]:
        shares = ", ".join(self.grades)
        return [f"Grade yield, {self.family}: shares of {shares} ~ {' + '.join(self.terms)}"]


def parameter_rows(grades: Sequence[str], predictors: Sequence[str]) -> list[str]:
    """The parameters' summary rows, grade by grade."""
    return [
        row
        for grade in grades[:-1]
        for row in (
            *(f"{part}[{grade}, {term}]" for part in PARTS for term in (AT_MEAN, *predictors)),
            f"log_precision[{grade}]",
        )
    ]


def _column_names(option: str, given: object, reserved: set[str]) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) else given
    names = tuple(names) if isinstance(names, Iterable) and not isinstance(names, set) else (None,)
    for name in names:
        if not isinstance(name, str):
            raise DataError(f"{option} must be a list of column names, not {given!r}.")
        if name in reserved:
            raise DataError(
                f"The name {name!r} in {option} is taken by the results. Choose another, and "
                f"point it at the column with columns={{'another': {name!r}}}."
            )
    return names
