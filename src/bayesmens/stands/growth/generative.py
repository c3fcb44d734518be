"""The growth model for `to_pymc`: each visit, given the plot's earlier ones.

A plot's own effect, scale and errors are integrated out, so the free variables are the fit's rows
and the groups' effects.
"""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import Tensor, location_variable, scale_variable
from bayesmens.inference.priors import Normal, StudentT
from bayesmens.inference.quantities import variable_name
from bayesmens.stands.growth.equations import Equation, SizeIntervals
from bayesmens.stands.growth.graphs import loss_shapes, size_steps
from bayesmens.stands.growth.laws import (
    GAIN_CHANCE_PRIOR,
    GAIN_LOG_SD,
    LEAST_CHANGE,
    USUAL_GAIN,
    LossLaw,
    SizeLaw,
)
from bayesmens.stands.growth.observations import observed_values
from bayesmens.stands.growth.posterior import effects_name, factor_dim
from bayesmens.tables.table import Array

type Tensors = dict[str, Tensor]


def add_equation(equation: Equation) -> Tensors:
    """Add one equation to the current model, and return its parameters by their plain names."""
    model = pm.modelcontext(None)
    observed = observed_values(equation)
    model.add_coords({f"{name}_row": range(len(values)) for name, values in observed.items()})
    parameters = _parameters(equation)
    data = _data(equation, f"{next(iter(observed))}_row")
    coefficients = pt.stack([parameters[term] for term in equation.terms])
    terms = coefficients, _group_effects(equation, parameters)
    if isinstance(equation.intervals, SizeIntervals):
        law = SizeLaw(*(parameters[name] for name in SizeLaw._fields))
        _observe_sizes(equation, data, law, *terms)
    else:
        loss = LossLaw(*(parameters[name] for name in LossLaw._fields))
        _observe_losses(equation, data, loss, *terms)
    if "stems_rose" in observed:
        parameters |= _observe_gains(observed)
    return parameters


def _parameters(equation: Equation) -> Tensors:
    """One of a joint prior is normal given those before it."""
    made = {}
    for names, joint in equation.joint_priors.items():
        standard: list[Tensor] = []
        for name, mean, root in zip(names, joint.mean, joint.root, strict=True):
            *slopes, sd = root[: len(standard) + 1]
            mean += sum(slope * earlier for slope, earlier in zip(slopes, standard, strict=True))
            made[name] = pm.Normal(variable_name(equation.row(name)), mean, sd)
            standard.append((made[name] - mean) / sd)
    for name, prior in equation.priors.items():
        if not isinstance(prior, Normal | StudentT):
            made[name] = scale_variable(equation.row(name), prior)
        elif name not in made:
            made[name] = location_variable(equation.row(name), prior)
    return made


def _data(equation: Equation, row_dim: str) -> SimpleNamespace:
    """The arrays of the intervals, as ``pm.Data``."""
    dims = (row_dim, f"{equation.name}_term")
    pm.modelcontext(None).add_coord(dims[1], list(equation.terms))
    arrays = {name: np.asarray(v, float) for name, v in equation.intervals._asdict().items()}
    return SimpleNamespace(
        **{
            name: pm.Data(f"{equation.name}.{name}", values, dims=dims[: values.ndim] or None)
            for name, values in arrays.items()
            if name != "edges"
        }
    )


def _group_effects(equation: Equation, parameters: Tensors) -> Tensor:
    """Their sum for each interval. Each factor's effects join the ``parameters``."""
    model = pm.modelcontext(None)
    effects = []
    for factor, labels in equation.levels.items():
        dim = variable_name(factor_dim(factor))
        model.add_coord(dim, labels)
        standard = pm.Normal(variable_name(effects_name(equation.name, factor)), dims=dim)
        effects.append(parameters[f"{factor}_sd"] * standard)
        parameters[f"{factor}_effects"] = effects[-1]
    if not effects:
        return 0.0
    members = np.repeat(equation.members, np.diff(equation.pairs.edges), axis=0)
    return pt.concatenate(effects)[members].sum(axis=1)


class _ByPlot:
    """Between a vector over the intervals and a padded matrix with axes (plot, step)."""

    def __init__(self, edges: Array) -> None:
        counts = np.diff(edges)
        self.is_real = np.arange(counts.max()) < counts[:, None]
        self._rows = np.where(self.is_real, edges[:-1, None] + np.arange(counts.max()), 0)

    def spread(self, values: Tensor, padding: float = 0) -> Tensor:
        return pt.where(self.is_real, values[self._rows], padding)

    def gather(self, matrix: Tensor) -> Tensor:
        return matrix.ravel()[np.flatnonzero(self.is_real)]

    def earlier(self, values: Tensor) -> Tensor:
        """For each interval, the sum over the plot's earlier ones."""
        return self.gather(self.spread(values) @ np.tri(self.is_real.shape[1], k=-1).T)


def _observe_sizes(
    equation: Equation, data: SimpleNamespace, law: SizeLaw, coefficients: Tensor, offsets: Tensor
) -> None:
    """ln size is Student-t, and gains a degree of freedom with each of the plot's visits."""
    steps = size_steps(data, law, coefficients, offsets)
    plots = _ByPlot(equation.pairs.edges)
    size = plots.is_real.shape[1]
    loadings = plots.spread(steps.loadings)
    below = plots.spread(steps.shared)[..., None]
    below *= np.eye(size, k=-1)
    covariance = plots.spread(steps.diagonal, 1)[..., None] * np.eye(size) - below - below.mT
    root = pt.linalg.cholesky(covariance + loadings[:, :, None] * loadings[:, None, :])
    residuals = plots.spread(steps.residuals)
    standard = plots.gather(pt.linalg.solve_triangular(root, residuals, lower=True, b_ndim=1))
    spread = plots.gather(pt.diagonal(root, axis1=1, axis2=2))

    name, dim = equation.name, f"{equation.name}_row"
    mean = data.intercept_centre + data.after - spread * standard
    df = law.df + plots.earlier(pt.ones_like(spread))
    pm.CustomDist(
        name,
        df,
        pm.Deterministic(f"log_{name}_mean", mean, dims=dim),
        spread * pt.sqrt((law.df + plots.earlier(standard**2)) / df),
        dist=_log_student_t,
        observed=observed_values(equation)[name],
        dims=dim,
    )


def _log_student_t(df: Tensor, mean: Tensor, scale: Tensor, size: Tensor) -> Tensor:
    return pt.exp(pm.StudentT.dist(df, mu=mean, sigma=scale, size=size))


def _observe_losses(
    equation: Equation, data: SimpleNamespace, law: LossLaw, coefficients: Tensor, offsets: Tensor
) -> None:
    """The stems lost for each that survives are beta-prime, and zero if too few to notice."""
    shape = loss_shapes(data, law, coefficients, offsets)
    plots = _ByPlot(equation.pairs.edges)
    scale = law.df * law.jump + plots.earlier(data.room * shape / (shape + data.is_none))
    pm.CustomDist(
        "mortality",
        pm.Deterministic("mortality_shape", shape, dims="mortality_row"),
        law.df + plots.earlier(shape),
        scale * data.standing,
        dist=_mortality,
        logp=_mortality_logp,
        observed=observed_values(equation)["mortality"],
        dims="mortality_row",
    )


def _mortality(shape: Tensor, count: Tensor, scale: Tensor, size: Tensor) -> Tensor:
    lost = scale * pm.Gamma.dist(shape, 1, size=size) / pm.Gamma.dist(count, 1, size=size)
    return pt.switch(lost < LEAST_CHANGE, 0, lost)


def _mortality_logp(lost: Tensor, shape: Tensor, count: Tensor, scale: Tensor) -> Tensor:
    order = shape + pt.eq(lost, 0)
    lost = pt.maximum(lost, LEAST_CHANGE)
    density = (order - 1) * pt.log(lost) - (count + shape) * pt.log(scale + lost * shape / order)
    constant = pt.gammaln(count + shape) - pt.gammaln(count) - pt.gammaln(order)
    return density + constant + count * pt.log(scale)


def _observe_gains(observed: dict[str, Array]) -> Tensors:
    chance = pm.Beta("stems[gain_chance]", GAIN_CHANCE_PRIOR, GAIN_CHANCE_PRIOR)
    gain = pm.LogNormal("stems[gain]", np.log(USUAL_GAIN), GAIN_LOG_SD)
    pm.Bernoulli("stems_rose", chance, observed=observed["stems_rose"], dims="stems_rose_row")
    rises = {"observed": observed["stems_gain"], "dims": "stems_gain_row"}
    pm.LogNormal("stems_gain", pt.log(gain), GAIN_LOG_SD, **rises)
    return {"gain_chance": chance, "gain": gain}
