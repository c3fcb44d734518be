"""The growth model for `to_pymc`: each visit, given the plot's earlier ones.

A plot's own effect, scale and errors are integrated out, so the free variables are the fit's rows.
"""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import Tensor, location_variable, scale_variable
from bayesmens.inference.priors import Normal, StudentT
from bayesmens.inference.quantities import variable_name
from bayesmens.stands.data import Plots
from bayesmens.stands.growth.data import read_visits
from bayesmens.stands.growth.description import GrowthDescription
from bayesmens.stands.growth.design import design_for
from bayesmens.stands.growth.equations import (
    Equation,
    LossIntervals,
    SizeIntervals,
    build_equations,
    with_model_priors,
)
from bayesmens.stands.growth.graphs import innovations, product, shape_tensor
from bayesmens.stands.growth.laws import LossLaw, SizeLaw
from bayesmens.stands.growth.recurrences import Carried
from bayesmens.tables.table import Table


def growth_model(model: GrowthDescription, table: Table, plots: Plots) -> pm.Model:
    """Every fitted equation, with its observed visits."""
    visits = read_visits(table, plots)
    design = design_for(model, visits)
    equations = with_model_priors(model, build_equations(design, visits))
    with pm.Model(model=None) as generative:
        for equation in equations.values():
            add_equation(equation)
    return generative


def add_equation(equation: Equation) -> dict[str, Tensor]:
    """Add one equation to the current model, and return its parameters by their plain names."""
    parameters = {
        name: location_variable(equation.row(name), prior)
        if isinstance(prior, Normal | StudentT)
        else scale_variable(equation.row(name), prior)
        for name, prior in equation.priors.items()
    }
    data, offsets = _data(equation), _group_effects(equation, parameters)
    coefficients = pt.stack([parameters[term] for term in equation.terms])
    if isinstance(equation.intervals, SizeIntervals):
        law = SizeLaw(*(parameters[name] for name in SizeLaw._fields))
        _observe_sizes(equation.name, equation.intervals, data, law, coefficients, offsets)
    else:
        loss = LossLaw(*(parameters[name] for name in LossLaw._fields))
        _observe_losses(equation.intervals, data, loss, coefficients, offsets)
    return parameters


def _data(equation: Equation) -> SimpleNamespace:
    model, intervals = pm.modelcontext(None), equation.intervals._asdict()
    dims = (f"{equation.name}_row", f"{equation.name}_term")
    model.add_coords({dims[0]: range(len(equation.pairs.after)), dims[1]: equation.terms})
    follows = np.ones(len(equation.pairs.after))
    follows[intervals.pop("edges")[:-1]] = 0
    arrays = {name: np.asarray(values, float) for name, values in intervals.items()}
    return SimpleNamespace(
        **{
            name: pm.Data(f"{equation.name}.{name}", values, dims=dims[: values.ndim] or None)
            for name, values in (arrays | {"follows": follows}).items()
        }
    )


def _group_effects(equation: Equation, parameters: dict[str, Tensor]) -> Tensor:
    """Their sum for each interval. Each factor's effects join the ``parameters``."""
    model, effects = pm.modelcontext(None), []
    for factor, labels in equation.levels.items():
        dim, name = variable_name(factor), f"{factor}_effect"
        model.add_coord(dim, labels)
        sd = parameters[f"{factor}_sd"]
        parameters[name] = pm.Normal(variable_name(equation.row(name)), 0, sd, dims=dim)
        effects.append(parameters[name])
    if not effects:
        return 0.0
    members = np.repeat(equation.members, np.diff(equation.pairs.edges), axis=0)
    return pt.concatenate(effects)[members].sum(axis=1)


def _observe_sizes(
    name: str,
    intervals: SizeIntervals,
    data: SimpleNamespace,
    law: SizeLaw,
    coefficients: Tensor,
    offsets: Tensor,
) -> None:
    """ln size is Student-t, and gains a degree of freedom with each of the plot's visits."""
    residuals, loadings, pivots = innovations(data, law, coefficients, offsets)
    precision = 1 + _earlier(data, loadings**2 / pivots)
    surprise = residuals - loadings * _earlier(data, residuals * loadings / pivots) / precision
    variance = pivots + loadings**2 / precision
    df = law.df + _earlier(data, pt.ones_like(pivots))
    scale = (law.df + _earlier(data, surprise**2 / variance)) / df
    dim, centre = f"{name}_row", intervals.intercept_centre
    mean = pm.Deterministic(f"log_{name}_mean", centre + data.after - surprise, dims=dim)
    observed = centre + intervals.after
    pm.StudentT(
        f"log_{name}", nu=df, mu=mean, sigma=pt.sqrt(scale * variance), observed=observed, dims=dim
    )


def _observe_losses(
    intervals: LossIntervals,
    data: SimpleNamespace,
    law: LossLaw,
    coefficients: Tensor,
    offsets: Tensor,
) -> None:
    """The room that a tree gains is beta-prime, and is recorded as zero if too small to notice."""
    shape = shape_tensor(
        law, product(data.rate_terms, coefficients) + offsets, data.start, data.end
    )
    count = law.df + _earlier(data, shape)
    scale = law.df * law.jump + _earlier(data, data.room * shape / (shape + data.is_none))
    pm.CustomDist(
        "room_gained",
        *(shape, count, scale, data.least),
        dist=_room,
        logp=_room_logp,
        observed=np.where(intervals.is_none, 0, intervals.room),
        dims="stems_row",
    )


def _room(shape: Tensor, count: Tensor, scale: Tensor, least: Tensor, size: Tensor) -> Tensor:
    room = scale * pm.Gamma.dist(shape, 1, size=size) / pm.Gamma.dist(count, 1, size=size)
    return pt.switch(room < least, 0, room)


def _room_logp(room: Tensor, shape: Tensor, count: Tensor, scale: Tensor, least: Tensor) -> Tensor:
    order, room = shape + pt.eq(room, 0), pt.maximum(room, least)
    density = (order - 1) * pt.log(room) - (count + shape) * pt.log(scale + room * shape / order)
    constant = pt.gammaln(count + shape) - pt.gammaln(count) - pt.gammaln(order)
    return density + constant + count * pt.log(scale)


def _earlier(data: SimpleNamespace, values: Tensor) -> Tensor:
    """For each interval, the sum over the plot's earlier ones."""
    return Carried()(values, data.follows) - values
