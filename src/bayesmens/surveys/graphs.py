"""A survey written out unit by unit, for `to_pymc`."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import FlatRV

from bayesmens.inference.graph_priors import Tensor, location_variable, scale_variable
from bayesmens.surveys import population
from bayesmens.surveys.gamma import GammaModel
from bayesmens.surveys.likelihood import ObservedRows
from bayesmens.surveys.naming import parameter_name
from bayesmens.surveys.noise import NoiseNames
from bayesmens.surveys.normal import NormalModel
from bayesmens.surveys.parameters import Parameter, Values
from bayesmens.surveys.response import Response
from bayesmens.surveys.sharing import LEAST_DF
from bayesmens.surveys.variables import Variable
from bayesmens.tables.table import Array


class GraphNoise(NoiseNames):
    """Noise as variables of the current model."""

    def __call__(self, size: int | None = None) -> Tensor:
        name = self.next_name("z")
        return pm.Normal(name, dims=None if size is None else _dim(f"{name}_number", range(size)))

    def variance_ratio(self, df: float) -> Tensor:
        return pm.Gamma(self.next_name("variance"), df / 2, df / 2)


class _FallingRV(FlatRV):
    name, signature = "falling", "(),()->()"


class _Falling(pm.Continuous):
    """An improper prior, like `pm.Flat`, whose log density falls at a rate from an origin."""

    rv_op = _FallingRV()

    @classmethod
    def dist(cls, origin: Tensor, rate: float, **options: Any) -> Tensor:
        return super().dist([origin, pt.as_tensor(rate)], **options)

    @staticmethod
    def support_point(rv: Tensor, size: Tensor, origin: Tensor, rate: Tensor) -> Tensor:
        return origin

    @staticmethod
    def logp(value: Tensor, origin: Tensor, rate: Tensor) -> Tensor:
        return -rate * (value - origin)


def survey_model(responses: Sequence[Response], auxiliaries: Sequence[str]) -> pm.Model:
    """The parameters, the measured units, and the population that follows from them."""
    noise = GraphNoise()
    with pm.Model(model=None) as model:
        for response in responses:
            core, prefix = response.core, response.prefix
            rows = ObservedRows.of(response)
            values = (
                add_parameters(core.parameters())
                if isinstance(core, NormalModel)
                else _add_gamma_parameters(core)
            )
            for name, x in zip(auxiliaries, core.first_phase.by_auxiliary, strict=False):
                add_rows(x, values, prefix + name, parameter_name(f"{prefix}{name}_row"))
            if isinstance(core, NormalModel):
                add_rows(core.variable, values, response.name, rows.dim, rows.values, rows.stretch)
                means, x_means = core.predict(values, noise)
            else:
                _add_gamma_rows(core, values, rows)
                means, x_means = _gamma_means(core, values, noise)
            for one in response.quantities(means, x_means, noise):
                dims = None if one.dim is None else _dim(one.dim, one.labels)
                value = pt.as_tensor(one.values) if dims is None else pt.stack(one.values)
                pm.Deterministic(parameter_name(prefix + one.name), value, dims=dims)
    return model


def mean_model(core: NormalModel, name: str) -> pm.Model:
    """The survey of a column with no auxiliary, for a larger model to build on its ``mean``."""
    prefix, labels = core.parts[0].prefix, [stratum.label for stratum in core.strata]
    with pm.Model(model=None) as model:
        values = add_parameters(core.parameters())
        add_rows(core.variable, values, name, f"{prefix}unit")
        means = pt.stack(core.predict(values, GraphNoise())[0])
        sizes = np.array([stratum.size for stratum in core.strata])
        results = {"mean": (means, [stratum.weight for stratum in core.strata])}
        if np.isfinite(sizes).all():
            results["total"] = (means * sizes, [1] * len(sizes))
        for stem, (parts, weights) in results.items():
            pm.Deterministic(prefix + stem, (parts * weights).sum())
            if any(labels):
                pm.Deterministic(f"{prefix}{stem}_by_stratum", parts, dims=_dim("stratum", labels))
    return model


def add_parameters(parameters: Iterable[Parameter]) -> Values:
    """Declare parameters in the current model."""
    values: dict[str, Tensor] = {}
    for name, kind, prior, dim, size, stand_in in parameters:
        if kind == "location":
            dims = None if dim is None else _dim(dim, range(size))
            values[name] = location_variable(name, prior or stand_in, dims=dims)
        elif kind == "share":
            values[name] = pm.Uniform(name) if prior == (1, 1) else pm.Beta(name, *prior)
        elif kind == "shared":
            half_df, typical = (LEAST_DF + values[prior[0]]) / 2, values[prior[1]]
            variance = pm.InverseGamma(f"{name}_squared", half_df, half_df * typical**2)
            values[name] = pm.Deterministic(name, pt.sqrt(variance))
            pm.Deterministic(f"log_{name}", pt.log(values[name]))
        elif prior is None and stand_in is not None:
            values[name] = pm.Deterministic(
                name, pt.exp(location_variable(f"log_{name}", stand_in))
            )
        else:
            values[name] = scale_variable(name, prior)
    return values


def add_rows(
    variable: Variable,
    values: Values,
    name: str,
    dim: str,
    observed: Array | None = None,
    stretch: Array | float = 1.0,
) -> None:
    """Observe a normal column in the table's order, on the scale of ``observed`` if given."""
    parts = variable.parts
    order = np.argsort(variable.rows)
    name = parameter_name(name)
    dim, modelled = _dim(dim, variable.rows[order]), variable.response[order]
    observed = modelled if observed is None else observed
    design = pm.Data(
        f"{name}_design",
        np.vstack([part.regression.design for part in parts])[order],
        dims=(dim, _dim(f"{name}_term", parts[0].regression.terms)),
    )
    places = np.split(np.argsort(order), np.cumsum([len(part.rows) for part in parts])[:-1])
    laws = [part.row_moments(values, design[own]) for part, own in zip(parts, places, strict=True)]
    mean, sd = (pt.concatenate(own)[order] for own in zip(*laws, strict=True))
    mean = pm.Deterministic(
        f"{name}_mean", observed - stretch * modelled + stretch * mean, dims=dim
    )
    pm.Normal(name, mean, np.abs(stretch) * sd, observed=observed, dims=dim)
    _name_strata(name, observed, {p.label: own for p, own in zip(parts, places, strict=True)})


def _add_gamma_parameters(core: GammaModel) -> Values:
    """A level with no prior comes last, since its default is on the mean of the non-zero plots."""
    flat = {s.name("level"): s for s in core.strata if not s.level_prior and not s.is_borrowing}
    values = dict(add_parameters(one for one in core.parameters() if one.name not in flat))
    for name, stratum in flat.items():
        stocked = stratum.read(values | {name: None}).stocked
        log_level = _Falling(f"log_{name}", pt.log(stratum.unit * stocked), stratum.level_power)
        values[name] = pm.Deterministic(name, pt.exp(log_level))
    return values


def _add_gamma_rows(core: GammaModel, values: Values, rows: ObservedRows) -> None:
    name = parameter_name(rows.response.name)
    dim = _dim(rows.dim, rows.rows)
    each_x = [stratum.observed()[1] for stratum in core.strata]
    x = pm.Data(f"{name}_auxiliary", np.concatenate(each_x)[rows.order], dims=dim)
    places = np.split(np.argsort(rows.order), np.cumsum(list(map(len, each_x)))[:-1])
    laws = []
    for stratum, own in zip(core.strata, places, strict=True):
        given = stratum.read(values)
        laws.append(stratum.row_laws(x[own], given))
        for stem, value in (("level", given.level), ("cv", given.cv)):
            if stratum.name(stem) not in values:
                pm.Deterministic(stratum.name(stem), value)
    chance, shape, rate = (pt.concatenate(own)[rows.order] for own in zip(*laws, strict=True))
    rate = rate / rows.stretch
    pm.Deterministic(f"{name}_mean", chance * shape / rate, dims=dim)
    pm.HurdleGamma(name, psi=chance, alpha=shape, beta=rate, observed=rows.values, dims=dim)
    labels = [stratum.sample.label for stratum in core.strata]
    _name_strata(name, rows.values, dict(zip(labels, places, strict=True)))


def _gamma_means(
    core: GammaModel, values: Values, noise: GraphNoise
) -> tuple[list[Any], list[Any]]:
    means, x_means = [], []
    for h, stratum in enumerate(core.strata):
        sample = stratum.sample
        x = core.first_phase.x_means(h, sample, values, noise)
        mean = population.observed_part(sample)
        if population.unmeasured_share(sample):
            expected, shape = stratum.rest(stratum.read(values), x)
            if math.isfinite(sample.size):
                expected *= pm.Gamma(stratum.name("unobserved"), shape, shape)
            mean = mean + expected
        means.append(pt.as_tensor(mean))
        x_means += x
    return means, x_means


def _name_strata(name: str, observed: Array, places: dict[str, Array]) -> None:
    """Each stratum's measured values, as data of their own."""
    for label, own in places.items():
        if label:
            own_name = parameter_name(name, label)
            pm.Data(own_name, observed[own], dims=_dim(f"{own_name}_unit", range(len(own))))


def _dim(name: str, labels: Iterable[Any]) -> str:
    pm.modelcontext(None).add_coord(name, list(labels))
    return name
