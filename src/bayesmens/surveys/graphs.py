"""A survey written out unit by unit, for `to_pymc`."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import Tensor, location_variable, scale_variable
from bayesmens.inference.priors import Normal
from bayesmens.inference.quantities import variable_name
from bayesmens.surveys import population
from bayesmens.surveys.gamma import GammaModel
from bayesmens.surveys.gamma_stratum import TILT_SD, GammaParameters, GammaStratum
from bayesmens.surveys.naming import row_name, slope_labels
from bayesmens.surveys.normal import NormalModel
from bayesmens.surveys.population import Noise, StratumParameters
from bayesmens.surveys.posterior import population_values
from bayesmens.surveys.regressions import Part
from bayesmens.surveys.sample import Sample
from bayesmens.surveys.trend import cosines


def survey_model(
    models: Mapping[str, NormalModel | GammaModel],
    samples: Mapping[str, list[Sample]],
    prefixes: Mapping[str, str],
    auxiliaries: Sequence[str],
) -> pm.Model:
    """Parameters and observed units by stratum, and the population that follows from them."""
    numbers = count()

    def noise(*axes: int) -> Tensor:
        return pm.Normal(f"unobserved_z_{next(numbers)}", shape=axes)

    with pm.Model() as result:
        for response, model in models.items():
            prefix, strata = variable_name(prefixes[response]), samples[response]
            given = {
                part: _add_part(part, prefix + name, f"{prefix}{name}.", auxiliaries[:j])
                for j, name in enumerate(auxiliaries[: len(model.first_phase.by_auxiliary)])
                for part in model.first_phase.by_auxiliary[j]
            }
            if isinstance(model, NormalModel):
                given |= {p: _add_part(p, response, prefix, auxiliaries) for p in model.parts}
                means, x_means = model.predict(given, noise)
            else:
                means, x_means = _add_gamma(model, response, prefix, given, noise)
            for name, (overall, parts) in population_values(strata, means, x_means).items():
                pm.Deterministic(prefix + name, pt.as_tensor(overall))
                if strata[0].label:
                    result.add_coord("stratum", [stratum.label for stratum in strata])
                    pm.Deterministic(f"{prefix}{name}_by_stratum", pt.stack(parts), dims="stratum")
    return result


def _named(stem: str, *labels: str) -> str:
    return variable_name(row_name(stem, *labels))


def _dim(name: str, size: int) -> str:
    pm.modelcontext(None).add_coord(name, np.arange(size))
    return name


def _add_part(
    part: Part, observed: str, prefix: str, auxiliaries: Sequence[str]
) -> StratumParameters:
    def name(stem: str, *more: str) -> str:
        return _named(prefix + stem, part.label, *more)

    regression, groups = part.regression, part.regression.groups
    names = [name("level"), *(name("slope", label) for label in slope_labels(auxiliaries))]
    level, *slopes = map(location_variable, names, regression.priors)
    given = StratumParameters(
        level, scale_variable(name("sigma"), regression.sigma_prior), tuple(slopes)
    )
    mean = pt.dot(regression.design, pt.stack([level, *slopes]))
    if groups is not None:
        group = "stratum" if len(part.strata) > 1 else "cluster"
        sd = scale_variable(name(f"{group}_sd"), groups.priors[0])
        dim = _dim(name(f"{group}_number"), groups.count)
        given = given._replace(cluster_sd=sd, effects=sd * pm.Normal(name(f"{group}_z"), dims=dim))
        mean += regression.design[:, 0] * given.effects[groups.codes]
    if total_terms := sum(terms for _, terms in part.trends):
        trend = pm.Flat(name("trend"), dims=_dim(name("trend_term"), total_terms))
        ends = np.cumsum([terms for _, terms in part.trends])
        mean += pt.concatenate(
            [
                pt.dot(cosines(units, terms), trend[end - terms : end])
                if terms
                else np.zeros(units)
                for (units, terms), end in zip(part.trends, ends, strict=True)
            ]
        )
    sd = given.sigma / np.sqrt(1.0 if regression.weights is None else regression.weights)
    rows = _dim(name("unit"), len(regression.response))
    pm.Normal(_named(observed, part.label), mean, sd, observed=regression.response, dims=rows)
    return given


def _add_gamma(
    model: GammaModel,
    response: str,
    prefix: str,
    x_given: Mapping[Part, StratumParameters],
    noise: Noise,
) -> tuple[list[Any], list[Any]]:
    means, x_means = [], []
    for h, stratum in enumerate(model.strata):
        sample, given = stratum.sample, _add_gamma_stratum(stratum, response, prefix)
        known_x = model.first_phase.x_means(h, sample, x_given, noise)
        x_means += known_x if stratum.kind == "ratio" else []
        mean, rest = population.observed_part(sample), population.unmeasured_share(sample)
        if rest:
            size = population.positive_part(stratum.size(stratum.unmeasured_x(known_x), given))
            expected, chance, shape = rest * size * given.level, given.stocked, size / given.cv**2
            if math.isfinite(sample.size):
                # NUTS cannot count the non-zero plots, so their sum is the gamma with its moments.
                own = rest * sample.size * chance * shape / (1 + (1 - chance) * shape)
                expected *= pm.Gamma(_named(f"{prefix}unobserved", sample.label), own, own)
            mean = mean + expected
        means.append(mean)
    return means, x_means


def _add_gamma_stratum(stratum: GammaStratum, response: str, prefix: str) -> GammaParameters:
    def name(stem: str) -> str:
        return _named(prefix + stem, stratum.sample.label)

    y, x = stratum.observed()
    zero_logit = pm.math.logit(pm.Beta(name("zero_share"), stratum.zero_weight, 1))
    tilt = 0.0 if stratum.kind == "mean" else pm.Normal(name("zero_tilt"), 0, TILT_SD)
    rise = pm.Uniform(name("rise")) if stratum.kind == "regression" else 0.5
    falling, rising, standard_x = stratum.lines(x)
    size, chance = falling + rise * (rising - falling), pt.sigmoid(-zero_logit - tilt * standard_x)
    stocked = (chance * size).sum() / size.sum()
    level, cv = _gamma_level(stratum, name, stocked), scale_variable(name("cv"), stratum.cv_prior)
    pm.HurdleGamma(
        _named(response, stratum.sample.label),
        psi=chance,
        alpha=size / cv**2,
        beta=stocked / (level * cv**2),
        observed=y,
        dims=_dim(name("unit"), len(y)),
    )
    return GammaParameters(level, cv, zero_logit, tilt, rise, stocked)


def _gamma_level(stratum: GammaStratum, name: Callable[[str], str], stocked: Tensor) -> Tensor:
    prior = stratum.level_prior
    if isinstance(prior, Normal):
        return pm.TruncatedNormal(name("level"), prior.mean, prior.sd, lower=0)
    if prior is not None:
        student = pm.StudentT.dist(prior.df, mu=prior.mean, sigma=prior.scale)
        return pm.Truncated(name("level"), student, lower=0)
    if stratum.is_borrowing:
        return pm.LogNormal(name("level"), pt.log(stratum.unit * stocked), 1)
    log_level = pm.Flat(name("log_level"), initval=math.log(stratum.unit))
    return pm.Deterministic(name("level"), pt.exp(log_level))
