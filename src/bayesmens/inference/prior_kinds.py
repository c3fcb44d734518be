"""The priors that users state, as plain data."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from bayesmens.errors import DataError
from bayesmens.inference.codec import stored
from bayesmens.tables.options import number
from bayesmens.tables.table import Array

_BOUNDS = ("lower", "upper")


@dataclass(frozen=True, repr=False)
class _Prior:
    def __post_init__(self) -> None:
        for name, value in self._given().items():
            is_signed = name == "mean" or name in _BOUNDS
            title = f"The {name} of {type(self).__name__}"
            object.__setattr__(self, name, number(title, value, above=None if is_signed else 0))
        lower, upper = support(self)
        if lower >= upper:
            raise DataError(f"{self} allows no value: lower must be below upper.")

    def __str__(self) -> str:
        values = (f"{name}={value:.6g}" for name, value in self._given().items())
        return f"{type(self).__name__}({', '.join(values)})"

    def __repr__(self) -> str:
        values = (f"{name}={value!r}" for name, value in self._given().items())
        return f"{type(self).__name__}({', '.join(values)})"

    def _given(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: v for name, v in values.items() if v is not None or name not in _BOUNDS}


@stored("normal")
@dataclass(frozen=True, repr=False)
class Normal(_Prior):
    """A normal prior on a coefficient, in the coefficient's units.

    ``lower`` and ``upper`` cut it off; ``mean`` and ``sd`` are those before the cut.

    Examples
    --------
    >>> Normal(1.0, 0.5, lower=0)
    Normal(mean=1.0, sd=0.5, lower=0.0)
    """

    mean: float
    sd: float
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None

    @classmethod
    def from_values(cls, values: Iterable[float]) -> "Normal":
        """The prior with the mean and sample SD of published values.

        Examples
        --------
        >>> Normal.from_values([1.0, 2.0, 3.0])
        Normal(mean=2.0, sd=1.0)
        """
        checked = [number("A published value", value) for value in values]
        if len(set(checked)) < 2:
            raise DataError("A prior from published values needs at least two that differ.")
        return cls(float(np.mean(checked)), float(np.std(checked, ddof=1)))


@stored("student_t")
@dataclass(frozen=True, repr=False)
class StudentT(_Prior):
    """A Student-t prior on a coefficient. Its heavy tails give way when the data disagree.

    ``lower`` and ``upper`` cut it off.
    """

    df: float
    mean: float
    scale: float
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None


@stored("half_student_t")
@dataclass(frozen=True, repr=False)
class HalfStudentT(_Prior):
    """A half Student-t prior on a standard deviation."""

    df: float
    scale: float


@stored("inverse_gamma")
@dataclass(frozen=True, repr=False)
class InverseGamma(_Prior):
    """An inverse-gamma prior on a variance v: p(v) ∝ v^(−shape − 1) · exp(−scale / v)."""

    shape: float
    scale: float


@stored("log_normal")
@dataclass(frozen=True, repr=False)
class LogNormal(_Prior):
    """A prior on a positive coefficient or a standard deviation, whose logarithm is normal.

    Examples
    --------
    Within a factor of two of 0.1, with a chance of 95%:

    >>> LogNormal(0.1, 0.35)
    LogNormal(median=0.1, log_sd=0.35)
    """

    median: float
    log_sd: float

    @property
    def mean(self) -> float:
        return self.median * float(np.exp(self.log_sd**2 / 2))

    @property
    def sd(self) -> float:
        return self.mean * math.sqrt(np.expm1(self.log_sd**2))


@stored("mv_normal")
@dataclass(frozen=True)
class MvNormal:
    """A joint normal prior on coefficients of one equation, keyed by the tuple of their rows.

    Examples
    --------
    >>> priors = {("b0", "b1"): MvNormal([-2.0, 2.4], [[0.04, -0.009], [-0.009, 0.0025]])}
    >>> print(priors["b0", "b1"])
    MvNormal(mean=[-2, 2.4], sd=[0.2, 0.05], correlations=[-0.9])
    """

    mean: Sequence[float]
    covariance: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        mean = _numbers("mean", self.mean, "a list of numbers", axes=1)
        covariance = _numbers("covariance", self.covariance, "a square table of numbers", axes=2)
        if covariance.shape != (len(mean), len(mean)):
            raise DataError(
                f"The covariance of MvNormal must have {len(mean)} rows and columns, as its mean "
                f"has {len(mean)} values, not {covariance.shape[0]} by {covariance.shape[1]}."
            )
        if (np.diag(covariance) <= 0).any():
            raise DataError("The covariance of MvNormal must have variances above zero.")
        correlation = _correlation(covariance)
        if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-8):
            raise DataError("The covariance of MvNormal must be symmetric.")
        if np.linalg.eigvalsh(correlation)[0] < 1e-14:
            raise DataError(
                "The covariance of MvNormal must be positive definite: no coefficients have these "
                "correlations. If it was rounded, give more digits."
            )
        object.__setattr__(self, "mean", tuple(mean.tolist()))
        object.__setattr__(self, "covariance", tuple(map(tuple, covariance.tolist())))

    def __str__(self) -> str:
        covariance = np.array(self.covariance)
        parts = {
            "mean": self.mean,
            "sd": np.sqrt(np.diag(covariance)),
            "correlations": _correlation(covariance)[np.triu_indices(len(covariance), 1)],
        }
        lists = (f"{name}=[{', '.join(f'{v:.6g}' for v in part)}]" for name, part in parts.items())
        return f"MvNormal({', '.join(lists)})"

    @property
    def root(self) -> Array:
        """The lower Cholesky factor of the covariance."""
        return np.linalg.cholesky(self.covariance)

    def marginal(self, position: int) -> Normal:
        """The prior of one of the coefficients alone."""
        return Normal(self.mean[position], math.sqrt(self.covariance[position][position]))


def support(prior: object) -> tuple[float, float]:
    """The least and greatest values that a coefficient's prior allows."""
    if isinstance(prior, Normal | StudentT):
        lower = -math.inf if prior.lower is None else prior.lower
        return lower, math.inf if prior.upper is None else prior.upper
    return (0.0 if isinstance(prior, LogNormal) else -math.inf), math.inf


def _numbers(name: str, given: Any, wanted: str, *, axes: int) -> Array:
    refusal = DataError(f"The {name} of MvNormal must be {wanted}, not {given!r}.")
    try:
        values = np.array(given)
    except ValueError:
        raise refusal from None
    is_numeric = values.dtype.kind in "iuf" and np.isfinite(values).all()
    if not is_numeric or values.ndim != axes or not values.size:
        raise refusal
    return values.astype(float)


def _correlation(covariance: Array) -> Array:
    sds = np.sqrt(np.diag(covariance))
    return covariance / np.outer(sds, sds)
