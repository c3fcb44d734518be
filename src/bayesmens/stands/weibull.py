"""The three-parameter Weibull of a stand's diameters, and its recovery from stand totals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesmens.errors import DataError
from bayesmens.tables.options import number
from bayesmens.tables.table import Array
from bayesmens.tables.units import UnitsLike, basal_area_factor

_PIECE = 8192


@dataclass(frozen=True, eq=False)
class Weibull:
    """Location a, scale b and shape c, of the stems at or above ``limit``."""

    a: Array
    b: Array
    c: Array
    limit: float = 0.0

    def hazard(self, dbh: Array | float) -> Array:
        """−ln of the share of the untruncated distribution above ``dbh``."""
        with np.errstate(over="ignore"):
            return (np.maximum(np.maximum(dbh, self.limit) - self.a, 0) / self.b) ** self.c

    def share_above(self, dbh: Array | float) -> Array:
        """The share of stems thicker than ``dbh``."""
        return np.exp(self.hazard(self.limit) - self.hazard(dbh))

    def log_share_between(self, lower: Array, upper: Array) -> Array:
        """ln of the share of stems between two diameters."""
        start, end = self.hazard(lower), self.hazard(upper)
        with np.errstate(all="ignore"):
            return self.hazard(self.limit) - start + np.log(-np.expm1(start - end))

    def at_hazard(self, extra: Array | float) -> Array:
        """The dbh that a share exp(−extra) of the stems exceed."""
        start = self.hazard(self.limit) if self.limit else 0.0
        with np.errstate(over="ignore"):  # a prior may draw a shape near zero
            return self.a + self.b * np.exp(np.log(start + extra) / self.c)

    def nodes(self, count: int) -> tuple[Array, Array]:
        """Diameters, along a new first axis, and weights that average a smooth function."""
        shares, weights = share_rule(count, self.a.ndim)
        return self.at_hazard(-np.log1p(-shares)), weights

    def each_node(self, count: int) -> Iterator[tuple[Array, Array]]:
        """The `nodes` one at a time, which keeps the work on a large block within the cache."""
        start = self.hazard(self.limit) if self.limit else 0.0
        power = 1 / self.c
        for share, weight in zip(*share_rule(count, 0), strict=True):
            yield self.a + self.b * np.exp(np.log(start - np.log1p(-share)) * power), weight

    def power_means(self, unit: Array, power: Array, count: int) -> Array:
        """The means of x², x^power and x^(2 · power), along a first axis, where x is dbh / unit.

        This is a prediction's inner loop. It works in place on pieces that fit the cache, where
        NumPy's vectorised exp and log are several times as fast as those of a Numba kernel.
        """
        shares, weights = share_rule(count, 0)
        hazards = -np.log1p(-shares)[:, None]
        given = [
            self.a,
            self.b,
            self.c,
            unit,
            power,
            self.hazard(self.limit) if self.limit else 0.0,
        ]
        shape = np.broadcast_shapes(*map(np.shape, given))
        flat = [np.broadcast_to(values, shape).reshape(-1) for values in given]
        means = np.empty((3, len(flat[0])))
        for at in range(0, len(flat[0]), _PIECE):
            piece = slice(at, at + _PIECE)
            a, b, c, unit, power, start = (values[piece] for values in flat)
            x = np.log(start + hazards if self.limit else hazards) * (1 / c)
            np.exp(x, out=x)
            x *= b / unit
            x += a / unit
            np.einsum("n,ns,ns->s", weights, x, x, out=means[0, piece])
            np.log(x, out=x)
            x *= power
            np.exp(x, out=x)
            np.einsum("n,ns->s", weights, x, out=means[1, piece])
            np.einsum("n,ns,ns->s", weights, x, x, out=means[2, piece])
        return means.reshape(3, *shape)

    def class_nodes(self, lower: float, upper: float, count: int) -> tuple[Array, Array]:
        """As `nodes`, within one class. The weights sum to the class's share of the stems."""
        shares, weights = share_rule(count, self.a.ndim)
        above = self.share_above(lower)
        inside = above - self.share_above(upper)
        with np.errstate(divide="ignore"):
            diameters = self.at_hazard(-np.log(above - shares * inside))
        middle = (lower + upper) / 2 if np.isfinite(upper) else lower
        return np.where(inside > 1e-300, diameters, middle), weights * inside


@cache
def share_rule(count: int, ndim: int) -> tuple[Array, Array]:
    """Gauss–Legendre on (0, 1), drawn towards the ends, where the quantile function is steep."""
    points, weights = np.polynomial.legendre.leggauss(count)
    t = ((points + 1) / 2).reshape(count, *[1] * ndim)
    return t**2 * (3 - 2 * t), 3 * t * (1 - t) * weights.reshape(t.shape)


def recovered(a: Array, dq: Array, d93: Array, limit: float) -> tuple[Weibull, Array]:
    """The Weibull with this location, quadratic mean and D93, and where it is the fallback."""
    from bayesmens.stands.recovery import solve

    a, dq, d93 = (np.array(values, float, order="C") for values in np.broadcast_arrays(a, dq, d93))
    solved = solve(a.ravel(), dq.ravel(), d93.ravel(), float(limit))
    b, c, fallback = (values.reshape(a.shape) for values in solved)
    return Weibull(a, b, c, limit), fallback


@dataclass(frozen=True)
class RecoveredWeibull:
    """Location, scale and shape; numbers, or arrays if the inputs were.

    ``status`` is "ok", or "fallback" where no Weibull has both the basal area and D93.
    """

    a: Any
    b: Any
    c: Any
    status: Any


def recover_weibull(
    *,
    basal_area: ArrayLike,
    stems: ArrayLike,
    dmin: ArrayLike,
    d93: ArrayLike,
    min_dbh: float = 0,
    units: UnitsLike = "metric",
) -> RecoveredWeibull:
    """The Weibull with location ``dmin`` / 2 that has the given basal area and 93rd percentile.

    The equation for the shape usually has a second, spurious root below 1, which is never taken.
    Where it has no valid root, the fallback keeps the basal area and stems and gives up D93: it
    takes the shape that comes nearest, or 50 if D93 is not above the quadratic mean diameter.
    After Green and Strawderman (1996).

    Parameters
    ----------
    basal_area, stems
        Per unit area.
    min_dbh
        The limit of measurement. The inputs then describe the Weibull truncated there.

    Examples
    --------
    >>> round(recover_weibull(basal_area=22.3, stems=957.7, dmin=6.8, d93=22.4).c, 4)
    3.9021
    """
    limit = number("min_dbh", min_dbh, at_least=0)
    try:
        inputs = np.broadcast_arrays(
            *(np.asarray(v, float) for v in (basal_area, stems, dmin, d93))
        )
    except (TypeError, ValueError) as error:
        raise DataError(f"The inputs must be numbers, or arrays of one shape: {error}") from error
    for name, values in zip(("basal_area", "stems", "dmin", "d93"), inputs, strict=True):
        if not (np.isfinite(values) & (values > 0)).all():
            raise DataError(f"{name} must be finite and above zero.")
    dq = np.sqrt(inputs[0] / (basal_area_factor(units) * inputs[1]))
    a = inputs[2] / 2
    if (dq <= np.maximum(a, limit)).any():
        raise DataError(
            "basal_area and stems give a quadratic mean diameter that is not above both dmin / 2 "
            "and min_dbh, which no stand can have. Check the units."
        )
    weibull, fallback = recovered(a, dq, inputs[3], limit)
    results = (weibull.a, weibull.b, weibull.c, np.where(fallback, "fallback", "ok"))
    return RecoveredWeibull(*(values if values.ndim else values.item() for values in results))
