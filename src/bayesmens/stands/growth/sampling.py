"""Sample a growth model's equations, whose posteriors are independent."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.inference.classical import Estimate
from bayesmens.inference.influence import Evidence, prior_influence
from bayesmens.inference.linear import outside_system
from bayesmens.inference.nuts import join_statistics, sample_nuts
from bayesmens.inference.outside import OutsideDraws
from bayesmens.inference.priors import Normal, StudentT
from bayesmens.inference.run import Run
from bayesmens.inference.samplers import chosen_sampler
from bayesmens.stands.fit import YieldFit
from bayesmens.stands.growth.equations import Equation
from bayesmens.stands.growth.fit import GrowthFit
from bayesmens.stands.growth.laws import GAIN_CHANCE_PRIOR, GAIN_LOG_SD, USUAL_GAIN
from bayesmens.stands.growth.posterior import GAINS, effects_name, labelled
from bayesmens.stands.growth.priors import default_equations
from bayesmens.stands.growth.suspects import find_suspects, warn_of_suspects
from bayesmens.stands.growth.system import GrowthSystem
from bayesmens.stands.sampling import fit_regressions
from bayesmens.tables.table import Array

_TARGET_ACCEPT = 0.92


class _Sampled(NamedTuple):
    """With axes (chain, draw, …): the parameters in the priors' order, and the group effects."""

    values: Array
    effects: Array
    statistics: xr.Dataset | None = None


def fit_growth(system: GrowthSystem, run: Run) -> GrowthFit:
    """Sample every equation."""
    sample = chosen_sampler(run, "the growth equations", nuts=_by_nuts, gibbs=_by_gibbs)
    factors = (labels for own in system.equations.values() for labels in own.levels.values())
    run.refuse_too_many(sum(map(len, factors)))
    classical = system.classical  # whose refusals come before any sampling
    defaults = default_equations(system.design, system.visits)
    variables: dict[str, xr.DataArray] = {}
    evidence: list[Evidence] = []
    statistics = []
    for name, equation in system.equations.items():
        sampled = sample(equation, run.part(name))
        draws = dict(zip(equation.priors, np.moveaxis(sampled.values, -1, 0), strict=True))
        standard = sampled.effects / sampled.values[..., equation.effect_sds]
        ends = np.cumsum([len(labels) for labels in equation.levels.values()], dtype=int)
        by_factor = dict(zip(equation.levels, np.split(standard, ends, axis=-1), strict=False))
        variables |= labelled(equation, draws | _gains(equation, run), by_factor)
        statistics.append(sampled.statistics)
        evidence += _evidence(equation, defaults[name], draws)
    influence, structure = prior_influence(evidence), _structure(system, run)
    if structure is not None:
        statistics.append(structure.sample_stats)
        influence = pd.concat([influence, structure.prior_influence])
    posterior = _joined(variables, structure)
    suspects = find_suspects(system.design, posterior, system.visits)
    consequence = (
        "They stay in the fit, with little weight for height and basal area, but lost stems count "
        "as deaths. fit.suspects() lists them."
    )
    warn_of_suspects(suspects, system.visits, consequence)
    return GrowthFit(
        model=system.model,
        run=run,
        posterior=posterior,
        classical=classical,
        sample_stats=join_statistics(statistics),
        prior_influence=influence,
        suspect_rows=suspects.drop(columns="position"),
    )


def growth_from_draws(system: GrowthSystem, run: Run, outside: OutsideDraws) -> GrowthFit:
    """The fit whose draws were made elsewhere."""
    variables: dict[str, xr.DataArray] = {}
    for name, equation in system.equations.items():
        is_positive = dict(zip(equation.priors, equation.is_positive, strict=True))
        if equation.gains.any():
            is_positive |= dict.fromkeys(GAINS, True)
        draws = {k: outside.take(equation.row(k), positive=v) for k, v in is_positive.items()}
        standard = {
            factor: outside.take(effects_name(name, factor), labels)
            for factor, labels in equation.levels.items()
        }
        variables |= labelled(equation, draws, standard)
    posterior = _joined(variables, _structure(system, run, outside))
    return GrowthFit(model=system.model, run=run, posterior=posterior, classical=system.classical)


def _structure(
    system: GrowthSystem, run: Run, outside: OutsideDraws | None = None
) -> YieldFit | None:
    if not system.structure:
        return None
    solve = None if outside is None else partial(outside_system, draws=outside)
    model, own = system.model.structure, run.part("structure")
    return fit_regressions(model, own, system.plots, system.structure, solve)


def _joined(variables: Mapping[str, xr.DataArray], structure: YieldFit | None) -> xr.Dataset:
    return xr.Dataset(variables).assign({} if structure is None else structure.posterior)


def _by_nuts(equation: Equation, run: Run) -> _Sampled:
    from bayesmens.stands.growth.coordinates import coordinates_for
    from bayesmens.stands.growth.graphs import growth_target

    target = growth_target(equation, coordinates_for(equation))
    draws, statistics = sample_nuts(target, run, target_accept=_TARGET_ACCEPT)
    return _Sampled(draws["values"], draws["effects"], statistics)


def _by_gibbs(equation: Equation, run: Run) -> _Sampled:
    from bayesmens.stands.growth.coordinates import coordinates_for
    from bayesmens.stands.growth.gibbs import sample_gibbs

    return _Sampled(*sample_gibbs(equation, coordinates_for(equation), run))


def _gains(equation: Equation, run: Run) -> dict[str, Array]:
    """How often a count rises where no stem is lost, and by what share. Both are conjugate."""
    logs = np.log(equation.rises)
    if not len(logs):
        return {}
    rng, weight = run.rng("gains"), len(logs) + 1
    counts = np.array([len(logs), len(equation.gains) - len(logs)]) + GAIN_CHANCE_PRIOR
    centre = (logs.sum() + math.log(USUAL_GAIN)) / weight
    return {
        "gain_chance": rng.beta(counts[0], counts[1], run.shape),
        "gain": rng.lognormal(centre, GAIN_LOG_SD / math.sqrt(weight), run.shape),
    }


def _evidence(
    equation: Equation, default: Equation, draws: Mapping[str, Array]
) -> Iterator[Evidence]:
    """Each of the user's priors, against the normal approximation under the weak defaults."""
    from bayesmens.stands.growth.coordinates import coordinates_for

    alone = None
    for k, (name, prior) in enumerate(equation.priors.items()):
        if isinstance(prior, Normal | StudentT) and prior != default.priors[name]:
            alone = alone or coordinates_for(default)
            estimate = Estimate(alone.centre[k], float(np.linalg.norm(alone.factor[k])))
            yield Evidence(equation.row(name), prior, estimate, draws[name])
