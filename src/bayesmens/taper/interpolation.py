"""The kernel that reads a `SizeTable`, for every tree and draw.

It takes a row at a time, in short loops over the samples, which the compiler makes vector code of.
"""

import numpy as np
from numba.extending import register_jitable

from bayesmens.inference.kernels import kernel
from bayesmens.tables.table import Array

_CORNERS = 4  # of a grid square; a last row of ``cells`` has the nearest of them


@kernel
def interpolate(
    index: Array,
    means: Array,
    slopes: Array,
    variances: Array,
    wanted: Array,
    rows: Array,
    kinds: Array,
    across: Array,
    along: Array,
    cylinders: Array,
    terms: Array,
    gaps: Array,
    shifts: Array,
    worth: Array,
    volumes: int,
    mean: Array,
    variance: Array,
) -> bool:
    """Fill ``rows`` of ``mean`` and ``variance``, which have axes (quantity, row, sample).

    If a cell is not in ``index`` yet, mark it and its neighbours in ``wanted`` and return False.

    Parameters
    ----------
    across, along, cylinders, terms
        The place on the grid, dbh² · height, and each size term. Their last axes are (row, size),
        where a row has one size, or one for each sample.
    gaps, shifts
        A draw's distance from the table's shape: (feature, basis, sample), (kind, basis, sample).
    worth
        With axes (measure, sample).
    """
    samples, sizes, is_whole = mean.shape[2], across.shape[1], True
    cells, weights = np.empty((_CORNERS + 1, sizes), np.uint32), np.empty((_CORNERS, sizes))
    gap, found = np.empty(gaps.shape[1:]), np.empty((len(means), samples))
    factor = np.empty(samples)
    for row in rows:
        is_whole &= _locate(index, across[row], along[row], cylinders[row], cells, weights, wanted)
        if not is_whole:
            continue
        for k in range(len(gap)):
            for s in range(samples):
                gap[k, s] = gaps[0, k, s] + shifts[kinds[row], k, s]
            for t in range(len(terms)):
                _add_product(gap[k], terms[t, row], gaps[1 + t, k])
        for m in range(len(means)):
            factor[:] = 1.0
            for k in range(len(gap)):
                _add_slope(factor, slopes[m, k], cells[_CORNERS], gap[k])
            _blend(found[m], means[m], cells, weights)
            for s in range(samples):
                found[m, s] *= factor[s] * factor[s]
        _apportion(found, worth, volumes, factor, mean, row)
        for corner in range(_CORNERS):
            for s in range(sizes):
                weights[corner, s] *= cylinders[row, s]
        for q in range(len(variance)):
            _blend(variance[q, row], variances[q], cells, weights)
    return is_whole


@register_jitable
def _locate(
    index: Array,
    across: Array,
    along: Array,
    cylinders: Array,
    cells: Array,
    weights: Array,
    wanted: Array,
) -> bool:
    """Find the cells around each size, and their weights times the cylinder."""
    is_whole = True
    for s in range(len(across)):
        i, j = int(across[s]), int(along[s])
        a, b, c, d = index[i, j], index[i + 1, j], index[i, j + 1], index[i + 1, j + 1]
        if min(a, b, c, d) < 0:
            is_whole = False
            for near in range(max(j - 1, 0), min(j + 3, index.shape[1])):
                wanted[i, near] = wanted[i + 1, near] = True
        u, v = across[s] - i, along[s] - j
        cells[0, s], cells[1, s], cells[2, s], cells[3, s] = a, b, c, d
        cells[_CORNERS, s] = index[i + int(u + 0.5), j + int(v + 0.5)]
        short, tall = (1 - v) * cylinders[s], v * cylinders[s]
        weights[0, s], weights[1, s] = (1 - u) * short, u * short
        weights[2, s], weights[3, s] = (1 - u) * tall, u * tall
    return is_whole


@register_jitable(inline="always")
def _blend(result: Array, values: Array, cells: Array, weights: Array) -> None:
    for s in range(cells.shape[1]):
        short = weights[0, s] * values[cells[0, s]] + weights[1, s] * values[cells[1, s]]
        tall = weights[2, s] * values[cells[2, s]] + weights[3, s] * values[cells[3, s]]
        result[s] = short + tall
    if cells.shape[1] == 1:
        result[:] = result[0]


@register_jitable(inline="always")
def _add_product(total: Array, by_size: Array, values: Array) -> None:
    if len(by_size) == 1:
        only = by_size[0]
        for s in range(len(total)):
            total[s] += only * values[s]
    else:
        for s in range(len(total)):
            total[s] += by_size[s] * values[s]


@register_jitable(inline="always")
def _add_slope(total: Array, slopes: Array, nearest: Array, gap: Array) -> None:
    if len(nearest) == 1:
        only = slopes[nearest[0]]
        for s in range(len(total)):
            total[s] += only * gap[s]
    else:
        for s in range(len(total)):
            total[s] += slopes[nearest[s]] * gap[s]


@register_jitable
def _apportion(
    found: Array, worth: Array, volumes: int, scale: Array, mean: Array, row: int
) -> None:
    """Scale the parts to add up to the stem, and price them."""
    samples = len(scale)
    scale[:] = 1e-300
    for m in range(1, volumes):
        for s in range(samples):
            scale[s] += found[m, s]
    for s in range(samples):
        mean[0, row, s] = found[0, s]
        scale[s] = np.divide(found[0, s], scale[s])
    for m in range(1, volumes):
        for s in range(samples):
            mean[m, row, s] = found[m, s] * scale[s]
    if len(mean) > volumes:
        value = mean[volumes, row]
        value[:] = 0.0
        for m in range(1, len(found)):
            for s in range(samples):
                value[s] += worth[m, s] * found[m, s] * scale[s]
