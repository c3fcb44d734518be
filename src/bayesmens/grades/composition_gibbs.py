"""The reference Gibbs sampler for the compositional model.

No conditional is a standard distribution, and each value of one costs a pass over the logs. So each
axis is updated by slice sampling (Neal 2003), which needs about six values.
"""

import math

import numpy as np
from numba.extending import register_jitable

from bayesmens.grades.composition import Composition
from bayesmens.grades.composition_axes import Axes
from bayesmens.inference.conditionals import in_parallel, log_location_prior
from bayesmens.inference.kernels import kernel
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

_SLICE_WIDTH = 3.0  # in posterior SDs


def sample_gibbs(composition: Composition, axes: Axes, run: Run) -> Array:
    """Draws with axes (chain, draw, grade, parameter). The grades' posteriors are independent."""
    tallies = np.array(composition.outcomes).T

    def one_grade(job: tuple[int, ...]) -> Array:
        chain, grade = job
        rng, directions = run.rng("grades", "gibbs", chain, grade), axes.basis[grade].T
        return _chain(
            axes.mode[grade] + rng.standard_normal(len(directions)) @ directions,
            np.ascontiguousarray(directions),
            np.ascontiguousarray(composition.design),
            np.ascontiguousarray(tallies[grade]),
            composition.priors[grade],
            run.tune,
            run.draws,
            rng,
        )

    draws = np.array(in_parallel(one_grade, list(np.ndindex(run.chains, len(tallies)))))
    by_grade = draws.reshape(run.chains, len(tallies), run.draws, -1)
    return np.ascontiguousarray(by_grade.swapaxes(1, 2))


@kernel
def _chain(
    point: Array,
    directions: Array,
    design: Array,
    tally: Array,
    priors: Array,
    tune: int,
    draws: int,
    rng: np.random.Generator,
) -> Array:
    size, terms = len(point), design.shape[1]
    kept, trial = np.empty((draws, size)), np.empty(size)
    for sweep in range(-tune, draws):
        for axis in range(size):
            is_part = axis < terms or axis == size - 1
            args = (point, directions[axis], trial, is_part, design, tally, priors)
            level = _log_density(0.0, *args) - rng.standard_exponential()
            left = -_SLICE_WIDTH * rng.random()
            right = left + _SLICE_WIDTH
            while _log_density(left, *args) > level:
                left -= _SLICE_WIDTH
            while _log_density(right, *args) > level:
                right += _SLICE_WIDTH
            while right - left > 1e-12:
                step = left + (right - left) * rng.random()
                if _log_density(step, *args) > level:
                    for i in range(size):
                        point[i] = trial[i]
                    break
                left, right = (step, right) if step < 0 else (left, step)
        if sweep >= 0:
            for i in range(size):
                kept[sweep, i] = point[i]
    return kept


@register_jitable
def _log_density(
    step: float,
    point: Array,
    direction: Array,
    trial: Array,
    is_part: bool,
    design: Array,
    tally: Array,
    priors: Array,
) -> float:
    """The factors that change along ``direction``: those of the parts, or of the outcomes."""
    value, terms = 0.0, design.shape[1]
    for i in range(len(point)):
        trial[i] = point[i] + step * direction[i]
        if direction[i] != 0:
            value += log_location_prior(trial[i], priors[i])
    precision = math.exp(trial[-1])
    log_gamma = math.lgamma(precision)
    for row in range(len(design)):
        share, none, whole = 0.0, 0.0, 0.0
        for i in range(terms):
            share += design[row, i] * trial[i]
            none += design[row, i] * trial[terms + i]
            whole += design[row, i] * trial[2 * terms + i]
        some = tally[row, 2]
        if not is_part:
            count, top = tally[row, 0] + tally[row, 1] + some, max(none, whole, 0.0)
            total = math.exp(-top) + math.exp(none - top) + math.exp(whole - top)
            value += tally[row, 0] * none + tally[row, 1] * whole - count * (top + math.log(total))
        elif some > 0:
            odds = math.exp(share)
            first, second = precision * odds / (1 + odds), precision / (1 + odds)
            value += first * tally[row, 3] + second * tally[row, 4]
            value += some * (log_gamma - math.lgamma(first) - math.lgamma(second))
    return value
