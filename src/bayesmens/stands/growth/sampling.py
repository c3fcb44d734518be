"""Sample a growth model's equations, whose posteriors are independent."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.classical import Estimate
from bayesmens.inference.influence import Evidence, prior_influence
from bayesmens.inference.nuts import join_statistics, sample_nuts
from bayesmens.inference.priors import Normal, StudentT, prior_rows
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.inference.samplers import chosen_sampler
from bayesmens.stands.data import Plots
from bayesmens.stands.description import STRUCTURE
from bayesmens.stands.growth.anchors import fitted_fading
from bayesmens.stands.growth.classical import classical_structure, clutter_projection
from bayesmens.stands.growth.coordinates import Coordinates, coordinates_for
from bayesmens.stands.growth.data import read_visits
from bayesmens.stands.growth.description import GrowthDescription
from bayesmens.stands.growth.design import design_for
from bayesmens.stands.growth.equations import (
    Equation,
    build_equations,
    gains_of,
    with_model_priors,
)
from bayesmens.stands.growth.fit import GrowthFit
from bayesmens.stands.growth.gibbs import sample_gibbs
from bayesmens.stands.growth.laws import GAIN_LOG_SD, USUAL_GAIN
from bayesmens.stands.growth.suspects import warn_of_suspects
from bayesmens.stands.sampling import fit_plots
from bayesmens.tables.table import Array, Table

type _Sampled = tuple[Array, Array, xr.Dataset | None]  # parameters, group effects, statistics

_TARGET_ACCEPT = 0.92


def fit_growth(model: GrowthDescription, run: Run, table: Table, plots: Plots) -> GrowthFit:
    """The fit to the ``plots`` that were read from a table."""
    sample = chosen_sampler(run, "the growth equations", nuts=_by_nuts, gibbs=_by_gibbs)
    visits = read_visits(table, plots)
    design = design_for(model, visits)
    defaults = build_equations(design, visits)
    equations = with_model_priors(model, defaults)
    classical = clutter_projection(model, design, equations, classical_structure(model, plots))
    structure = None
    if classical.structure is not None:
        structure = fit_plots(model.structure, run.part("structure"), plots, STRUCTURE)
        classical = replace(classical, structure=structure.classical)
    elif rows := prior_rows(model.structure.priors):
        raise DataError(
            f"There is a prior on {rows[0]}, but these tables cannot fit that equation."
        )

    variables: dict[str, xr.DataArray] = {}
    evidence: list[Evidence] = []
    statistics = []
    for name, equation in equations.items():
        values, effects, own = sample(equation, coordinates_for(equation), run.part(name))
        variables |= _labelled(equation, values, effects)
        statistics.append(own)
        evidence += _evidence(equation, defaults[name], values)
        if name == "stems":
            variables |= _gains(gains_of(visits, equation), run)
    influence = prior_influence(evidence)
    if structure is not None:
        variables |= {str(name): values for name, values in structure.posterior.items()}
        statistics.append(structure.sample_stats)
        influence = pd.concat([influence, structure.prior_influence])
    fit = GrowthFit(
        model=model,
        run=run,
        posterior=xr.Dataset(variables),
        classical=classical,
        sample_stats=join_statistics(statistics),
        prior_influence=influence,
        structure=structure,
        fading=fitted_fading(structure.chain(), plots, visits) if structure else {},
    )
    consequence = "The fit gives such plots little weight, and fit.suspects() lists them."
    warn_of_suspects(fit.suspects_among(visits), visits, consequence)
    return fit


def _by_nuts(equation: Equation, coordinates: Coordinates, run: Run) -> _Sampled:
    from bayesmens.stands.growth.graphs import growth_target

    target = growth_target(equation, coordinates)
    draws, statistics = sample_nuts(target, run, target_accept=_TARGET_ACCEPT)
    return draws["values"], draws["effects"], statistics


def _by_gibbs(equation: Equation, coordinates: Coordinates, run: Run) -> _Sampled:
    return *sample_gibbs(equation, coordinates, run), None


def _labelled(equation: Equation, values: Array, effects: Array) -> dict[str, xr.DataArray]:
    by_name = dict(zip(equation.priors, np.moveaxis(values, -1, 0), strict=True))
    variables = {
        equation.row(name): quantity(np.ascontiguousarray(by_name[name]))
        for name in dict.fromkeys([*equation.terms, *by_name])
    }
    start = 0
    for factor, labels in equation.levels.items():
        own = effects[..., start : start + len(labels)]
        variables[equation.row(f"{factor}_effect")] = quantity(own, {factor: labels}, hidden=True)
        start += len(labels)
    return variables


def _gains(shares: Array, run: Run) -> Mapping[str, xr.DataArray]:
    """How often a count rises where no stem is lost, and by what share. Both are conjugate."""
    logs = np.log(shares[shares > 0])
    if not len(logs):
        return {}
    rng, weight = run.rng("gains"), len(logs) + 1
    chance = rng.beta(len(logs) + 0.5, len(shares) - len(logs) + 0.5, run.shape)
    centre = (logs.sum() + math.log(USUAL_GAIN)) / weight
    median = rng.lognormal(centre, GAIN_LOG_SD / math.sqrt(weight), run.shape)
    return {"stems[gain_chance]": quantity(chance), "stems[gain]": quantity(median)}


def _evidence(equation: Equation, default: Equation, values: Array) -> Iterator[Evidence]:
    """Each of the user's priors, against the normal approximation under the weak defaults."""
    alone = None
    for k, (name, prior) in enumerate(equation.priors.items()):
        if isinstance(prior, Normal | StudentT) and prior is not default.priors[name]:
            alone = alone or coordinates_for(default)
            estimate = Estimate(alone.centre[k], float(np.linalg.norm(alone.factor[k])))
            yield Evidence(equation.row(name), prior, estimate, values[..., k])
