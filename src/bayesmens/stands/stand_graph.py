"""New stands in the yield model's PyMC graph: the chain, run forwards from its parameters."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayesmens.equations.curves import Curves
from bayesmens.inference.graph_priors import Tensor
from bayesmens.inference.linear import Regression
from bayesmens.inference.quantities import variable_name
from bayesmens.stands.classical import YieldClassical
from bayesmens.stands.description import OF_STANDS
from bayesmens.stands.draws import given_volume
from bayesmens.stands.equation import split_terms
from bayesmens.stands.inputs import Stands
from bayesmens.stands.simulation import Simulation, true_site_index
from bayesmens.stands.symbolic.chain import SymbolicChain
from bayesmens.stands.symbolic.volume import drawn_curves
from bayesmens.stands.system import group_dim
from bayesmens.tables.table import Array

type Tensors = Mapping[str, Tensor]

_DIM = "stand"
_SCORES = np.linspace(-6, 6, 1201)
_IN_ORDER = ("stems", "dominant_height", "basal_area", "d93", "dmin", "a", "b", "c")


def add_stands(
    classical: YieldClassical,
    regressions: Mapping[str, Regression],
    parameters: Mapping[str, Tensors],
    stands: Stands,
) -> None:
    """Add ``stand.volume`` and all that leads to it. ``parameters`` are each equation's."""
    pm.modelcontext(None).add_coord(_DIM, list(stands.rows))
    chain, slopes = linked_chain(classical, regressions, parameters)
    simulation = Simulation(chain, "new", inputs=stands.inputs)
    inputs = {name: _input(name, values) for name, values in stands.inputs.items()}
    deviates = {
        name: pm.Normal(f"stand.{name}_deviate", dims=_DIM) for name in simulation.deviate_names
    }
    covariates = {
        term: inputs[term]
        if np.array_equal(stands.inputs.get(term, ()), values)
        else pm.Data(variable_name(f"stand.covariate_{term}"), values, dims=_DIM)
        for term, values in stands.context.values.items()
    }
    if "site_index" in deviates:
        inputs["site_index"] = true_site_index(inputs, deviates["site_index"])
    if (errors := classical.model.errors).df is not None:
        for name in deviates.keys() & OF_STANDS:
            deviates[name] = pt.interp(deviates[name], _SCORES, errors.from_normal(_SCORES))
    departures = chain.departures(deviates)
    for name in slopes.keys() & departures.keys():
        for term, slope in slopes[name].items():
            departures[name] += slope * covariates[term]
        for factor, labels in stands.context.groups.items():
            if group_dim(name, factor) in regressions[name].group_dims:
                departures[name] += _effects(name, factor, parameters[name], labels)
    _add_in_order(chain.stand(inputs, departures), simulation.quantities)


def linked_chain(
    classical: YieldClassical,
    regressions: Mapping[str, Regression],
    parameters: Mapping[str, Tensors],
) -> tuple[SymbolicChain, dict[str, Tensors]]:
    """The chain of the model's own variables, and the slopes of each equation's covariates."""
    model = classical.model
    equations = {}
    slopes: dict[str, Tensors] = {}
    for name, regression in regressions.items():
        own = parameters[name]
        # Trees are only averaged over, so the SD of their errors is all that counts.
        sigma = own["sigma"] * (1 if name in OF_STANDS else np.sqrt(model.errors.moment(2)))
        coefficients = pt.stack([own[term] for term in regression.terms])
        if name == "volume":
            form = model.own_volume_model.equation_form
            volume = Curves(form=form, power=0.0, coefficients=coefficients, sigma=sigma)
        else:
            equations[name], slopes[name] = split_terms(regression.terms, coefficients, sigma)
    if "volume" not in regressions:
        volume = given_volume(model, seed=0)  # type: ignore[assignment]
        volume = volume and drawn_curves(volume, pm.Uniform("stand.volume_equation_draw"))
    plot_sd = np.zeros(())
    if "height" in regressions:
        plot_sd = parameters["height"][regressions["height"].names.group_sds[0]]
    linked = {"equations": equations, "plot_sd": plot_sd, "volume": volume}
    return SymbolicChain.like(classical.chain(), **linked), slopes


def _input(name: str, values: Array) -> Tensor:
    """Data that ``pm.do`` and ``pm.set_data`` can change. They hold a zero for a blank."""
    if np.isnan(values).all() or name == "index_age":
        return values
    name = f"stand.given_{name}" if name in _IN_ORDER else f"stand.{name}"
    data = pm.Data(name, np.nan_to_num(values), dims=_DIM)
    return pt.where(data > 0, data, np.nan) if np.isnan(values).any() else data


def _effects(equation: str, factor: str, parameters: Tensors, labels: Array) -> Tensor:
    """Each stand's: that of a fitted group, or of a new one. A blank label is a group by itself."""
    model = pm.modelcontext(None)
    dim = variable_name(group_dim(equation, factor))
    standard, fitted = parameters[f"{factor}_sd_z"], list(model.coords[dim])
    named = [label or f"(stand {row})" for row, label in enumerate(labels)]
    if new := sorted(set(named) - set(fitted)):
        model.add_coord(f"new_{dim}", new)
        unseen = pm.Normal(variable_name(f"stand.{equation}_{factor}_deviate"), dims=f"new_{dim}")
        standard = pt.concatenate([standard, unseen])
    return parameters[f"{factor}_sd"] * standard[pd.Index([*fitted, *new]).get_indexer(named)]


def _add_in_order(stand: Tensors, quantities: tuple[str, ...]) -> None:
    """Each is computed from the named ones before it, so that ``pm.do`` on one moves the rest."""
    names = [name for name in dict.fromkeys((*_IN_ORDER, *quantities)) if name in quantities]
    later = [pt.as_tensor(stand[name]) for name in names]
    for name in names:
        value, *later = later
        named = pm.Deterministic(variable_name(f"stand.{name}"), value, dims=_DIM)
        later = graph_replace(later, {value: named}, strict=False) if later else []
