"""From parameters to the finite population: the observed units plus a prediction of the rest.

The rest is predicted as one sum, so its size costs nothing. Every amount is per unit of the
population, which lets a population be infinite. Only arithmetic is used, so the same code serves
arrays of draws and PyMC variables.
"""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayesmens.surveys.cluster_sizes import ClusterSizes
from bayesmens.surveys.sample import Sample
from bayesmens.tables.table import Array


class Noise(Protocol):
    """Fresh noise for what was not measured, as draws or as PyMC variables."""

    def __call__(self, size: int | None = None) -> Any:
        """Standard normal: one value in each draw, or a vector."""

    def variance_ratio(self, df: float) -> Any:
        """A χ² over its degrees of freedom."""


class StratumParameters(NamedTuple):
    """One stratum's parameters; ``effects``, by cluster along a last axis, include size's."""

    level: Any
    sigma: Any
    slopes: tuple[Any, ...] = ()
    cluster_sd: Any = None
    effects: Any = None
    size_slope: Any = None


def unmeasured_share(sample: Sample) -> float:
    """The share of the population whose response is not known."""
    return 1 - sample.measured.sum() / sample.size


def observed_part(sample: Sample) -> float:
    """What the measured units add to the population's mean."""
    return np.nansum(sample.y) / sample.size


def unmeasured_x(sample: Sample, x_means: list[Any]) -> list[Any]:
    """What the units with no response add to the population's mean of each x."""
    seen = sample.x[sample.measured].sum(axis=0) / sample.size
    return [
        (mean - part) * (unmeasured_share(sample) > 0)
        for mean, part in zip(x_means, seen, strict=True)
    ]


def positive_part(value: Any) -> Any:
    """A predicted amount of x can fall below zero, where it adds no variance."""
    return (value + abs(value)) / 2


def one_stage_mean(
    sample: Sample,
    kind: str,
    given: StratumParameters,
    centre: Array,
    x_means: list[Any],
    noise: Noise,
) -> Any:
    """The population's mean, where its mean of each x is known or has been drawn."""
    share = unmeasured_share(sample)
    rest = unmeasured_x(sample, x_means)
    exposure = rest[0] if kind == "ratio" else share
    mean = observed_part(sample) + given.level * exposure
    for j, slope in enumerate(given.slopes):
        mean = mean + slope * (rest[j] - share * centre[j])
    return mean + given.sigma * (positive_part(exposure) / sample.size) ** 0.5 * noise()


def unmeasured_units(stratum: Sample) -> tuple[Array, float]:
    """The shares of the population left in each sampled cluster, and in the other clusters."""
    if math.isinf(stratum.size):
        return np.zeros(len(stratum.clusters)), 1.0
    sizes, counts = np.array([(c.size, c.measured.sum()) for c in stratum.clusters]).T
    outside = (1 - sizes.sum() / stratum.size) * (len(sizes) < stratum.cluster_count)
    return (sizes - counts) / stratum.size, outside


def split_known_x(stratum: Sample, x_mean: float) -> tuple[Array, float]:
    """Share the unmeasured part of a known total of x out, in step with the clusters' own means."""
    inside, outside = unmeasured_units(stratum)
    inside, outside = inside * [c.x.mean() for c in stratum.clusters], outside * x_mean
    guessed = inside.sum() + outside
    factor = max(unmeasured_x(stratum, [x_mean])[0], 0) / guessed if guessed else 0
    return inside * factor, outside * factor


def two_stage_rest(
    stratum: Sample,
    given: StratumParameters,
    cluster_sizes: ClusterSizes | None,
    inside: Any,
    outside: Any,
    noise: Noise,
) -> tuple[Any, Any]:
    """What the unmeasured units add to the mean, in each sampled cluster and in the others.

    ``inside`` and ``outside`` are their amounts of what the level multiplies: units, or x.
    """
    sizes = stratum.relative_sizes()
    others = stratum.cluster_count - len(stratum.clusters)
    # Σ size² / (Σ size)² over the other clusters, whose sizes are taken to vary as the sampled do.
    concentration = min(np.mean(sizes**2) / sizes.mean() ** 2 / others, 1) if others else 0
    within = given.sigma[..., None] * (positive_part(inside) / stratum.size) ** 0.5
    variance = (given.cluster_sd * outside) ** 2 * concentration
    variance = variance + given.sigma**2 * positive_part(outside) / stratum.size
    level = given.level
    if cluster_sizes is not None:
        level = level + given.size_slope * cluster_sizes.offset_of_others(noise())
    return (
        (given.level[..., None] + given.effects) * inside + within * noise(len(sizes)),
        level * outside + (variance**0.5 * noise() if math.isfinite(stratum.size) else 0),
    )
