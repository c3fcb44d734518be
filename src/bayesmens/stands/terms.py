"""The terms of the yield equations, and the stand variables that follow from others."""

from collections.abc import Callable, Mapping

import numpy as np

from bayesmens.tables.table import Array
from bayesmens.tables.units import METRIC, UnitsLike, basal_area_factor, conversion

type Variables = Mapping[str, Array]

TERMS: Mapping[str, Callable[[Variables], Array]] = {
    "intercept": lambda v: np.ones(()),
    "age": lambda v: v["age"],
    "inverse_age": lambda v: 1 / v["age"],
    "inverse_sqrt_age": lambda v: v["age"] ** -0.5,
    "ln_dominant_height": lambda v: np.log(v["dominant_height"]),
    "ln_stems": lambda v: np.log(v["stems"]),
    "ln_basal_area": lambda v: np.log(v["basal_area"]),
    "ln_d93": lambda v: np.log(v["d93"]),
    "dbh": lambda v: v["dbh"],
    "ln_relative_dbh": lambda v: np.log(v["dbh"] / v["dq"]),
}


def design_of(terms: tuple[str, ...], variables: Variables) -> Array:
    """The terms' values, along a last axis."""
    return np.stack(np.broadcast_arrays(*(TERMS[term](variables) for term in terms)), axis=-1)


def quadratic_mean(variables: Variables, units: UnitsLike) -> Array:
    """The dbh of the tree of mean basal area."""
    return np.sqrt(variables["basal_area"] / (basal_area_factor(units) * variables["stems"]))


def log_per_hectare(stems: Array, units: UnitsLike) -> Array:
    """ln(stems per hectare). Survival depends on the unit of area, so it always uses this one."""
    return np.log(stems / conversion("area", units, METRIC))


def surviving(planted: Array, mortality: Array, units: UnitsLike) -> Array:
    """Stems, from Q = (ln T − ln N) / ln T."""
    return planted * np.exp(-mortality * log_per_hectare(planted, units))
