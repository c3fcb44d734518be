"""What a yield model is, before it meets any plots."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from bayesmens.equations.classical import EquationClassical
from bayesmens.equations.conversion import response_factor
from bayesmens.equations.fitted import FittedEquation
from bayesmens.equations.forms import FORMS
from bayesmens.equations.model import TreeEquation
from bayesmens.errors import DataError, check_choice
from bayesmens.inference.covariates import checked_covariates_by_equation
from bayesmens.inference.description import Description
from bayesmens.inference.error_law import ErrorLaw
from bayesmens.inference.grouping import GroupLike, checked_group, group_columns
from bayesmens.inference.linear import STUDENT_T_DF
from bayesmens.inference.priors import Parameters
from bayesmens.presentation.stand_figures import stand_unit
from bayesmens.stands.terms import TERMS
from bayesmens.tables.options import number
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

METHODS = ("likelihood", "bmom")
FAMILIES = ("normal", "student_t")

_BASE_AGE_IN_YEARS = 25

_STAND = ("intercept", "ln_dominant_height", "ln_stems", "inverse_age")

_HEIGHT = ("intercept", "ln_dominant_height", "ln_basal_area", "ln_stems")

# Each of these is regressed on the log scale, and feeds the next.
SIZES = ("basal_area", "d93", "dmin")

# The equations that have a row for each visit.
OF_STANDS = ("dominant_height", "survival", *SIZES, "stand_volume")

# What follows from a stand's age, dominant height, stems and basal area.
STRUCTURE = ("d93", "dmin", "height", "stand_volume")

_NO_COVARIATES = (*TERMS, *OF_STANDS, "stems", "height", "volume", "dq", "sigma")
_NO_PRODUCTS = (
    *("age", "area", "dominant_height", "height", "dq", "d93", "dmin", "a", "b", "c", "mai"),
    *("fallback", "reordered", "dmin_at_limit", "plot_effect", "counted", "dbh_class"),
)


def response_of(equation: str) -> str:
    """The variable whose logarithm an equation gives."""
    return "volume" if equation == "stand_volume" else equation


def equation_terms(method: str) -> dict[str, tuple[str, ...]]:
    """The terms of each equation, in the order of the chain."""
    terms = {
        "dominant_height": ("intercept", "inverse_sqrt_age"),
        "survival": ("age",),
        "basal_area": _STAND,
        "d93": (*_STAND, "ln_basal_area"),
        "dmin": (*_STAND, "ln_basal_area", "ln_d93"),
        "height": (*_HEIGHT, "dbh" if method == "bmom" else "ln_relative_dbh"),
        "stand_volume": ("intercept", "ln_basal_area", "ln_dominant_height"),
    }
    if method == "bmom":
        del terms["stand_volume"]
    return terms


@dataclass(frozen=True, repr=False)
class YieldDescription(Description):
    """The fields of a `YieldModel`, which documents them."""

    volume: FittedEquation | Assortments | None = None
    _: KW_ONLY
    method: Literal["likelihood", "bmom"] = "likelihood"
    base_age: float = 25
    min_dbh: float = 0
    units: UnitsLike = "metric"
    baf: float | str | None = None
    concentric: Mapping[float, float] | None = None
    exclude: Exclusions | None = None
    plot_key: PlotKey | None = None
    group: GroupLike = None
    covariates: Sequence[str] | Mapping[str, Sequence[str]] = ()
    family: Literal["normal", "student_t"] = "normal"

    table_names = ("plots", "trees")
    optional_tables = ("trees",)
    optional_columns = (*SIZES, "dominant_height", "planted", "height", "volume", "expansion")
    takes_general_priors = True

    def _check_options(self) -> None:
        check_choice("method", self.method, METHODS)
        self._set(units=as_units(self.units))
        self._set(base_age=number("base_age", self.base_age, above=0))
        self._set(min_dbh=number("min_dbh", self.min_dbh, at_least=0))
        self._set(
            concentric=as_subplots(self.concentric),
            exclude=as_exclusions(self.exclude),
            plot_key=as_plot_key(self.plot_key),
        )
        if self.plot_shape.concentric:  # no tree below the smallest subplot's limit is measured
            self._set(min_dbh=max(self.min_dbh, min(self.plot_shape.concentric)))
        check_choice("family", self.family, FAMILIES)
        self._set(
            group=checked_group(self.group),
            covariates=checked_covariates_by_equation(self.covariates, (*OF_STANDS, "height")),
        )
        if taken := [name for name in self.covariate_columns if name in _NO_COVARIATES]:
            raise DataError(f"{taken[0]!r} is in the equations already, so cannot be a covariate.")
        for option, is_set in (
            ("priors", self.priors),
            ("group", self.group),
            ("covariates", self.covariates),
            ("family", self.family != "normal"),
        ):
            if self.method == "bmom" and is_set:
                raise DataError(f"method='bmom' has no {option}. Use method='likelihood'.")
        if self.volume is not None:
            self._check_volume()

    @property
    def column_names(self) -> list[str]:
        names = [
            *named_columns(self.exclude, self.plot_key, self.baf),
            *("age", "site_index", "site_index_sd", "stems", "dbh", *self.optional_columns),
            *group_columns(self.group),
            *self.covariate_columns,
            *TREE_LIST_COLUMNS,
        ]
        return list(dict.fromkeys(names))

    @property
    def plot_shape(self) -> PlotShape:
        return PlotShape(self.baf, self.concentric)

    @property
    def errors(self) -> ErrorLaw:
        return ErrorLaw(STUDENT_T_DF if self.family == "student_t" else None)

    @property
    def covariate_columns(self) -> list[str]:
        """Those of all the equations."""
        each = map(self.covariates_of, (*OF_STANDS, "height"))
        return list(dict.fromkeys(column for columns in each for column in columns))

    def unit_of(self, row: str) -> str:
        """The unit of a row of the summary, or of a predicted quantity."""
        name, _, term = row.removesuffix("]").partition("[")
        # The model is told no unit of age. Only the default base age is known to be in years.
        in_years = self.base_age == _BASE_AGE_IN_YEARS
        ages, per_age = ("years", "per year") if in_years else ("as in base_age", "per unit of age")
        if name == "survival":
            return per_age if term == "age" else ""
        if term:
            return "" if self.method == "bmom" and name == "volume" else f"ln {name}"
        timed = {"age": ages, "mai": f"{stand_unit(self.units, 'volume')} {per_age}"}
        return timed.get(name) or stand_unit(self.units, name, self.products)

    def covariates_of(self, equation: str) -> Sequence[str]:
        if isinstance(self.covariates, Mapping):
            return self.covariates.get(equation, ())
        return self.covariates if equation in OF_STANDS else ()

    @property
    def parameters(self) -> Parameters | None:
        if self.group or self.covariates:
            return None
        terms = equation_terms(self.method)
        if self.volume is None:
            terms["volume"] = FORMS["schumacher_hall"].coefficients
        return Parameters(
            locations=[f"{name}[{term}]" for name in terms for term in terms[name]],
            scales=[*(f"{name}[sigma]" for name in terms), "height[plot_sd]"],
        )

    @property
    def volume_needs_height(self) -> bool:
        if self.volume is None or isinstance(self.volume, Assortments):
            return True
        return "height" in self.volume.model.equation_form.predictors

    @property
    def products(self) -> tuple[str, ...]:
        """What a taper equation adds to volume: each product, the remainder and perhaps value."""
        return self.volume.quantities[1:] if isinstance(self.volume, Assortments) else ()

    @property
    def products_described(self) -> list[str]:
        """Lines that say how stems are cut, if a taper equation cuts them."""
        cut = self.volume
        return cut.plan.describe(cut.model) if isinstance(cut, Assortments) else []

    @property
    def own_volume_model(self) -> TreeEquation:
        if self.method == "bmom":
            return TreeEquation("quadratic_combined", variance_power=0, units=self.units)
        return TreeEquation("schumacher_hall", units=self.units, family=self.family)

    def _check_volume(self) -> None:
        if isinstance(self.volume, TaperFit):
            self._set(volume=self.volume.assortments())
        if isinstance(self.volume, Assortments):
            self._check_assortments(self.volume)
            return
        if not isinstance(self.volume, FittedEquation):
            raise DataError(
                "volume must be a fit, the result of TreeEquation(...).fit(trees), "
                f"or a taper equation's assortments(...), not {type(self.volume).__name__}."
            )
        equation = self.volume.model
        if equation.response_measure not in ("volume", None):
            raise DataError(f"volume must be an equation for volume, not for {equation.response}.")
        needed = [*equation.equation_form.predictors, *equation.covariates]
        if others := [name for name in needed if name not in ("dbh", "height")]:
            raise DataError(f"The volume equation needs {', '.join(others)}, which a stand lacks.")
        if self.method == "bmom" and not isinstance(self.volume.classical, EquationClassical):
            raise DataError("method='bmom' needs a volume equation that least squares has fitted.")
        response_factor(equation, self.units)

    def _check_assortments(self, cut: Assortments) -> None:
        if self.method == "bmom":
            raise DataError(
                "method='bmom' takes a volume equation, as its paper does. For a taper equation's "
                "products use method='likelihood'."
            )
        if needed := [covariate.column for covariate in cut.covariates]:
            raise DataError(f"The taper equation needs {', '.join(needed)}, which a stand lacks.")
        if taken := [name for name in self.products if name in _NO_PRODUCTS]:
            raise DataError(f"A stand's own results use the name {taken[0]!r}. Rename the product.")

    def _describe(self) -> list[str]:
        unit = {q: unit_label(self.units, q) for q in ("dbh", "height", "volume", "area")}
        lines = [
            f"YieldModel, method {self.method}: base age {self.base_age:g}, "
            f"stems from {self.min_dbh:g} {unit['dbh']}",
            f"  heights in {unit['height']}, volume in {unit['volume']}/{unit['area']}",
            *self.products_described,
        ]
        if self.family == "student_t":
            lines[0] += ", Student-t errors"
        options = ("group", "covariates", "baf", "concentric", "exclude")
        if given := [f"{name}={getattr(self, name)}" for name in options if getattr(self, name)]:
            lines.append(f"  {', '.join(given)}")
        return lines
