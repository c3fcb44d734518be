"""Kernels that measure and cut stems, each a stack of frustums of cones.

``levels`` has axes (tree, node) and ``diameters`` (tree, sample, node). Volumes here are integrals
of the squared diameter, which the caller turns into its own unit.
"""

import numpy as np
from numba.extending import register_jitable

from bayesmens.inference.kernels import kernel
from bayesmens.tables.table import Array

_ROUNDING = 1e-12


@kernel
def settle(diameters: Array, pivot: int) -> None:
    """Make each stem narrow upwards to zero, in place, keeping its diameter at ``pivot``."""
    for tree in range(diameters.shape[0]):
        for sample in range(diameters.shape[1]):
            stem = diameters[tree, sample]
            stem[pivot] = max(stem[pivot], 0.0)
            for node in range(pivot - 1, -1, -1):
                stem[node] = max(stem[node], stem[node + 1])
            for node in range(pivot + 1, len(stem)):
                stem[node] = min(max(stem[node], 0.0), stem[node - 1])
            stem[-1] = 0.0


@kernel
def heights_at(levels: Array, diameters: Array, tops: Array) -> Array:
    """Where each stem first becomes thinner than its tree's entry in ``tops``."""
    found = np.empty(diameters.shape[:2])
    for tree in range(diameters.shape[0]):
        for sample in range(diameters.shape[1]):
            found[tree, sample] = _reach(levels[tree], diameters[tree, sample], 0.0, tops[tree])
    return found


@kernel
def measures_at(levels: Array, diameters: Array, heights: Array) -> Array:
    """The diameter at, and the volume below, each tree's entry in ``heights``."""
    found, below = np.empty((2, *diameters.shape[:2])), np.empty(levels.shape[1])
    for tree in range(diameters.shape[0]):
        for sample in range(diameters.shape[1]):
            stem = diameters[tree, sample]
            _accumulate(levels[tree], stem, below)
            diameter, volume = _measure(levels[tree], stem, below, heights[tree])
            found[0, tree, sample], found[1, tree, sample] = diameter, volume
    return found


@kernel
def cut(
    levels: Array,
    diameters: Array,
    stump: float,
    tops: Array,
    lengths: Array,
    class_tops: Array,
    class_prices: Array,
    weighted: Array,
) -> Array:
    """The measures that `Plan.worth` lists, with axes (measure, tree, sample)."""
    products = len(tops)
    volumes = products + 2 if products else 1
    found = np.empty((volumes + weighted.sum(), *diameters.shape[:2]))
    below = np.empty(levels.shape[1])
    for tree in range(diameters.shape[0]):
        level = levels[tree]
        for sample in range(diameters.shape[1]):
            stem = diameters[tree, sample]
            _accumulate(level, stem, below)
            at, extra = stump, volumes
            taken = _measure(level, stem, below, at)[1]
            found[0, tree, sample] = max(below[-1] - taken, 0.0)
            for p in range(products):
                before, weight = taken, 0.0
                limit = _reach(level, stem, at, tops[p])
                if np.isinf(lengths[p, 0]):
                    if weighted[p]:
                        weight = _slices(
                            level, stem, below, at, limit, class_tops[p], class_prices[p]
                        )
                    at, taken = limit, _measure(level, stem, below, limit)[1]
                for length in lengths[p]:
                    while at + length <= limit * (1 + _ROUNDING):
                        at += length
                        top, volume = _measure(level, stem, below, at)
                        if weighted[p]:
                            weight += (volume - taken) * _rate(top, class_tops[p], class_prices[p])
                        taken = volume
                found[1 + p, tree, sample] = max(taken - before, 0.0)
                if weighted[p]:
                    found[extra, tree, sample] = weight
                    extra += 1
            if products:
                found[volumes - 1, tree, sample] = max(below[-1] - taken, 0.0)
    return found


@register_jitable(inline="always")
def _frustum(lower: float, upper: float, length: float) -> float:
    return length * (lower * lower + lower * upper + upper * upper) * (1 / 3)


@register_jitable(inline="always")
def _accumulate(level: Array, stem: Array, below: Array) -> None:
    below[0] = total = 0.0
    for node in range(1, len(level)):
        total += _frustum(stem[node - 1], stem[node], level[node] - level[node - 1])
        below[node] = total


@register_jitable
def _locate(level: Array, stem: Array, height: float) -> tuple[int, float]:
    """The node below a height under the tip, and the diameter at that height."""
    node = 0
    while level[node + 1] <= height:
        node += 1
    share = (height - level[node]) / (level[node + 1] - level[node])
    return node, stem[node] + share * (stem[node + 1] - stem[node])


@register_jitable
def _measure(level: Array, stem: Array, below: Array, height: float) -> tuple[float, float]:
    """The diameter at a height, and the volume below it."""
    if height >= level[-1]:
        return stem[-1], below[-1]
    node, diameter = _locate(level, stem, height)
    return diameter, below[node] + _frustum(stem[node], diameter, height - level[node])


@register_jitable
def _reach(level: Array, stem: Array, start: float, top: float) -> float:
    """The first height from ``start`` above which the stem is thinner than ``top``."""
    if start >= level[-1]:
        return start
    below, diameter = _locate(level, stem, start)
    if diameter < top:
        return start
    for node in range(below + 1, len(level)):
        if stem[node] < top:
            share = (stem[node - 1] - top) / (stem[node - 1] - stem[node])
            return max(start, level[node - 1] + share * (level[node] - level[node - 1]))
    return level[-1]


@register_jitable
def _rate(top: float, class_tops: Array, class_prices: Array) -> float:
    """The x of a `Price`."""
    if np.isinf(class_tops[0]):
        return top
    place = 0
    while class_tops[place + 1] <= top:
        place += 1
    return class_prices[place]


@register_jitable
def _slices(
    level: Array,
    stem: Array,
    below: Array,
    start: float,
    end: float,
    class_tops: Array,
    class_prices: Array,
) -> float:
    """The volume between two heights, with each thin slice weighted by its `_rate`."""
    total = 0.0
    lower, taken = _measure(level, stem, below, start)
    if np.isinf(class_tops[0]):
        for node in range(len(level)):
            height = min(level[node], end)
            if height > start:
                upper = _measure(level, stem, below, height)[0]
                total += (height - start) * (lower + upper) * (lower**2 + upper**2) / 4
                start, lower = height, upper
        return total
    for place in range(len(class_tops) - 1, -1, -1):
        if np.isfinite(class_tops[place]):
            start = min(_reach(level, stem, start, class_tops[place]), end)
            volume = _measure(level, stem, below, start)[1]
            total += (volume - taken) * class_prices[place]
            taken = volume
    return total
