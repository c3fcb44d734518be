"""The regressions of the yield model, from the checked plots."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from bayesmens.equations import TreeEquation
from bayesmens.equations.data import FelledTrees, as_regression
from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.linear import GroupEffects, Regression
from bayesmens.inference.linear.regression import RowNames
from bayesmens.stands.data import Plots
from bayesmens.stands.description import YieldDescription, equation_terms, response_of
from bayesmens.stands.terms import design_of, log_per_hectare, quadratic_mean

# No other equation needs these: the user can give dominant height and stems instead.
_OPTIONAL = ("dominant_height", "survival", "stand_volume")


def build_regressions(
    model: YieldDescription, plots: Plots, only: Collection[str] | None = None
) -> dict[str, Regression]:
    """Every equation that the columns allow, each on the rows that have its variables.

    With ``only``, just those equations, of which there may then be none.
    """
    stand, units = plots.stand, model.units
    visit = plots.trees["visit"]
    of_trees = {name: values[visit] for name, values in stand.items()} | dict(plots.trees)
    of_trees["dq"] = quadratic_mean(of_trees, units)
    mortality = 1 - log_per_hectare(stand["stems"], units) / log_per_hectare(
        stand["planted"], units
    )
    regressions = {}
    for name, terms in equation_terms(model.method).items():
        if only is not None and name not in only:
            continue
        variables = of_trees if name == "height" else stand
        response = mortality if name == "survival" else np.log(variables[response_of(name)])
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
    if not regressions and only is None:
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
