"""Weibull recovery in a graph."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayesmens.inference.graph_priors import Tensor
from bayesmens.stands.symbolic.operations import Solve
from bayesmens.stands.weibull import share_rule
from bayesmens.tables.options import number
from bayesmens.tables.units import UnitsLike, basal_area_factor


@dataclass(frozen=True, eq=False)
class SymbolicWeibull:
    """The diameters of a stand's stems at or above ``min_dbh``, as tensors of one shape.

    Attributes
    ----------
    a, b, c
        Location, scale and shape.
    dq
        The quadratic mean diameter.
    fallback
        True where no Weibull has both the basal area and D93, and D93 was given up.
    """

    a: Tensor
    b: Tensor
    c: Tensor
    dq: Tensor
    fallback: Tensor
    min_dbh: float

    def share_above(self, dbh: Tensor) -> Tensor:
        """The share of the stems that are thicker than ``dbh``."""
        return pt.exp(self._hazard(self.min_dbh) - self._hazard(pt.maximum(dbh, self.min_dbh)))

    def nodes(self, count: int) -> tuple[Tensor, Tensor]:
        """Diameters, along a new first axis, and weights that average a smooth function."""
        shares, weights = share_rule(count, self.a.ndim)
        start = self._hazard(self.min_dbh) if self.min_dbh else 0.0
        return self.a + self.b * pt.exp(pt.log(start - np.log1p(-shares)) / self.c), weights

    def _hazard(self, dbh: Tensor) -> Tensor:
        # The power's derivative at zero is not a number, even in the branch that is not taken.
        is_above = dbh > self.a
        return is_above * (pt.where(is_above, dbh - self.a, self.b) / self.b) ** self.c


def recover_weibull(
    *,
    basal_area: Tensor,
    stems: Tensor,
    dmin: Tensor,
    d93: Tensor,
    min_dbh: float = 0,
    units: UnitsLike = "metric",
) -> SymbolicWeibull:
    """`bayesmens.recover_weibull` of tensors, with its gradient.

    It has the same root and the same fallback. A graph cannot refuse a draw, so b and c are NaN
    where the quadratic mean diameter is not above both ``dmin`` / 2 and ``min_dbh``.

    Parameters
    ----------
    basal_area, stems
        Per unit area. These and the diameters are tensors or numbers, which broadcast together.
    dmin, d93
        The least diameter, and the one that 93% of the stems are below.
    min_dbh
        The limit of measurement. The inputs then describe the Weibull truncated there.

    Returns
    -------
    SymbolicWeibull
        Its ``a``, ``b`` and ``c`` are tensors.

    Examples
    --------
    >>> weibull = recover_weibull(basal_area=22.3, stems=957.7, dmin=6.8, d93=22.4)
    >>> round(float(weibull.c.eval(mode="FAST_COMPILE")), 4)
    3.9021
    """
    limit = number("min_dbh", min_dbh, at_least=0)
    dq = pt.sqrt(as_double(basal_area) / (basal_area_factor(units) * as_double(stems)))
    return recovered(as_double(dmin) / 2, dq, d93, limit)


def recovered(a: Tensor, dq: Tensor, d93: Tensor, limit: float) -> SymbolicWeibull:
    """The Weibull with this location, quadratic mean and D93."""
    a, dq, d93 = pt.broadcast_arrays(*map(as_double, (a, dq, d93)))
    solved = Solve(float(limit)).make_node(a.ravel(), dq.ravel(), d93.ravel()).outputs
    b, c, fallback = (
        pt.specify_shape(pt.reshape(values, a.shape, ndim=a.ndim), a.type.shape)
        for values in solved
    )
    return SymbolicWeibull(a, b, c, dq, fallback, limit)


def as_double(values: Tensor) -> Tensor:
    """A tensor in double precision, which PyTensor would not give a whole or short number."""
    return pt.as_tensor(values).astype("float64")
