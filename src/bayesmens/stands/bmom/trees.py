"""The paper's total volume: every tree of a hectare, drawn one by one."""

import numpy as np

from bayesmens.equations import forms
from bayesmens.equations.classical import EquationClassical
from bayesmens.inference.linear import LeastSquares
from bayesmens.inference.samples import batches
from bayesmens.stands.classical import YieldClassical
from bayesmens.stands.terms import Variables, design_of
from bayesmens.stands.weibull import Weibull
from bayesmens.tables.table import Array
from bayesmens.tables.units import METRIC, conversion

_TREES_PER_BATCH = 200_000


def tree_by_tree(classical: YieldClassical, stand: Variables, rng: np.random.Generator) -> Array:
    """For each draw of one stand, the sum of its trees' volumes, negative ones included."""
    per_hectare = stand["stems"] * conversion("area", METRIC, classical.model.units)
    counts = np.maximum(np.rint(per_hectare), 1).astype(int)
    sums = np.empty(len(counts))
    for batch in batches(len(counts), counts.max(), _TREES_PER_BATCH):
        trees = {
            name: np.repeat(stand[name][batch], counts[batch])
            for name in ("dominant_height", "basal_area", "stems", "a", "b", "c")
        }
        volumes = _volumes(classical, trees, rng)
        sums[batch] = np.add.reduceat(volumes, np.cumsum(counts[batch]) - counts[batch])
    return sums * stand["stems"] / counts


def _volumes(classical: YieldClassical, trees: dict[str, Array], rng: np.random.Generator) -> Array:
    assert isinstance(classical.volume, EquationClassical)
    model, equation = classical.model, classical.volume
    weibull = Weibull(trees["a"], trees["b"], trees["c"], model.min_dbh)
    trees["dbh"] = weibull.at_hazard(rng.exponential(size=len(trees["a"])))
    curve, form = equation.point_curve(model.units), equation.model.equation_form
    if "height" in form.predictors:
        heights = classical.equations["height"]
        trees["height"] = np.exp(_new_values(heights, design_of(heights.terms, trees), 1.0, rng))
    own = {name: trees[name] * curve.input_factors.get(name, 1) for name in form.predictors}
    spread = (forms.tree_size(form, own) / curve.reference_size) ** curve.power
    drawn = _new_values(equation.least_squares, forms.design_matrix(form, own), spread, rng)
    return curve.output_factor * forms.back_transformed(
        form, drawn + forms.offset_values(form, own)
    )


def _new_values(
    fit: LeastSquares, design: Array, spread: Array | float, rng: np.random.Generator
) -> Array:
    """Independent draws from N(ŷ, s² (spread + z'(Z'Z)⁻¹z))."""
    return rng.normal(design @ fit.coefficients, fit.sigma * np.sqrt(spread + fit.leverage(design)))
