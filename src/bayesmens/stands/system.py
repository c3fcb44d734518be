"""The regressions of the yield model, from the checked plots."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmens.equations import TreeEquation
from bayesmens.equations.data import FelledTrees, as_regression
from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.linear import GroupEffects, Regression
from bayesmens.inference.linear.regression import RowNames
from bayesmens.inference.priors import InverseGamma
from bayesmens.stands.data import Plots
from bayesmens.stands.description import YieldDescription, equation_terms, response_of
from bayesmens.stands.terms import Variables, design_of, log_per_hectare, quadratic_mean
from bayesmens.tables.table import Array

# No other equation needs these: the user can give dominant height and stems instead.
_OPTIONAL = ("dominant_height", "survival", "stand_volume")
_NEEDS = {
    "planted": ("survival", ("stems",)),
    "basal_area": ("basal_area", ("dominant_height", "stems")),
    "d93": ("d93", ("dominant_height", "stems", "basal_area")),
    "dmin": ("dmin", ("dominant_height", "stems", "basal_area", "d93")),
    "volume": ("stand_volume", ("dominant_height", "basal_area")),
}
# Counts and least diameters repeat exactly. These are the SDs of their rounding, on each scale.
_ROUNDING = {"survival": 0.0004, "dmin": 0.005}


def build_regressions(
    model: YieldDescription, plots: Plots, only: Collection[str] | None = None
) -> dict[str, Regression]:
    """Every equation that the columns allow, each on the rows that have its variables.

    With ``only``, just those equations, of which there may then be none.
    """
    regressions = {}
    for name in equation_terms(model.method):
        if only is not None and name not in only:
            continue
        terms, design, response, usable = _rows(model, plots, name)
        if not usable.any():
            continue
        if name != "height" and not usable.all():
            warn(
                f"The {name} equation leaves out plots with blanks: "
                f"{listing(plots.labels[~usable], 5)}."
            )
        visits = plots.trees["visit"][usable] if name == "height" else np.flatnonzero(usable)
        factors = _factors(model, plots, name, visits, len(terms))
        regression = Regression(
            design=design[usable],
            response=response[usable],
            terms=terms,
            error_df=model.errors.df,
            what=f"{'trees' if name == 'height' else 'plots'} (for the {name} equation)",
            names=RowNames(name + "[{}]", group_sds=tuple(factors)),
        )
        regression = regression.with_factors(list(factors.values())).with_priors(model.priors)
        if regression.error_df and name in _ROUNDING and regression.sigma_prior is None:
            # A t would shrink onto the ties and call all else errors. This keeps it off zero.
            squares = len(visits) * _ROUNDING[name] ** 2
            regression = replace(regression, sigma_prior=InverseGamma(0.5, squares / 2))
        if _can_be_fitted(name, regression):
            regressions[name] = regression
    if only is None:
        _check_what_is_fitted(model, plots, regressions)
    return regressions


def rows_used(model: YieldDescription, plots: Plots, name: str) -> Array:
    """Which visits an equation is fitted to; or which trees, for height and volume."""
    if name == "volume":
        return np.isfinite(plots.trees["volume"]) & np.isfinite(plots.trees["height"])
    return _rows(model, plots, name)[-1]


def group_dim(equation: str, factor: str) -> str:
    """The dim of a factor's groups. Blanks can give each equation different ones."""
    return f"{equation}_{factor}_group"


def own_volume_equation(
    model: YieldDescription, plots: Plots
) -> tuple[TreeEquation, FelledTrees] | None:
    """The volume equation to fit along with the rest, and its trees, if there are such."""
    trees, usable = plots.trees, rows_used(model, plots, "volume")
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
    volume = replace(as_regression(*own), names=RowNames("volume[{}]"))
    return {**regressions, "volume": volume.with_priors(model.priors)}


def _rows(
    model: YieldDescription, plots: Plots, name: str
) -> tuple[tuple[str, ...], Array, Array, Array]:
    """An equation's terms; and for all the rows, its design, its response and which have both."""
    terms, units = equation_terms(model.method)[name], model.units
    further = plots.context.terms_of(model.covariates_of(name))
    variables, covariates = plots.stand, plots.context.values
    if name == "height":
        visit = plots.trees["visit"]
        variables = {key: values[visit] for key, values in variables.items()} | dict(plots.trees)
        variables["dq"] = quadratic_mean(variables, units)
        covariates = {term: covariates[term][visit] for term in further}
    if name == "survival":
        logs = [log_per_hectare(variables[key], units) for key in ("stems", "planted")]
        response = 1 - logs[0] / logs[1]
        if model.group or further:  # they move an intercept, which is the loss at planting
            terms = ("intercept", *terms)
    else:
        response = np.log(variables[response_of(name)])
    design = np.column_stack([design_of(terms, variables), *(covariates[term] for term in further)])
    usable = np.isfinite(response) & np.isfinite(design).all(axis=1)
    return (*terms, *further), design, response, usable


def _factors(
    model: YieldDescription, plots: Plots, name: str, visits: Array, terms: int
) -> dict[str, GroupEffects]:
    """An equation's factors, by the name of their SD. For heights, the visit's comes first."""
    factors = {}
    visit_count = len(np.unique(visits))
    for factor, labels in plots.context.groups.items():
        codes, distinct = pd.factorize(labels[visits])
        has_prior = f"{name}[{factor}_sd]" in model.priors
        if len(distinct) == visit_count and (name == "height" or not has_prior):
            continue  # a group of one visit cannot be told from that visit's own departure
        if len(distinct) == 1 and not has_prior:
            raise DataError(
                f"Column {factor!r} has one group in the {name} equation, and pooling needs at "
                f"least two, or a prior on {name}[{factor}_sd]."
            )
        dim, level = group_dim(name, factor), np.eye(terms, 1)
        factors[f"{factor}_sd"] = GroupEffects(
            codes, len(distinct), level, name=dim, labels=tuple(distinct)
        )
    if name != "height" or model.method == "bmom":
        return factors
    of_visits = replace(GroupEffects.on_first_term(visits, terms), name="plot")
    return {"plot_visit_sd" if "plot_sd" in factors else "plot_sd": of_visits} | factors


def _can_be_fitted(name: str, regression: Regression) -> bool:
    if any(regression.priors) and not regression.has_least_squares:
        return True  # the sampler says so if the priors do not make up for the rows
    try:
        if regression.least_squares.residual_ss == 0:
            raise DataError(f"The {regression.what} fit exactly, with no scatter.")
    except DataError as error:
        if name not in _OPTIONAL:
            raise
        warn(f"The {name} equation is not fitted. {error}")
        return False
    return True


def _check_what_is_fitted(
    model: YieldDescription, plots: Plots, regressions: Mapping[str, Regression]
) -> None:
    if not regressions and len(plots.trees["dbh"]):
        raise DataError(
            "No equation can be fitted. Survival needs the plots' planted stems; the others need "
            "their dominant_height, or heights of their thickest trees."
        )
    if not regressions:
        raise DataError(
            "No equation can be fitted. Give a trees table, or the plots' dominant_height, stems, "
            "basal_area, d93 and dmin."
        )
    if not len(plots.trees["dbh"]):
        _warn_of_idle_columns(plots.stand, regressions)
    for factor in plots.context.groups:
        dims = {group_dim(name, factor) for name in regressions}
        if not any(dims & {*one.group_dims} for one in regressions.values()):
            warn(
                f"Each {factor} has one visit, so its effect cannot be told from the residual, "
                f"which takes it in. In group=, name what several rows share, such as a stand."
            )
    if isinstance(model.covariates, Mapping):
        for name in model.covariates.keys() - regressions.keys():
            warn(f"The covariates of {name} are not used: these tables cannot fit that equation.")


def _warn_of_idle_columns(stand: Variables, regressions: Collection[str]) -> None:
    absent = {name for name, values in stand.items() if np.isnan(values).all()}
    for column, (equation, needed) in _NEEDS.items():
        lacking = [name for name in needed if name in absent]
        if lacking and column not in absent and equation not in regressions:
            warn(
                f"The {equation} equation is not fitted, nor anything predicted from it: besides "
                f"{column} it needs the plots' {listing(lacking)}."
            )
