"""The reference Gibbs sampler for a nested survey.

A sweep climbs the levels and comes back. On the way up each SD is drawn given its parents' means
alone, with the means at and below its level integrated out, so it cannot stick at zero. On the way
down the overall mean and every unit's mean are drawn as one block.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numba.extending import register_jitable

from bayesmens.inference import ratio_of_uniforms
from bayesmens.inference.conditionals import (
    draw_prior_precision,
    draw_sd,
    log_scale_prior,
    run_chains,
)
from bayesmens.inference.kernels import kernel
from bayesmens.inference.run import Run
from bayesmens.nested.data import Nesting
from bayesmens.tables.table import Array

_MOST_SWEEPS_PER_DRAW = 30


def sample_gibbs(
    nesting: Nesting, mean_prior: Array, sd_priors: Array, run: Run
) -> tuple[Array, Array, xr.Dataset]:
    """Draws of the mean and of the SDs (the residual's last), and the sampler's statistics."""
    sizes = nesting.sizes
    # All units are numbered in one row, level by level, after the root at 0.
    edges = np.cumsum([0, 1, *sizes[:-1]])
    parents = np.concatenate([[0], *(p + e for p, e in zip(nesting.parents, edges, strict=False))])
    # The fewer degrees of freedom a level has for its size, the more it leans on its parents.
    leaning = (sizes / np.diff(sizes, prepend=1)).max()
    chain = partial(
        _chain,
        edges,
        parents,
        _layouts(nesting),
        nesting.counts.astype(float),
        nesting.means - nesting.mean,
        nesting.residual_ss,
        mean_prior - [nesting.mean, 0, 0],
        sd_priors,
        min(round(1.5 * leaning), _MOST_SWEEPS_PER_DRAW),
        run.tune,
        run.draws,
    )
    (shifts, sds), statistics = run_chains(chain, run)
    return nesting.mean + shifts, sds, statistics


def _layouts(nesting: Nesting) -> Array:
    """Numbers units alike when their subsamples are laid out alike, and so are equally precise."""
    layouts = [np.unique(nesting.counts, return_inverse=True)[1]]
    for parents in nesting.parents[:0:-1]:
        children: list[list[int]] = [[] for _ in range(parents[-1] + 1)]
        for parent, layout in zip(parents.tolist(), layouts[0].tolist(), strict=True):
            children[parent].append(layout)
        seen: dict[tuple[int, ...], int] = {}
        layouts.insert(
            0, np.array([seen.setdefault(tuple(sorted(c)), len(seen)) for c in children])
        )
    return np.concatenate([[0], *layouts])


@kernel
def _chain(
    edges: Array,
    parents: Array,
    layouts: Array,
    counts: Array,
    means: Array,
    residual_ss: float,
    mean_prior: Array,
    sd_priors: Array,
    sweeps: int,
    tune: int,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    depth, inner, rows = len(edges) - 2, edges[-2], counts.sum()
    shifts, all_sds = np.empty(draws), np.empty((draws, depth + 1))
    misses = np.zeros(draws, np.int64)
    # A unit's mean; what its own rows say of that mean; and how precisely.
    value, estimate, precision = np.zeros(edges[-1]), np.zeros(edges[-1]), np.zeros(edges[-1])
    sds = np.empty(depth + 1)
    for k in range(depth + 1):
        sds[k] = math.sqrt(residual_ss / rows) * math.exp(rng.standard_normal())
    for sweep in range(-tune * sweeps, draws * sweeps):
        squares = residual_ss
        for j in range(len(counts)):
            squares += counts[j] * (means[j] - value[inner + j]) ** 2
        sds[depth], missed = draw_sd(squares, rows, sd_priors[depth], rng)
        for j in range(len(counts)):
            estimate[inner + j], precision[inner + j] = means[j], counts[j] / sds[depth] ** 2

        for k in range(depth - 1, -1, -1):
            first, last = edges[k + 1], edges[k + 2]
            sums = np.zeros((layouts[first:last].max() + 1, 3))
            for j in range(first, last):
                sums[layouts[j], 0] += 1
                sums[layouts[j], 1] += (estimate[j] - value[parents[j]]) ** 2
                sums[layouts[j], 2] = 1 / precision[j]
            log_sd, more = ratio_of_uniforms.draw(
                _log_sd_density, (sums, sd_priors[k]), math.log(sds[k]), 0.3, rng, 1.0
            )
            sds[k], missed = math.exp(log_sd), missed + more
            for j in range(edges[k], first):
                estimate[j], precision[j] = 0.0, 0.0
            for j in range(first, last):
                weight = precision[j] / (1 + precision[j] * sds[k] ** 2)
                estimate[parents[j]] += weight * estimate[j]
                precision[parents[j]] += weight
            for j in range(edges[k], first):
                estimate[j] /= precision[j]

        from_prior = draw_prior_precision(value[0], mean_prior, rng)
        value[0] = _draw_between(estimate[0], precision[0], mean_prior[0], from_prior, rng)
        for k in range(depth):
            from_parent = 1 / sds[k] ** 2
            for j in range(edges[k + 1], edges[k + 2]):
                value[j] = _draw_between(
                    estimate[j], precision[j], value[parents[j]], from_parent, rng
                )

        if sweep >= 0:
            step = sweep // sweeps
            shifts[step] = value[0]
            misses[step] += missed
            for k in range(depth + 1):
                all_sds[step, k] = sds[k]
    return shifts, all_sds, misses


@register_jitable
def _log_sd_density(log_sd: float, args: Any) -> float:
    """Each row of ``sums`` has a layout's units, their squared deviations and their noise."""
    sums, prior = args
    value, variance = log_scale_prior(log_sd, prior), math.exp(2 * log_sd)
    for i in range(len(sums)):
        total = sums[i, 2] + variance
        value -= 0.5 * (sums[i, 0] * math.log(total) + sums[i, 1] / total)
    return value


@register_jitable
def _draw_between(
    first: float,
    first_precision: float,
    second: float,
    second_precision: float,
    rng: np.random.Generator,
) -> float:
    """A draw from the product of two normal densities."""
    total = first_precision + second_precision
    centre = first + (second - first) * second_precision / total
    return centre + rng.standard_normal() / math.sqrt(total)
