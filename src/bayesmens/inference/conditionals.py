"""Conditional draws that the Gibbs samplers share. They use none of the code of NUTS.

A prior is one row of `priors.location_table` or `priors.scale_table`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numba.extending import register_jitable

from bayesmens.inference import ratio_of_uniforms
from bayesmens.inference.progress import working
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.inference.threads import in_threads
from bayesmens.tables.table import Array


def run_chains(
    chain: Callable[[np.random.Generator], tuple[Array, ...]], run: Run
) -> tuple[list[Array], xr.Dataset]:
    """Run ``chain`` on each chain's own stream, and stack what it returns.

    Its last array counts, for each draw, the misses of the ratio-of-uniforms boxes; that one
    becomes the sample statistics.
    """
    results = in_parallel(chain, [run.rng("gibbs", index) for index in range(run.chains)])
    *draws, misses = (np.stack(arrays) for arrays in zip(*results, strict=True))
    return draws, xr.Dataset({"box_misses": quantity(misses)})


def in_parallel[T, R](chain: Callable[[T], R], jobs: Sequence[T]) -> list[R]:
    """The result of each chain. A job brings its own stream, so the cores change no draw."""
    results = []
    with working("Sampling by Gibbs (compiled on first use)", total=len(jobs)) as report:
        for result in in_threads(chain, jobs):
            results.append(result)
            report(len(results))
    return results


@register_jitable
def log_location_prior(value: float, prior: Array) -> float:
    """The log prior of a coefficient, up to a constant."""
    squared, df = ((value - prior[0]) * prior[1]) ** 2, prior[2]
    return -0.5 * (df + 1) * math.log1p(squared / df) if df > 0 else -0.5 * squared


@register_jitable
def log_scale_prior(log_sd: float, prior: Array) -> float:
    """The log prior of the logarithm of a standard deviation, up to a constant."""
    if abs(log_sd) > 300:
        return -math.inf
    variance, df = math.exp(2 * log_sd), prior[2]
    if df > 0:
        return log_sd - 0.5 * (df + 1) * math.log1p(variance / (df * prior[3] ** 2))
    return -2 * prior[0] * log_sd - prior[1] / variance


@register_jitable
def draw_prior_precision(value: float, prior: Array, rng: np.random.Generator) -> float:
    """A coefficient's prior precision, given its value: a Student-t is a mixture of normals."""
    df = prior[2]
    if df == 0:
        return prior[1] ** 2
    squared = ((value - prior[0]) * prior[1]) ** 2
    return prior[1] ** 2 * rng.gamma(0.5 * (df + 1), 2 / (df + squared))


@register_jitable
def draw_sd(
    sum_of_squares: float, count: float, prior: Array, rng: np.random.Generator
) -> tuple[float, int]:
    """The SD of ``count`` normal deviations with this sum of squares, and the box's misses."""
    if prior[2] == 0:
        return draw_conjugate_sd(sum_of_squares, count, prior, rng), 0
    start = 0.5 * math.log(sum_of_squares / count)
    log_sd, misses = ratio_of_uniforms.draw(
        _log_sd_density, (sum_of_squares, count, prior), start, 1 / math.sqrt(count), rng, 1.0
    )
    return math.exp(log_sd), misses


@register_jitable
def draw_conjugate_sd(
    sum_of_squares: float, count: float, prior: Array, rng: np.random.Generator
) -> float:
    """`draw_sd` for a prior that is not a half-t."""
    rate = prior[1] + 0.5 * sum_of_squares
    return math.sqrt(rate / rng.gamma(prior[0] + 0.5 * count, 1.0))


@register_jitable
def _log_sd_density(log_sd: float, args: Any) -> float:
    sum_of_squares, count, prior = args
    if abs(log_sd) > 300:
        return -math.inf
    fit = -count * log_sd - 0.5 * sum_of_squares * math.exp(-2 * log_sd)
    return fit + log_scale_prior(log_sd, prior)
