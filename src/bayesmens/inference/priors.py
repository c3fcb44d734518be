"""Priors, as plain data."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from bayesmens.errors import DataError, check_choice
from bayesmens.inference.codec import stored
from bayesmens.tables.options import number
from bayesmens.tables.table import Array


@dataclass(frozen=True)
class _Prior:
    def __post_init__(self) -> None:
        for field in fields(self):
            name = f"The {field.name} of {type(self).__name__}"
            value = getattr(self, field.name)
            checked = number(name, value, above=None if field.name == "mean" else 0)
            object.__setattr__(self, field.name, checked)

    def __str__(self) -> str:
        values = (f"{field.name}={getattr(self, field.name):.6g}" for field in fields(self))
        return f"{type(self).__name__}({', '.join(values)})"


@stored("normal")
@dataclass(frozen=True)
class Normal(_Prior):
    """A normal prior on a coefficient, in the coefficient's units."""

    mean: float
    sd: float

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
@dataclass(frozen=True)
class StudentT(_Prior):
    """A Student-t prior on a coefficient. Its heavy tails give way when the data disagree."""

    df: float
    mean: float
    scale: float


@stored("half_student_t")
@dataclass(frozen=True)
class HalfStudentT(_Prior):
    """A half Student-t prior on a standard deviation."""

    df: float
    scale: float


@stored("inverse_gamma")
@dataclass(frozen=True)
class InverseGamma(_Prior):
    """An inverse-gamma prior on a variance v: p(v) ∝ v^(−shape − 1) · exp(−scale / v)."""

    shape: float
    scale: float


type LocationPrior = Normal | StudentT
type ScalePrior = HalfStudentT | InverseGamma
type Prior = LocationPrior | ScalePrior

PRIOR_KINDS: tuple[type[Prior], ...] = (Normal, StudentT, HalfStudentT, InverseGamma)


class Parameters(NamedTuple):
    """The rows that take a prior: coefficients and means, and SDs and variances."""

    locations: Collection[str] = ()
    scales: Collection[str] = ()


def check_priors(priors: Mapping[str, Prior], parameters: Parameters) -> None:
    """Refuse a prior on a name that the model lacks, or of the wrong kind for its name."""
    for name, prior in priors.items():
        check_choice("parameter in priors:", name, [*parameters.locations, *parameters.scales])
        kinds = (HalfStudentT, InverseGamma) if name in parameters.scales else (Normal, StudentT)
        if not isinstance(prior, kinds):
            raise DataError(
                f"The prior on {name} must be a {kinds[0].__name__} or {kinds[1].__name__}, "
                f"not {prior!r}."
            )


def location_prior(priors: Mapping[str, Prior], name: str) -> LocationPrior | None:
    """The user's prior on a coefficient; None is flat."""
    prior = priors.get(name)
    return prior if isinstance(prior, Normal | StudentT) else None


def scale_prior(priors: Mapping[str, Prior], name: str) -> ScalePrior | None:
    """The user's prior on a scale; None is the model's default."""
    prior = priors.get(name)
    return prior if isinstance(prior, HalfStudentT | InverseGamma) else None


def location_table(priors: Iterable[LocationPrior | None]) -> Array:
    """A row of (mean, 1/scale, df) for each prior. Flat has 1/scale = 0; normal has df = 0."""

    def row(prior: LocationPrior | None) -> tuple[float, float, float]:
        if isinstance(prior, StudentT):
            return prior.mean, 1 / prior.scale, prior.df
        return (0, 0, 0) if prior is None else (prior.mean, 1 / prior.sd, 0)

    return np.array([row(prior) for prior in priors], dtype=float).reshape(-1, 3)


def scale_table(priors: Iterable[ScalePrior | None]) -> Array:
    """A row of (inverse-gamma shape, its scale, half-t df, its scale) for each prior.

    The pair that does not apply is zero. All zeros is p(σ²) ∝ 1/σ², the inverse gamma's limit.
    """

    def row(prior: ScalePrior | None) -> tuple[float, float, float, float]:
        if isinstance(prior, HalfStudentT):
            return 0, 0, prior.df, prior.scale
        return (0, 0, 0, 0) if prior is None else (prior.shape, prior.scale, 0, 0)

    return np.array([row(prior) for prior in priors], dtype=float).reshape(-1, 4)


def draw_prior(
    name: str, prior: Prior | None, rng: np.random.Generator, size: int | tuple[int, ...]
) -> Array:
    """Draws from a proper prior. A scale prior of either kind gives standard deviations."""
    match prior:
        case Normal():
            return rng.normal(prior.mean, prior.sd, size)
        case StudentT():
            return prior.mean + prior.scale * rng.standard_t(prior.df, size)
        case HalfStudentT():
            return prior.scale * np.abs(rng.standard_t(prior.df, size))
        case InverseGamma():
            return math.sqrt(prior.scale) / np.sqrt(rng.gamma(prior.shape, size=size))
    raise DataError(f"The prior on {name} is improper, so it has no draws. Set it in priors=.")
