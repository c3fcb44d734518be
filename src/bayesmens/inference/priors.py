"""A model's priors: their checks, their tables for the samplers, their draws and densities.

The *simple* priors are an unbounded Normal or StudentT, HalfStudentT and InverseGamma, and every
sampler serves them. Bounds, LogNormal and MvNormal are *general*: only the linear block serves
those, so whatever reads priors for another sampler refuses them.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesmens.errors import DataError, check_choice, listing
from bayesmens.inference.prior_kinds import (
    HalfStudentT,
    InverseGamma,
    LogNormal,
    MvNormal,
    Normal,
    StudentT,
    support,
)
from bayesmens.tables.table import Array

type LocationPrior = Normal | StudentT
type ScalePrior = HalfStudentT | InverseGamma
type CoefficientPrior = LocationPrior | LogNormal
type SdPrior = ScalePrior | LogNormal
type Prior = CoefficientPrior | SdPrior | MvNormal
# Keyed by a row of the summary, or for an MvNormal by a tuple of rows.
type Priors = Mapping[Any, Prior]

PRIOR_KINDS: tuple[type[Prior], ...] = (
    Normal,
    StudentT,
    HalfStudentT,
    InverseGamma,
    LogNormal,
    MvNormal,
)


class Parameters(NamedTuple):
    """The rows that take a prior: coefficients and means, and SDs and variances."""

    locations: Collection[str] = ()
    scales: Collection[str] = ()

    @classmethod
    def joined(cls, equations: Sequence["Parameters"]) -> "Parameters":
        """Those of several equations together."""
        locations = [row for one in equations for row in one.locations]
        return cls(locations, [row for one in equations for row in one.scales])


def is_bounded(prior: Prior | None) -> bool:
    """Whether a prior has a bound of the user's, or is a LogNormal."""
    return support(prior) != (-math.inf, math.inf)


def refuse_general(prior: Prior | None, name: object = None) -> None:
    """Refuse a prior that only the linear block can serve."""
    if is_bounded(prior) or isinstance(prior, MvNormal):
        where = f" on {listing(_rows_of(name))}" if name else ""
        raise DataError(
            f"This model cannot serve the prior {prior}{where}: it takes no bounds, LogNormal or "
            "MvNormal. Use a Normal or StudentT with no bounds on a coefficient, and a "
            "HalfStudentT or InverseGamma on a scale."
        )


def check_entries(priors: Priors) -> None:
    """Refuse what is not a prior, a key that does not suit its prior, and a row with two."""
    for key, prior in priors.items():
        if not isinstance(prior, PRIOR_KINDS):
            raise _not_a_prior(key, prior)
        if not isinstance(prior, MvNormal):
            if isinstance(key, tuple):
                raise DataError(f"A prior on several rows, {key}, must be an MvNormal.")
        elif not isinstance(key, tuple) or len(key) != len(prior.mean):
            raise DataError(
                f"An MvNormal with {len(prior.mean)} means is keyed by a tuple of as many rows, "
                f"such as ('b0', 'b1'), not by {key!r}."
            )
    rows = prior_rows(priors)
    if repeated := [row for row in dict.fromkeys(rows) if rows.count(row) > 1]:
        raise DataError(f"There is more than one prior on {listing(repeated)}.")


def _not_a_prior(key: object, given: object) -> DataError:
    kinds = listing([f"bm.{kind.__name__}" for kind in PRIOR_KINDS])
    if type(given).__module__.partition(".")[0] in ("pymc", "pytensor", "scipy", "preliz", "bambi"):
        return DataError(
            f"The prior on {key} is another library's distribution, and priors takes only: "
            f"{kinds}. For any other, change the model that to_pymc gives, and use from_draws."
        )
    return DataError(
        f"The prior on {key} must be a prior such as bm.Normal(0.002, 0.0001), not {given!r}. "
        f"The kinds are: {kinds}."
    )


def check_priors(priors: Priors, parameters: Parameters, *, general: bool = False) -> None:
    """Refuse a prior on a name that the model lacks, or of the wrong kind for its name.

    ``general`` says that the model serves bounds, LogNormal and MvNormal.
    """
    for key, prior in priors.items():
        if not general:
            refuse_general(prior, key)
        for name in _rows_of(key):
            check_choice("parameter in priors:", name, [*parameters.locations, *parameters.scales])
            _check_kind(name, prior, is_scale=name in parameters.scales, general=general)


def prior_rows(priors: Priors) -> list[str]:
    """The rows that have a prior, alone or jointly."""
    return [row for key in priors for row in _rows_of(key)]


def joint_row(rows: Sequence[str]) -> str:
    """What tables call the rows of a joint prior together."""
    return ", ".join(rows)


def marginal_prior(priors: Priors, name: str) -> Prior | None:
    """The user's prior on one row, or on a `joint_row`; of a joint prior, one row's share."""
    for key, prior in priors.items():
        if isinstance(prior, MvNormal) and name == joint_row(key) and len(key) > 1:
            return prior
        if isinstance(prior, MvNormal) and name in key:
            return prior.marginal(key.index(name))
    return priors.get(name)


def coefficient_prior(priors: Priors, name: str) -> CoefficientPrior | None:
    """The `marginal_prior` of a coefficient, of any kind; None is flat."""
    prior = marginal_prior(priors, name)
    return prior if isinstance(prior, Normal | StudentT | LogNormal) else None


def sd_prior(priors: Priors, name: str) -> SdPrior | None:
    """The user's prior on a scale, of any kind; None is the model's default."""
    prior = priors.get(name)
    return prior if isinstance(prior, HalfStudentT | InverseGamma | LogNormal) else None


def location_prior(priors: Priors, name: str) -> LocationPrior | None:
    """The user's simple prior on a coefficient; None is flat."""
    prior = _simple_prior(priors, name)
    return prior if isinstance(prior, Normal | StudentT) else None


def scale_prior(priors: Priors, name: str) -> ScalePrior | None:
    """The user's simple prior on a scale; None is the model's default."""
    prior = _simple_prior(priors, name)
    return prior if isinstance(prior, HalfStudentT | InverseGamma) else None


def _simple_prior(priors: Priors, name: str) -> Prior | None:
    for key, prior in priors.items():
        if name in _rows_of(key):
            refuse_general(prior, key)
    return priors.get(name)


def location_table(priors: Iterable[CoefficientPrior | None]) -> Array:
    """A row of (mean, 1/scale, df) for each prior. Flat has 1/scale = 0; normal has df = 0."""

    def row(prior: CoefficientPrior | None) -> tuple[float, float, float]:
        refuse_general(prior)
        if isinstance(prior, StudentT):
            return prior.mean, 1 / prior.scale, prior.df
        return (0, 0, 0) if prior is None else (prior.mean, 1 / prior.sd, 0)

    return np.array([row(prior) for prior in priors], dtype=float).reshape(-1, 3)


def scale_table(priors: Iterable[SdPrior | None]) -> Array:
    """A row of (inverse-gamma shape, its scale, half-t df, its scale) for each prior.

    The pair that does not apply is zero. All zeros is p(σ²) ∝ 1/σ², the inverse gamma's limit.
    """

    def row(prior: SdPrior | None) -> tuple[float, float, float, float]:
        refuse_general(prior)
        if isinstance(prior, HalfStudentT):
            return 0, 0, prior.df, prior.scale
        return (prior.shape, prior.scale, 0, 0) if isinstance(prior, InverseGamma) else (0, 0, 0, 0)

    return np.array([row(prior) for prior in priors], dtype=float).reshape(-1, 4)


def _rows_of(key: Any) -> tuple[str, ...]:
    return key if isinstance(key, tuple) else (key,)


def _check_kind(name: str, prior: Prior, *, is_scale: bool, general: bool) -> None:
    if is_scale and isinstance(prior, MvNormal):
        raise DataError(
            f"An MvNormal is for coefficients, and {name} is a scale. Give it a prior of its own, "
            "such as a LogNormal."
        )
    kinds = (HalfStudentT, InverseGamma) if is_scale else (Normal, StudentT)
    if not isinstance(prior, (*kinds, LogNormal, MvNormal)):
        raise DataError(
            f"The prior on {name} must be a {kinds[0].__name__} or {kinds[1].__name__}, "
            f"{'or a LogNormal, ' if general else ''}not {prior!r}."
        )


def draw_prior(
    name: str, prior: Prior | None, rng: np.random.Generator, size: int | tuple[int, ...]
) -> Array:
    """Draws from a proper prior. A scale prior of either kind gives standard deviations."""
    match prior:
        case Normal() | StudentT() if is_bounded(prior):
            return prior_quantiles(prior, rng.random(size))
        case LogNormal():
            return prior.median * np.exp(prior.log_sd * rng.standard_normal(size))
        case Normal():
            return rng.normal(prior.mean, prior.sd, size)
        case StudentT():
            return prior.mean + prior.scale * rng.standard_t(prior.df, size)
        case HalfStudentT():
            return prior.scale * np.abs(rng.standard_t(prior.df, size))
        case InverseGamma():
            return math.sqrt(prior.scale) / np.sqrt(rng.gamma(prior.shape, size=size))
    raise DataError(f"The prior on {name} is improper, so it has no draws. Set it in priors=.")


def draw_group_sds(
    priors: Priors, rows: Sequence[str], rng: np.random.Generator, size: int | tuple[int, ...]
) -> list[Array]:
    """Draws from the priors of group SDs, where there are no responses to scale the default by."""
    if lacking := [row for row in rows if row not in priors]:
        raise DataError(
            f"The default prior on {listing(lacking)} is a half-t that takes its scale from the "
            "scatter of fitted rows, so it has no draws before a fit. Set it in priors=."
        )
    return [draw_prior(row, priors[row], rng, size) for row in rows]


def draw_priors(
    priors: Priors, rows: Sequence[str], rng: np.random.Generator, size: int | tuple[int, ...]
) -> Array:
    """`draw_prior` for each of ``rows``, along the first axis, keeping any correlations."""
    joint: dict[str, Array] = {}
    for key, prior in priors.items():
        if isinstance(prior, MvNormal):
            noise = rng.standard_normal((*np.atleast_1d(size), len(key)))
            joint |= zip(key, np.moveaxis(prior.mean + noise @ prior.root.T, -1, 0), strict=True)
    return np.stack(
        [
            joint[row] if row in joint else draw_prior(row, priors.get(row), rng, size)
            for row in rows
        ]
    )


def prior_quantiles(prior: CoefficientPrior, levels: Array) -> Array:
    """The quantiles of a coefficient's prior."""
    from scipy import special, stats

    if isinstance(prior, LogNormal):
        return prior.median * np.exp(prior.log_sd * special.ndtri(levels))
    if isinstance(prior, Normal):
        return stats.truncnorm.ppf(levels, *_standard_bounds(prior), prior.mean, prior.sd)
    lower, upper = _standard_bounds(prior)
    side = -1 if lower > 0 else 1  # the distribution function is precise only in its lower tail
    first, last = special.stdtr(prior.df, [side * lower, side * upper])
    standard = side * special.stdtrit(prior.df, first + levels * (last - first))
    return prior.mean + prior.scale * standard


def log_prior_density(prior: Prior, values: Array) -> Array:
    """The normalised log density: of an SD for a scale, and over the last axis for an MvNormal."""
    from scipy import special, stats

    match prior:
        case Normal():
            return stats.truncnorm.logpdf(values, *_standard_bounds(prior), prior.mean, prior.sd)
        case StudentT():
            bounds = _standard_bounds(prior)
            ends = special.stdtr(prior.df, -bounds if bounds[0] > 0 else bounds)
            lower, upper = support(prior)
            whole = stats.t.logpdf(values, prior.df, prior.mean, prior.scale)
            inside = (values >= lower) & (values <= upper)
            return np.where(inside, whole - np.log(np.ptp(ends)), -np.inf)
        case LogNormal():
            return stats.lognorm.logpdf(values, prior.log_sd, scale=prior.median)
        case HalfStudentT():
            return math.log(2) + stats.t.logpdf(values, prior.df, scale=prior.scale)
        case InverseGamma():
            of_variance = stats.invgamma.logpdf(values**2, prior.shape, scale=prior.scale)
            return of_variance + np.log(2 * values)
    standard = (values - np.array(prior.mean)) @ np.linalg.inv(prior.root).T
    return stats.norm.logpdf(standard).sum(axis=-1) - np.log(np.diag(prior.root)).sum()


def _standard_bounds(prior: LocationPrior) -> Array:
    scale = prior.sd if isinstance(prior, Normal) else prior.scale
    return (np.array(support(prior)) - prior.mean) / scale
