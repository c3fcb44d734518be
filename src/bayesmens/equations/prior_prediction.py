"""Predictions for trees from the priors alone."""

from dataclasses import dataclass, fields

import numpy as np
import xarray as xr

from bayesmens.equations.context import TreeContext, group_keys
from bayesmens.equations.curves import Curves
from bayesmens.equations.data import (
    group_directions,
    power_prior,
    read_predictors,
    read_terms,
    reference_size,
    with_covariates,
)
from bayesmens.equations.description import EquationDescription
from bayesmens.equations.effects import group_sds
from bayesmens.equations.prediction import predict_trees
from bayesmens.inference.covariates import covariate_values
from bayesmens.inference.error_law import ErrorLaw
from bayesmens.inference.linear.fitted_effects import FittedEffects
from bayesmens.inference.prediction import (
    Prediction,
    PredictOptions,
    prediction_rows,
)
from bayesmens.inference.priors import draw_group_sds, draw_prior, draw_priors
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run, stream
from bayesmens.inference.tree_prediction import TreePrediction
from bayesmens.tables.table import Array, Table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PriorPrediction(TreePrediction):
    """With the ``parameters`` behind it, and the ``observed`` response if the table had it."""

    parameters: xr.Dataset
    observed: xr.Dataset


def predict_from_priors(
    model: EquationDescription, table: Table, shape: tuple[int, int], options: PredictOptions
) -> Prediction:
    """Predictions from parameters drawn from their priors."""
    chains, draws = Run.of(chains=shape[0], draws=shape[1]).shape
    factors, covariates = read_terms(model, table)
    context = TreeContext(
        group_keys([factor.labels(table) for factor in factors]) if factors else None,
        covariate_values(covariates, table),
    )
    trees = {**read_predictors(model.equation_form, table), **context.covariates}
    rng = stream(options.seed, "prior")
    count = chains * draws
    power: Array | float | None = model.fixed_power
    if power is None:
        power = draw_prior("variance_power", power_prior(model), rng, count)
    coefficients = draw_priors(model.priors, model.coefficient_rows(covariates), rng, count)
    sigma = draw_prior("sigma", model.priors.get("sigma"), rng, count)
    sds = draw_group_sds(model.priors, model.group_sd_rows(factors), rng, count)
    by_factor = np.reshape(sds, (len(factors), len(model.varying_coefficients), count))
    curves = Curves(
        form=with_covariates(model.equation_form, covariates),
        coefficients=coefficients,
        sigma=sigma,
        power=power,
        reference_size=reference_size(model, trees),
        errors=ErrorLaw(model.error_df),
        effects=tuple(
            FittedEffects((), np.empty((count, 0, len(own))), own.T, factor.name)
            for factor, own in zip(factors, by_factor, strict=True)
        ),
        directions=group_directions(model, trees, covariates) if factors else None,
    )
    prediction = predict_trees(model, curves, table, trees, context, (chains, draws), options)
    drawn = dict(zip(model.coefficient_rows(covariates), coefficients, strict=True))
    drawn |= {"sigma": sigma} | ({} if model.fixed_power is not None else {"variance_power": power})
    parameters = {row: quantity(np.reshape(v, (chains, draws))) for row, v in drawn.items()}
    if factors:
        parameters["group_sd"] = group_sds(
            model, factors, np.transpose(sds).reshape(chains, draws, -1)
        )
    return PriorPrediction(
        **{field.name: getattr(prediction, field.name) for field in fields(prediction)},
        parameters=xr.Dataset(parameters),
        observed=_observed(model, table),
    )


def _observed(model: EquationDescription, table: Table) -> xr.Dataset:
    if not table.parses(model.response) or np.isnan(values := table.peek(model.response)[0]).any():
        return xr.Dataset()
    return xr.Dataset({model.response: ("row", values)}, {"row": prediction_rows(table.index)})
