"""Sample either family of grade yields, and label the draws."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.grades import composition, normal
from bayesmens.grades.classical import GradeRegressions, regress
from bayesmens.grades.composition import Composition
from bayesmens.grades.composition_axes import Axes, find_axes
from bayesmens.grades.data import Logs
from bayesmens.grades.description import AT_MEAN, PARTS, GradeDescription, parameter_rows
from bayesmens.grades.fit import GradeFit
from bayesmens.grades.normal import Whitened
from bayesmens.inference.classical import Estimate
from bayesmens.inference.influence import Evidence, prior_influence
from bayesmens.inference.nuts import sample_nuts
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.priors import Prior, location_prior
from bayesmens.inference.quantities import quantity, variable_name
from bayesmens.inference.run import Run
from bayesmens.inference.samplers import chosen_sampler
from bayesmens.inference.tails import is_heavy
from bayesmens.tables.table import Array

type _Variables = dict[str, xr.DataArray]
type _Sampled[T] = tuple[T, xr.Dataset | None]
type _NormalDraws = tuple[Array, Array]  # B and Σ


def fit_grades(model: GradeDescription, run: Run, logs: Logs) -> GradeFit:
    """The posterior under the model's family, beside least squares."""
    regressions = regress(model, *logs)
    influence = prior_influence()  # the normal family's priors are weighed against least squares
    if model.family == "normal":
        posterior, statistics = _sample_normal(model, run, regressions)
    else:
        pooled = _pooled(model, model.priors, logs)
        sample = chosen_sampler(
            run, "the compositional family", nuts=_composition_by_nuts, gibbs=_composition_by_gibbs
        )
        draws, statistics = sample(pooled, find_axes(pooled, model.grades), run)
        posterior = _composition_variables(model, draws, pooled, logs.centre)
        influence = _composition_influence(model, logs, draws)
    return GradeFit(
        model=model,
        run=run,
        posterior=xr.Dataset(posterior),
        classical=regressions,
        centre=logs.centre,
        sample_stats=statistics,
        prior_influence=influence,
    )


def grades_from_draws(
    model: GradeDescription, run: Run, logs: Logs, draws: OutsideDraws
) -> GradeFit:
    """From each row that takes a prior, but the last grade's; for "normal", also ``covariance``."""
    regressions = regress(model, *logs)
    if model.family == "normal":
        rows = [
            [draws.take(f"{grade}[{term}]") for term in model.terms] for grade in model.grades[:-1]
        ]
        free: Array = np.array(rows).transpose(2, 3, 1, 0)
        last = np.eye(len(model.terms))[0] - free.sum(axis=-1)
        covariance = draws.take("covariance", model.grades, model.grades)
        coefficients = np.concatenate([free, last[..., None]], axis=-1)
        posterior = _normal_variables(
            model, normal.whiten(regressions, model.priors), coefficients, covariance
        )
    else:
        values = np.dstack([draws.take(row) for row in model.parameters.locations])
        values = values.reshape(*run.shape, len(model.grades) - 1, -1)
        posterior = _composition_variables(
            model, values, _pooled(model, model.priors, logs), logs.centre
        )
    return GradeFit(
        model=model,
        run=run,
        posterior=xr.Dataset(posterior),
        classical=regressions,
        centre=logs.centre,
    )


def _sample_normal(
    model: GradeDescription, run: Run, regressions: GradeRegressions
) -> _Sampled[_Variables]:
    whitened = normal.whiten(regressions, model.priors)
    sample = chosen_sampler(
        run,
        "priors on the grades' coefficients",
        nuts=_normal_by_nuts,
        gibbs=_normal_by_gibbs,
        exact=None if model.priors.keys() - {"sigma"} else _normal_exactly,
    )
    (coefficients, covariance), statistics = sample(whitened, run)
    return _normal_variables(model, whitened, coefficients, covariance), statistics


def _normal_variables(
    model: GradeDescription, whitened: Whitened, coefficients: Array, covariance: Array
) -> _Variables:
    heavy = is_heavy(whitened.df - len(model.grades) + 2)  # the degrees of freedom of each t
    sigma = np.sqrt(np.diagonal(covariance, axis1=2, axis2=3))
    by_grade = {"grade": model.grades}
    variables = _lines(model, coefficients, heavy)
    variables["sigma"] = quantity(sigma, by_grade, heavy=heavy)
    variables["covariance"] = quantity(
        covariance, by_grade | {"other_grade": model.grades}, hidden=True
    )
    return variables


def _normal_by_nuts(whitened: Whitened, run: Run) -> _Sampled[_NormalDraws]:
    from bayesmens.grades.normal_graphs import normal_parameters, normal_target

    target = normal_target(whitened)
    values, statistics = sample_nuts(target, run)
    return normal_parameters(whitened, target, values), statistics


def _normal_by_gibbs(whitened: Whitened, run: Run) -> _Sampled[_NormalDraws]:
    return normal.sample_gibbs(whitened, run), None


def _normal_exactly(whitened: Whitened, run: Run) -> _Sampled[_NormalDraws]:
    return normal.sample_exact(whitened, run), None


def _pooled(model: GradeDescription, priors: Mapping[str, Prior], logs: Logs) -> Composition:
    filled = composition.filled_priors(priors, model.grades, model.predictors, logs.design)
    return composition.summarise(logs.design - logs.centre, logs.shares, filled)


def _composition_by_nuts(pooled: Composition, axes: Axes, run: Run) -> _Sampled[Array]:
    from bayesmens.grades.composition_graphs import composition_target

    values, statistics = sample_nuts(composition_target(pooled, axes), run)
    return values["parameters"].reshape(*run.shape, *axes.mode.shape), statistics


def _composition_by_gibbs(pooled: Composition, axes: Axes, run: Run) -> _Sampled[Array]:
    from bayesmens.grades.composition_gibbs import sample_gibbs

    return sample_gibbs(pooled, axes, run), None


def _composition_variables(
    model: GradeDescription, draws: Array, pooled: Composition, centre: Array
) -> _Variables:
    lines = composition.best_lines(draws.reshape(-1, *draws.shape[2:]), pooled, centre)
    variables = _lines(model, lines.reshape(*draws.shape[:2], *lines.shape[1:]), heavy=False)
    by_grade = {"grade": model.grades[:-1]}
    coords = by_grade | {"centred_term": (AT_MEAN, *model.predictors)}
    for name, part in zip(PARTS, np.split(draws[..., :-1], len(PARTS), -1), strict=True):
        variables[name] = quantity(part, coords)
    return variables | {"log_precision": quantity(draws[..., -1], by_grade)}


def _composition_influence(model: GradeDescription, logs: Logs, draws: Array) -> pd.DataFrame:
    """Weigh the user's priors against the normal approximation at the mode under the defaults."""
    if not model.priors:
        return prior_influence()
    axes = find_axes(_pooled(model, {}, logs), model.grades)
    estimates, errors = axes.mode.ravel(), np.linalg.norm(axes.basis, axis=-1).ravel()
    by_row = draws.reshape(-1, len(estimates)).T
    return prior_influence(
        Evidence(row, prior, Estimate(estimates[k], errors[k]), by_row[k])
        for k, row in enumerate(parameter_rows(model.grades, model.predictors))
        if (prior := location_prior(model.priors, row))
    )


def _lines(model: GradeDescription, coefficients: Array, heavy: bool) -> _Variables:
    terms = {"term": model.terms}
    return {
        variable_name(grade): quantity(coefficients[..., i], terms, row=grade, heavy=heavy)
        for i, grade in enumerate(model.grades)
    }
