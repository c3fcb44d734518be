"""Equation forms, as data."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import reduce
from types import MappingProxyType
from typing import Any, Literal

import numpy as np

from bayesmens.errors import DataError, check_choice
from bayesmens.inference.codec import stored
from bayesmens.inference.error_law import ErrorLaw
from bayesmens.tables.options import number
from bayesmens.tables.table import Array

type Trees = Mapping[str, Array]

NORMAL_ERRORS = ErrorLaw(None)

_TRANSFORMS = {"identity": "{}", "log": "ln {}", "sqrt": "√{}"}


@stored("term")
@dataclass(frozen=True)
class Term:
    """A product of powers of columns, or its natural logarithm.

    Examples
    --------
    >>> print(Term({"density": 1, "dbh": 2, "height": 1}, log=True))
    ln(density·dbh²·height)
    """

    powers: Mapping[str, float]
    _: KW_ONLY
    log: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.powers, Mapping) or not self.powers:
            raise DataError(
                f"A term is a dict of powers such as {{'dbh': 2}}, not {self.powers!r}."
            )
        powers = {str(name): number(f"The power of {name}", p) for name, p in self.powers.items()}
        object.__setattr__(self, "powers", powers)

    def __hash__(self) -> int:
        return hash((frozenset(self.powers.items()), self.log))

    def __str__(self) -> str:
        marks = {-1.0: "⁻¹", 1.0: "", 2.0: "²", 3.0: "³", 4.0: "⁴"}
        product = "·".join(name + marks.get(p, f"^{p:g}") for name, p in self.powers.items())
        return f"ln({product})" if self.log else product

    def values(self, trees: Trees) -> Array:
        factors = [trees[name] ** p if p != 1 else trees[name] for name, p in self.powers.items()]
        product = reduce(np.multiply, factors)
        return np.log(product) if self.log else product


@stored("form")
@dataclass(frozen=True)
class Form:
    """transform(y) = offset + b0 + b1 · first term + b2 · second term + … + error.

    Parameters
    ----------
    terms
        Each a `Term`, or just its dict of powers.
    transform
        Of the response: "identity", "log" or "sqrt".
    intercept
        Whether there is a b0. The first term's coefficient is b1 either way.
    offset
        A term whose coefficient is fixed at 1.
    variance_power
        The form's default for `TreeEquation`.
    name
        What rankings and reports call it.

    Examples
    --------
    Biomass proportional to wood density × D²H:

    >>> size = Term({"density": 1, "dbh": 2, "height": 1}, log=True)
    >>> form = Form([], transform="log", offset=size)
    """

    terms: Sequence[Term]
    _: KW_ONLY
    transform: Literal["identity", "log", "sqrt"] = "identity"
    intercept: bool = True
    offset: Term | None = None
    variance_power: float = 0.0
    name: str = "custom"

    def __post_init__(self) -> None:
        check_choice("transform", self.transform, _TRANSFORMS)
        number("variance_power", self.variance_power)
        if not isinstance(self.terms, list | tuple):
            raise DataError(f"terms must be a list of Term, not {self.terms!r}.")
        object.__setattr__(self, "terms", tuple(map(_as_term, self.terms)))
        if self.offset is not None:
            object.__setattr__(self, "offset", _as_term(self.offset))
        if not self.coefficients:
            raise DataError("A form needs an intercept or at least one term.")

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return tuple(f"b{i}" for i in range(0 if self.intercept else 1, len(self.terms) + 1))

    @property
    def predictors(self) -> tuple[str, ...]:
        """The columns that the form reads. ``dbh`` is always one: the variance depends on it."""
        return tuple(dict.fromkeys(["dbh", *(name for t in self.all_terms for name in t.powers)]))

    @property
    def all_terms(self) -> list[Term]:
        return [*self.terms, *([self.offset] if self.offset else [])]


def formula(form: Form, response: str) -> str:
    """The equation as text."""
    parts = [] if form.offset is None else [str(form.offset)]
    if form.intercept:
        parts.append("b0")
    parts += [f"b{i}·{term}" for i, term in enumerate(form.terms, start=1)]
    return f"{_TRANSFORMS[form.transform].format(response)} = {' + '.join(parts)}"


def must_be_positive(form: Form, column: str) -> bool:
    """Whether a column is a size, or stands under a logarithm, a root or a division."""
    return column in ("dbh", "height") or any(
        term.log or term.powers[column] < 0 or not term.powers[column].is_integer()
        for term in form.all_terms
        if column in term.powers
    )


def term_values(form: Form, trees: Trees) -> list[Array]:
    """What each coefficient multiplies."""
    values = [term.values(trees) for term in form.terms]
    return [np.ones(()), *values] if form.intercept else values


def design_matrix(form: Form, trees: Trees) -> Array:
    """`term_values` with the coefficients along a last axis."""
    return np.stack(np.broadcast_arrays(trees["dbh"], *term_values(form, trees))[1:], axis=-1)


def offset_values(form: Form, trees: Trees) -> Array:
    """The offset, or zero."""
    return np.zeros(()) if form.offset is None else form.offset.values(trees)


def tree_size(form: Form, trees: Trees) -> Array:
    """The x whose power the variance follows: D²H if the form uses height, else D²."""
    return trees["dbh"] ** 2 * (trees["height"] if "height" in form.predictors else 1)


def transformed(form: Form, response: Array) -> Array:
    """The response on the scale of the regression."""
    functions: dict[str, Any] = {"identity": np.asarray, "log": np.log, "sqrt": np.sqrt}
    return functions[form.transform](response)


def back_transformed(form: Form, values: Array) -> Array:
    """Values of the regression's scale on the response's own."""
    functions: dict[str, Any] = {"identity": np.asarray, "log": np.exp, "sqrt": np.square}
    return functions[form.transform](values)


def response_mean(
    form: Form, location: Array, variance: Array, errors: ErrorLaw = NORMAL_ERRORS
) -> Array:
    """The response's mean, from the location and squared scale on the regression's scale."""
    if form.transform == "identity":
        return location
    if form.transform == "sqrt":
        return location**2 + variance * errors.moment(2)
    if errors.df is None:
        return np.exp(location + variance / 2)
    return np.exp(location) * errors.mean_exp(np.sqrt(variance))


def response_moments(
    form: Form, location: Array, variance: Array, errors: ErrorLaw = NORMAL_ERRORS
) -> tuple[Array, Array]:
    """The response's mean and variance, likewise."""
    mean = response_mean(form, location, variance, errors)
    if form.transform == "identity":
        return mean, variance * errors.moment(2)
    if form.transform == "sqrt":
        second, fourth = errors.moment(2), errors.moment(4)
        return mean, variance * (4 * second * location**2 + (fourth - second**2) * variance)
    if errors.df is None:
        return mean, np.expm1(variance) * mean**2
    scale = np.sqrt(variance)
    return mean, (errors.mean_exp(2 * scale) / errors.mean_exp(scale) ** 2 - 1) * mean**2


def log_jacobian(form: Form, response: Array) -> Array:
    """ln |d transform(y) / dy|, which puts densities of all the forms on one scale."""
    if form.transform == "identity":
        return np.zeros_like(response)
    with np.errstate(divide="ignore"):
        return -np.log(response if form.transform == "log" else 2 * np.sqrt(response))


def as_form(form: Form | str) -> Form:
    """The `Form` that a name stands for."""
    if isinstance(form, Form):
        return form
    check_choice("form", form, FORMS)
    return FORMS[form]


def _as_term(term: Term | Mapping[str, float]) -> Term:
    return term if isinstance(term, Term) else Term(term)


_D, _H, _D2 = Term({"dbh": 1}), Term({"height": 1}), Term({"dbh": 2})
_LN_D, _LN_H = Term({"dbh": 1}, log=True), Term({"height": 1}, log=True)
_D2H = Term({"dbh": 2, "height": 1})

FORMS: Mapping[str, Form] = MappingProxyType(
    {
        form.name: form
        for form in (
            Form([_D], name="linear"),
            Form([_D], transform="log", name="exponential"),
            Form([_LN_D], transform="log", name="power"),
            Form([_D], transform="sqrt", name="sqrt_linear"),
            Form([_D, _D2], name="quadratic"),
            Form([_D2H], variance_power=2.0, name="combined_variable"),
            Form([_D2H], transform="log", name="log_combined"),
            Form([_D2H], transform="sqrt", name="sqrt_combined"),
            Form([_LN_D, _LN_H], transform="log", name="schumacher_hall"),
            Form([_D, _H], transform="sqrt", name="sqrt_dbh_height"),
            Form([_LN_D, _H], transform="sqrt", name="sqrt_log_dbh_height"),
            Form([_D2, _H, _D2H], transform="sqrt", name="sqrt_interaction"),
            Form(
                [_D2H, Term({"dbh": 4, "height": 2})], variance_power=2.0, name="quadratic_combined"
            ),
            Form([Term({"dbh": -1})], transform="log", name="log_reciprocal"),
        )
    }
)
