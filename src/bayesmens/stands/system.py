"""The regressions of the yield model: their terms, and their data."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayesmens.equations import TreeEquation
from bayesmens.equations.trees import FelledTrees, as_regression
from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.linear import GroupEffects, Regression
from bayesmens.inference.priors import location_prior, scale_prior
from bayesmens.stands.plots import Plots
from bayesmens.tables.table import Array
from bayesmens.tables.units import METRIC, UnitsLike, basal_area_factor, conversion

if TYPE_CHECKING:
    from bayesmens.stands.model import YieldModel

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
_STAND = ("intercept", "ln_dominant_height", "ln_stems", "inverse_age")
_HEIGHT = ("intercept", "ln_dominant_height", "ln_basal_area", "ln_stems")

# Each of these is regressed on the log scale, and feeds the next.
SIZES = ("basal_area", "d93", "dmin")
# Where the data cannot support these, the user gives dominant height and stems instead.
_OPTIONAL = ("dominant_height", "survival")


def equation_terms(method: str) -> dict[str, tuple[str, ...]]:
    """The terms of each equation, in the order of the chain."""
    return {
        "dominant_height": ("intercept", "inverse_sqrt_age"),
        "survival": ("age",),
        "basal_area": _STAND,
        "d93": (*_STAND, "ln_basal_area"),
        "dmin": (*_STAND, "ln_basal_area", "ln_d93"),
        "height": (*_HEIGHT, "dbh" if method == "bmom" else "ln_relative_dbh"),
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


def build_regressions(model: "YieldModel", plots: Plots) -> dict[str, Regression]:
    """Every equation that the columns allow, each on the rows that have its variables."""
    stand, units = plots.stand, model.units
    visit = plots.trees["visit"]
    of_trees = {name: values[visit] for name, values in stand.items()} | dict(plots.trees)
    of_trees["dq"] = quadratic_mean(of_trees, units)
    mortality = 1 - log_per_hectare(stand["stems"], units) / log_per_hectare(
        stand["planted"], units
    )
    regressions = {}
    for name, terms in equation_terms(model.method).items():
        variables = of_trees if name == "height" else stand
        response = mortality if name == "survival" else np.log(variables[name])
        design = design_of(terms, variables)
        usable = np.isfinite(response) & np.isfinite(design).all(axis=1)
        if not usable.any():
            continue
        if name != "height" and not usable.all():
            warn(
                f"The {name} equation leaves out plots with blanks: "
                f"{listing(plots.labels[~usable], 5)}."
            )
        groups = None
        if name == "height" and model.method != "bmom":
            distinct, codes = np.unique(visit[usable], return_inverse=True)
            prior = scale_prior(model.priors, "height[plot_sd]")
            groups = GroupEffects(codes, len(distinct), np.eye(len(terms))[:, :1], (prior,))
        regression = Regression(
            design=design[usable],
            response=response[usable],
            terms=terms,
            priors=tuple(location_prior(model.priors, f"{name}[{term}]") for term in terms),
            sigma_prior=scale_prior(model.priors, f"{name}[sigma]"),
            groups=groups,
            what=f"{'trees' if name == 'height' else 'plots'} (for the {name} equation)",
        )
        if _can_be_fitted(name, regression):
            regressions[name] = regression
    if not regressions:
        raise DataError(
            "No equation can be fitted. Give a trees table, or the plots' dominant_height, stems, "
            "basal_area, d93 and dmin."
        )
    return regressions


def own_volume_equation(
    model: "YieldModel", plots: Plots
) -> tuple[TreeEquation, FelledTrees] | None:
    """The volume equation to fit along with the rest, and its trees, if there are such."""
    trees = plots.trees
    usable = np.isfinite(trees["volume"]) & np.isfinite(trees["height"])
    if model.volume is not None or not usable.any():
        return None
    if model.method != "bmom" and not trees["volume"][usable].all():
        raise DataError(
            "Some trees have a volume of zero, which the default schumacher_hall equation "
            "cannot fit. Fit a TreeEquation of another form, and pass it as volume=."
        )
    felled = FelledTrees(
        {name: trees[name][usable] for name in ("dbh", "height")}, trees["volume"][usable]
    )
    return model._own_volume_model, felled


def all_regressions(
    model: "YieldModel", plots: Plots, regressions: Mapping[str, Regression]
) -> dict[str, Regression]:
    """The system's regressions, and the volume equation's if it is fitted with them."""
    own = own_volume_equation(model, plots)
    return {**regressions, **({"volume": as_regression(*own)} if own else {})}


def _can_be_fitted(name: str, regression: Regression) -> bool:
    try:
        if regression.least_squares.residual_ss == 0:
            raise DataError(f"The {regression.what} fit exactly, with no scatter.")
    except DataError as error:
        if name not in _OPTIONAL:
            raise
        warn(f"The {name} equation is not fitted. {error}")
        return False
    return True
