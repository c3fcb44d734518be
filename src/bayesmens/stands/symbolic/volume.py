"""The volume of trees and of stands in a graph."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import factorial
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayesmens.equations import forms
from bayesmens.equations.curves import Curves
from bayesmens.equations.fitted import FittedEquation
from bayesmens.errors import DataError, listing
from bayesmens.inference.error_law import ErrorLaw
from bayesmens.inference.graph_priors import Tensor
from bayesmens.stands.symbolic.products import DrawnYields
from bayesmens.stands.symbolic.weibull import SymbolicWeibull, as_double
from bayesmens.stands.volume import NODES
from bayesmens.tables.options import whole_number
from bayesmens.tables.table import Array
from bayesmens.tables.units import UnitsLike
from bayesmens.taper.yields import Yields

_SERIES_TERMS = 24


class _SymbolicErrors(ErrorLaw):
    def mean_exp(self, scale: Tensor) -> Tensor:
        orders = range(0, 2 * _SERIES_TERMS, 2)
        series = np.array([self.moment(order) / factorial(order) for order in orders])
        return (series * as_double(scale)[..., None] ** np.array(orders)).sum(axis=-1)


def stand_volume(
    weibull: SymbolicWeibull,
    stems: Tensor,
    volume_of: Callable[[Tensor], Tensor],
    *,
    nodes: int = NODES,
) -> Tensor:
    """The volume per unit area: ``stems`` times the mean of a tree's volume over the Weibull.

    Parameters
    ----------
    weibull
        What `recover_weibull` gave.
    volume_of
        From a tensor of dbh to the mean volume of such trees. The diameters have one more axis
        than the Weibull, which is the first, so whatever has the stands' shape broadcasts.
    nodes
        The diameters at which it is evaluated. The default suits a smooth function that grows
        about as dbh², which volume and biomass do.

    Returns
    -------
    TensorVariable
        Of the stands' shape.

    Examples
    --------
    Stems 18 m tall with a form factor of 0.5 hold 0.5 × 18 × 22.3 m³/ha:

    >>> from bayesmens.stands.symbolic import recover_weibull
    >>> weibull = recover_weibull(basal_area=22.3, stems=957.7, dmin=6.8, d93=22.4)
    >>> volume = stand_volume(weibull, 957.7, lambda dbh: 0.5 * 18 * np.pi * (dbh / 200) ** 2)
    >>> round(float(volume.eval(mode="FAST_COMPILE")), 1)
    200.7
    """
    dbh, weights = weibull.nodes(whole_number("nodes", nodes, at_least=2))
    # The mean of dbh² is known, so the rule's error nearly cancels.
    correction = weibull.dq**2 / (weights * dbh**2).sum(axis=0)
    return stems * (weights * volume_of(dbh)).sum(axis=0) * correction


def tree_volume(
    equation: FittedEquation,
    *,
    draw: Tensor | None = None,
    units: UnitsLike | None = None,
    **columns: Tensor,
) -> Tensor:
    """The mean volume of trees of these sizes, by a fitted equation.

    Parameters
    ----------
    equation
        The fit of a `TreeEquation`. A pooled one is applied as to a group that it has not seen.
    draw
        Between 0 and 1, such as ``pm.Uniform("draw")``. It picks one of the equation's posterior
        draws, and so carries the equation's error. With None, the coefficients are at their means.
    units
        Of the sizes and the result, if they are not the equation's.
    **columns
        ``dbh``, and whatever else the equation reads, such as ``height``.

    Returns
    -------
    TensorVariable
        Of the shape that the columns broadcast to.

    Examples
    --------
    >>> import bayesmens as bm
    >>> half = bm.equations.form_factor(0.5)
    >>> round(float(tree_volume(half, dbh=20, height=18).eval(mode="FAST_COMPILE")), 4)
    0.2827
    """
    if not isinstance(equation, FittedEquation):
        raise DataError(f"tree_volume needs a TreeEquation's fit, not {type(equation).__name__}.")
    curves = equation.curves(units)
    if set(columns) != set(curves.form.predictors):
        raise DataError(
            f"The equation reads {listing(curves.form.predictors)}, "
            f"and was given {listing(list(columns)) or 'nothing'}."
        )
    if draw is None:
        curves, draw = curves.central(), 0.0
    curves = replace(curves, coefficients=curves.group_coefficients("", 0))
    return tree_moments(drawn_curves(curves, draw), columns)[0]


def one_draw(draws: Array, draw: Tensor) -> Tensor:
    """The sample, along the last axis, that a number between 0 and 1 picks."""
    return pt.as_tensor(np.ascontiguousarray(draws))[..., _index(draws.shape[-1], draw)]


def _index(count: int, draw: Tensor) -> Tensor:
    return pt.clip(pt.floor(as_double(draw) * count), 0, count - 1).astype("int64")


def drawn_curves(curves: Curves | Yields, draw: Tensor) -> Any:
    """The volume or taper equation with `one_draw` of each parameter."""
    if isinstance(curves, Yields):
        return DrawnYields.of(curves, _index(curves.samples, draw))
    power = curves.power
    return replace(
        curves,
        coefficients=one_draw(curves.coefficients, draw),
        sigma=one_draw(curves.sigma, draw),
        power=one_draw(power, draw) if isinstance(power, np.ndarray) else power,
    )


def tree_moments(curves: Curves, trees: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
    """`Curves.moments`, where the sizes and parameters are tensors."""
    form, factor = curves.form, curves.output_factor
    own = {name: as_double(trees[name]) * curves.input_factors.get(name, 1) for name in trees}
    location = forms.offset_values(form, own)
    for k, term in enumerate(forms.term_values(form, own)):
        location = location + curves.coefficients[k] * term
    variance = curves.sigma**2
    if not isinstance(curves.power, int | float) or curves.power:
        variance = variance * (forms.tree_size(form, own) / curves.reference_size) ** curves.power
    mean, variance = forms.response_moments(
        form, location, variance, _SymbolicErrors(curves.errors.df)
    )
    return factor * mean, factor**2 * variance
