"""The equation's posterior made normal, as `to_pymc` has it: centre + z · root."""

from dataclasses import dataclass

import numpy as np

from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.tree_values import EquationValues, TaperValues
from bayesmens.equations.curves import Curves
from bayesmens.tables.table import Array
from bayesmens.taper.assortments import Assortments

_TAPER_DRAWS = 500
_TREES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class NormalEquation:
    """The parameters are each group's coefficients, ln σ and the variance power.

    ``groups`` is the group of each tree that has a response.
    """

    centre: Array
    root: Array
    has_scatter: bool
    curves: Curves
    groups: Array | int


@dataclass(frozen=True, eq=False)
class NormalTaper:
    """The one parameter multiplies every stem's volume, which is in proportion to its height.

    The trees that have a response have a ``mean`` and a ``variance`` at their usual ``height``.
    """

    centre: Array
    root: Array
    mean: Array
    variance: Array
    height: Array

    has_scatter = True


def as_normal(compilation: Compilation) -> NormalEquation | NormalTaper:
    """Of a cruise that has an equation."""
    equation, units, tally = compilation.model.equation, compilation.model.units, compilation.tally
    assert equation is not None
    trees = np.flatnonzero(tally.has_response)
    if isinstance(equation, Assortments):
        values = TaperValues.of(equation.yields(units).resized(_TAPER_DRAWS), tally, seed=0)
        return _normal_taper(compilation, values, trees)
    curves = EquationValues.of(equation.curves(units), tally, seed=0).curves
    samples = len(curves.sigma)
    has_scatter = bool(curves.sigma.any())
    log_sigma = np.log(curves.sigma) if has_scatter else np.zeros(samples)
    power = np.broadcast_to(curves.power, samples)
    draws = np.vstack([curves.coefficients.reshape(-1, samples), log_sigma, power])
    centre = draws.mean(axis=1)
    root = np.linalg.qr(draws.T - centre, mode="r") / np.sqrt(samples)
    groups = 0 if tally.groups is None else tally.groups.codes[trees]
    return NormalEquation(centre, root, has_scatter, curves, groups)


def unobserved_noise(compilation: Compilation) -> dict[str, dict[str, list[int]]]:
    """The standard normals of `to_pymc` on which no data bear, each with its dim and labels."""
    tally, heights = compilation.tally, compilation.height_model
    if compilation.model.equation is None:
        return {}
    normal = as_normal(compilation)
    noise = {"equation_z": {"equation_parameter": list(range(len(normal.root)))}}
    if normal.has_scatter and np.isfinite(tally.tract.areas.sum()):
        noise["residual_z"] = {}
    if heights is None:
        return noise
    noise["height_z"] = {"other_tree": np.flatnonzero(tally.lacks_height).tolist()}
    unseen = np.setdiff1d(heights.plot, heights.plot[heights.measured])
    if heights.regression.groups is not None and len(unseen):
        for sd in heights.regression.names.group_sds:
            noise[f"other_{sd.removesuffix('_sd')}_z"] = {"other_plot": unseen.tolist()}
    return noise


def _normal_taper(compilation: Compilation, values: TaperValues, trees: Array) -> NormalTaper:
    tally, heights = compilation.tally, compilation.heights
    assert heights is not None
    stems = tally.expansion * tally.tract.weights_in_tract[tally.plot]
    totals, moments = np.zeros(_TAPER_DRAWS), np.zeros((2, len(trees)))
    for first in range(0, len(trees), _TREES_AT_ONCE):
        at = slice(first, first + _TREES_AT_ONCE)
        mean, variance = values.moments(trees[at], heights[trees[at], None])
        totals += stems[trees[at]] @ mean[0]
        moments[:, at] = mean[0].mean(axis=1), variance[0].mean(axis=1)
    relative_sd = totals.std() / (totals.mean() or 1)
    return NormalTaper(
        np.ones(1), np.array([[relative_sd]]), moments[0], moments[1], heights[trees]
    )
