"""Weighted least squares, whose QR factor is also the posterior's sufficient statistic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmens.errors import DataError, listing, plural
from bayesmens.inference.classical import Estimate
from bayesmens.inference.codec import stored
from bayesmens.tables.table import Array

_COLLINEAR_BELOW = 1e-9  # the least singular value of the design with columns of length 1


@stored("least_squares")
@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A least-squares fit: ``root`` is the triangular R with R'R = X'WX."""

    terms: tuple[str, ...]
    coefficients: Array
    root: Array
    residual_ss: float
    count: int

    @property
    def df(self) -> int:
        return self.count - len(self.terms)

    @property
    def variance(self) -> float:
        return self.residual_ss / self.df

    @property
    def sigma(self) -> float:
        return math.sqrt(self.variance)

    @cached_property
    def inverse_root(self) -> Array:
        return np.linalg.inv(self.root)

    @property
    def unscaled_covariance(self) -> Array:
        """(X'WX)⁻¹."""
        return self.inverse_root @ self.inverse_root.T

    @property
    def standard_errors(self) -> Array:
        return self.sigma * np.linalg.norm(self.inverse_root, axis=1)

    def leverage(self, design: Array) -> Array:
        """x'(X'WX)⁻¹x for each x along the last axis of ``design``."""
        return np.square(design @ self.inverse_root).sum(axis=-1)

    def estimates(self) -> dict[str, Estimate]:
        """The rows of a classical summary: each term, then "sigma"."""
        pairs = zip(self.terms, self.coefficients, self.standard_errors, strict=True)
        rows = {term: Estimate(value, error, self.df) for term, value, error in pairs}
        sigma = Estimate(self.sigma, self.sigma / math.sqrt(2 * self.df), self.df, "sd")
        return rows | {"sigma": sigma}


def least_squares(
    design: Array,
    response: Array,
    terms: Sequence[str],
    *,
    weights: Array | None = None,
    what: str = "rows",
) -> LeastSquares:
    """Fit response = design · coefficients + error, with Var(error) = σ² / weights.

    ``what`` names the rows in messages: "trees".
    """
    count, size = design.shape
    if count <= size:
        raise DataError(
            f"Too few {what}: {count} cannot fit {size} {plural('coefficient', size)} "
            f"and a variance. At least {size + 1} are needed."
        )
    columns = np.column_stack([design, response]).astype(float, copy=False)
    if weights is not None:
        columns *= np.sqrt(weights)[:, None]
    if not np.isfinite(columns).all():
        raise DataError(f"The values of the {what} are too large or too small to fit.")
    factor = np.linalg.qr(columns, mode="r")
    factor *= np.where(np.diag(factor) < 0, -1, 1)[:, None]
    root = np.ascontiguousarray(factor[:size, :size])
    _refuse_collinear(root, terms, what)
    coefficients = np.linalg.solve(root, factor[:size, size])
    # Below this the residual is rounding error, and the fit is exact.
    residual = factor[size, size] * (factor[size, size] > 1e-13 * np.linalg.norm(factor[:, size]))
    return LeastSquares(tuple(terms), coefficients, root, float(residual**2), count)


def scatter(design: Array, response: Array, weights: Array | None) -> tuple[float, int]:
    """The residual sum of squares and its degrees of freedom, for a design of any rank."""
    roots = np.ones(len(response)) if weights is None else np.sqrt(weights)
    columns = unit_columns(design * roots[:, None])
    values = response * roots
    solution, _, rank, _ = np.linalg.lstsq(columns, values, rcond=_COLLINEAR_BELOW)
    length = np.linalg.norm(values - columns @ solution)
    df = len(response) - int(rank)
    is_exact = df == 0 or length <= 1e-13 * np.linalg.norm(values)
    return 0.0 if is_exact else float(length**2), df


def unit_columns(columns: Array) -> Array:
    """Each column over its length, unless that is zero."""
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, 1)


def undetermined(design: Array) -> Array:
    """Which coefficients the rows cannot tell from the others."""
    _, singular, directions = np.linalg.svd(unit_columns(np.linalg.qr(design, mode="r")))
    rank = np.count_nonzero(singular >= _COLLINEAR_BELOW)
    return np.linalg.norm(directions[rank:], axis=0) > 1e-4


def _refuse_collinear(root: Array, terms: Sequence[str], what: str) -> None:
    _, singular, directions = np.linalg.svd(unit_columns(root))
    if singular[-1] < _COLLINEAR_BELOW:
        tied = [term for term, load in zip(terms, directions[-1], strict=True) if abs(load) > 1e-4]
        raise DataError(
            f"The predictors of {listing(tied)} are collinear over these {what}, so their "
            "coefficients cannot be told apart. One may be constant, or follow from the others."
        )
