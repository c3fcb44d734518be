"""The growth equations' default priors, and the checks of a user's."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesmens.errors import DataError, listing
from bayesmens.inference.priors import (
    LogNormal,
    MvNormal,
    Normal,
    Parameters,
    check_priors,
    is_bounded,
    marginal_prior,
)
from bayesmens.stands.growth.data import Visits
from bayesmens.stands.growth.description import GrowthDescription
from bayesmens.stands.growth.design import GrowthDesign
from bayesmens.stands.growth.equations import Equation, GrowthPrior, build_equations
from bayesmens.stands.growth.laws import LossLaw, SizeLaw

# Every variable is a logarithm over its typical value, so one weak prior suits any forest and unit.
SIZE_PRIORS = SizeLaw(
    inverse_sqrt_age=Normal(0, 1),
    rate=Normal(1, 0.75),
    age_power=Normal(-0.5, 0.5),
    sigma=LogNormal(0.07, 1),
    plot_sd=LogNormal(0.07, 1),
    visit_sd=LogNormal(0.02, 1),
    df=LogNormal(6, 0.75),
)
LOSS_PRIORS = LossLaw(age_power=Normal(1, 1), jump=LogNormal(0.05, 1), df=LogNormal(4, 0.75))
_SIZE_TERM_PRIORS = {"ln_dominant_height": Normal(0.5, 0.5), "ln_stems": Normal(0.5, 0.3)}
_LOSS_TERM_PRIORS = {"intercept": Normal(0, 2.5), "ln_stems": Normal(1, 1), "site": Normal(1, 1.5)}
_RELATIVE_GROWTH = Normal(0.5, 1)  # d ln size / d ln age, of the typical visit


def default_equations(design: GrowthDesign, visits: Visits) -> dict[str, Equation]:
    """Each fitted equation, under the default priors."""
    return {
        name: replace(equation, priors=_default_priors(design, equation))
        for name, equation in build_equations(design, visits).items()
    }


def with_model_priors(
    model: GrowthDescription, equations: Mapping[str, Equation]
) -> dict[str, Equation]:
    """The equations under the user's priors, which are first checked against them."""
    each = [equation.parameters for equation in equations.values()]
    rows = Parameters.joined(each)
    given = {key: p for key, p in model.priors.items() if key not in model.structure.priors}
    check_priors(given, rows, general=True)
    for key, prior in given.items():
        if key in rows.locations and is_bounded(prior):
            raise DataError(
                f"The prior on {key} must be a Normal or StudentT with no bounds, not {prior}: "
                "the growth equations take no bounded or log-normal prior on a coefficient."
            )
        if isinstance(key, tuple) and not any(set(key) <= set(one.locations) for one in each):
            raise DataError(f"A joint prior must be within one equation, unlike that on {key}.")
    return {name: _with_priors(equation, given) for name, equation in equations.items()}


def _with_priors(equation: Equation, given: Mapping) -> Equation:
    names = {equation.row(name): name for name in equation.priors}
    priors = {
        name: marginal_prior(given, row) or equation.priors[name] for row, name in names.items()
    }
    joint = {
        tuple(names[row] for row in key): prior
        for key, prior in given.items()
        if isinstance(prior, MvNormal) and key[0] in names
    }
    return replace(equation, priors=priors, joint_priors=joint)  # type: ignore[arg-type]


def _default_priors(design: GrowthDesign, equation: Equation) -> dict[str, GrowthPrior]:
    name = equation.name
    law: SizeLaw | LossLaw
    if name == "stems":
        law, usual = LOSS_PRIORS, _LOSS_TERM_PRIORS
        covariate_effect, group_sd = 1.5, LogNormal(0.5, 0.75)
    else:
        intercept = math.log(design.typical[name]) + _RELATIVE_GROWTH.mean
        law = SIZE_PRIORS
        usual = _SIZE_TERM_PRIORS | {"intercept": Normal(intercept, _RELATIVE_GROWTH.sd)}
        covariate_effect, group_sd = 0.5, LogNormal(0.05, 1)
    group_sds = [f"{factor.name}_sd" for factor in design.factors]
    covariates = [term for covariate in design.covariates[name] for term in covariate.terms]
    taken = [*law._fields, *usual, *group_sds, *covariates]
    if clashes := {parameter for parameter in taken if taken.count(parameter) > 1}:
        raise DataError(
            f"The {name} equation has its own {listing(sorted(clashes))}. Rename the column that "
            "covariates= or group= names."
        )
    priors = law._asdict()
    for term, values in equation.terms.items():
        spread = np.std(values) if term in design.covariate_means else 1
        priors[term] = usual.get(term) or Normal(0, covariate_effect / (spread or 1))
    return priors | dict.fromkeys(group_sds, group_sd)
