"""The paper's joint density as a PyMC model that can be sampled forwards, for `to_pymc`."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmens.equations.classical import EquationClassical
from bayesmens.errors import DataError
from bayesmens.inference.graph_priors import Tensor
from bayesmens.inference.linear import LeastSquares
from bayesmens.stands.bmom.density import stand_density
from bayesmens.stands.chain import LEAST_RATIO
from bayesmens.stands.classical import YieldClassical
from bayesmens.stands.description import SIZES
from bayesmens.stands.equation import Equation
from bayesmens.stands.symbolic.chain import moments_in_stand
from bayesmens.stands.symbolic.weibull import SymbolicWeibull, recovered
from bayesmens.stands.terms import TERMS, Variables, quadratic_mean, surviving
from bayesmens.stands.volume import CLASS_NODES, TreeYields
from bayesmens.tables.table import TableLike
from bayesmens.tables.units import METRIC, conversion


def bmom_model(classical: YieldClassical, table: TableLike) -> pm.Model:
    """One stand: the paper's own variables, and under ``stand.`` all that follows from them."""
    checked = classical.read_stands(table, name="stand")
    if len(checked.rows) != 1:
        raise DataError(f"stand must have one row, not {len(checked.rows)}.")
    stand_density(classical, checked.inputs, 0)  # refuses a stand that the method forbids
    given = {name: float(values[0]) for name, values in checked.inputs.items()}
    with pm.Model(model=None) as joint:
        stand = {"age": pm.Data("stand.age", given["age"])}

        def add(name: str, value: Tensor) -> None:
            stand[name] = pm.Deterministic(f"stand.{name}", value)

        add("dominant_height", _height(classical, given, stand["age"]))
        add("stems", _stems(classical, given, stand["age"]))
        for name in SIZES:
            add(name, pt.exp(_log_size(name, classical.equations[name], stand)))
        weibull = _weibull(classical, stand)
        for name in ("a", "b", "c"):
            add(name, getattr(weibull, name))
        if classical.chain().has_volume:
            add("volume", _volume(classical, stand, weibull))
    return joint


def _variance(name: str, fit: LeastSquares) -> Tensor:
    return pm.Exponential(f"variance[{name}]", scale=fit.variance)


def _height(classical: YieldClassical, given: dict[str, float], age: Tensor) -> Tensor:
    if np.isfinite(given["dominant_height"]):
        return pm.Data("stand.given_dominant_height", given["dominant_height"])
    fit = classical.equations["dominant_height"]
    sd = pt.sqrt(fit.unscaled_covariance[1, 1] * _variance("dominant_height", fit))
    slope = pm.Normal("site_slope", fit.coefficients[1], sd)
    site_index = pm.Data("stand.site_index", given["site_index"])
    return site_index * pt.exp(slope * (age**-0.5 - classical.model.base_age**-0.5))


def _stems(classical: YieldClassical, given: dict[str, float], age: Tensor) -> Tensor:
    """The paper cuts mortality and its variance together to 0 < Q < 1, which has no forward form.

    The same density factors the other way: Q is a cut Laplace, and 1 / variance given Q a Wald.
    """
    if np.isfinite(given["stems"]):
        return pm.Data("stand.given_stems", given["stems"])
    fit = classical.equations["survival"]
    mean, factor = fit.coefficients[0] * age, 1 + age**2 * fit.unscaled_covariance[0, 0]
    uncut = pm.Laplace.dist(mean, pt.sqrt(factor * fit.variance / 2))
    mortality = pm.Truncated("mortality", uncut, lower=0, upper=1)
    shape = 2 / fit.variance
    distance = pt.maximum(abs(mortality - mean), 1e-9)
    pm.CustomDist(
        "variance[survival]",
        pt.sqrt(shape * factor) / distance,
        shape,
        dist=_inverse_wald,
        logp=lambda v, mean, shape: pm.logp(pm.Wald.dist(mean, shape), 1 / v) - 2 * pt.log(v),
        transform=pm.distributions.transforms.log,
    )
    return surviving(pm.Data("stand.planted", given["planted"]), mortality, classical.model.units)


def _inverse_wald(mean: Tensor, shape: Tensor, size: Tensor) -> Tensor:
    """By Michael, Schucany and Haas's (1976) two roots. Numba cannot compile PyMC's own draw."""
    r = mean * pm.Normal.dist(size=size) ** 2 / (2 * shape)
    root = 1 + r + pt.sqrt(r * (r + 2))
    return pt.where(pm.Uniform.dist(size=size) < root / (root + 1), root, 1 / root) / mean


def _log_size(name: str, fit: LeastSquares, stand: Variables) -> Tensor:
    x = pt.stack([TERMS[term](stand) for term in fit.terms])
    leverage = pt.square((x[:, None] * fit.inverse_root).sum(axis=0)).sum()
    sd = pt.sqrt(_variance(name, fit) * (1 + leverage))
    return pm.Normal(f"ln_{name}", (x * fit.coefficients).sum(), sd)


def _weibull(classical: YieldClassical, stand: Variables) -> SymbolicWeibull:
    limit = classical.model.min_dbh
    dq = pt.maximum(quadratic_mean(stand, classical.model.units), LEAST_RATIO * limit)
    return recovered(pt.minimum(stand["dmin"] / 2, dq / LEAST_RATIO), dq, stand["d93"], limit)


def _volume(classical: YieldClassical, stand: Variables, weibull: SymbolicWeibull) -> Tensor:
    """The sum of a hectare's trees, as a normal with its mean and variance."""
    assert isinstance(classical.volume, EquationClassical)
    units = classical.model.units
    curve = classical.volume.point_curve(units, with_scatter=True)
    curve = replace(curve, coefficients=curve.coefficients[:, 0], sigma=curve.sigma[0])
    heights = None
    if "height" in curve.form.predictors:
        fit = classical.equations["height"]
        heights = Equation(fit.terms, fit.coefficients, np.array(fit.sigma))
    dbh, weights = weibull.nodes(CLASS_NODES)
    own = {**stand, "plot_effect": np.zeros(())}
    means, variances = moments_in_stand(TreeYields(curve, heights, ()), own, dbh)
    mean = (weights * means).sum()
    variance = (weights * (variances + (means - mean) ** 2)).sum()
    trees = stand["stems"] * conversion("area", METRIC, units)
    return stand["stems"] * (mean + pt.sqrt(variance / trees) * pm.Normal("stand.trees_deviate"))
