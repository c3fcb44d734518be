"""The regressions of the yield model: their terms, and their data."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from bayesmens.equations import TreeEquation
from bayesmens.equations.data import FelledTrees, as_regression
from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.linear import GroupEffects, Regression
from bayesmens.inference.linear.regression import RowNames
from bayesmens.stands.data import Plots
from bayesmens.stands.description import YieldDescription, equation_terms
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


# Where the data cannot support these, the user gives dominant height and stems instead.
_OPTIONAL = ("dominant_height", "survival")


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


def build_regressions(model: YieldDescription, plots: Plots) -> dict[str, Regression]:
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
            groups = GroupEffects.on_first_term(visit[usable], len(terms))
        regression = Regression(
            design=design[usable],
            response=response[usable],
            terms=terms,
            groups=groups,
            what=f"{'trees' if name == 'height' else 'plots'} (for the {name} equation)",
            names=RowNames(name + "[{}]", group_sds=("plot_sd",)),
        ).with_priors(model.priors)
        if _can_be_fitted(name, regression):
            regressions[name] = regression
    if not regressions:
        raise DataError(
            "No equation can be fitted. Give a trees table, or the plots' dominant_height, stems, "
            "basal_area, d93 and dmin."
        )
    return regressions


def own_volume_equation(
    model: YieldDescription, plots: Plots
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
    return model.own_volume_model, felled


def all_regressions(
    model: YieldDescription, plots: Plots, regressions: Mapping[str, Regression]
) -> dict[str, Regression]:
    """The system's regressions, and the volume equation's if it is fitted with them."""
    own = own_volume_equation(model, plots)
    if own is None:
        return dict(regressions)
    return {**regressions, "volume": replace(as_regression(*own), names=RowNames("volume[{}]"))}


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
