"""Positions along the axis of samples: to pair two sets of draws, or to take a few at a time."""

import numpy as np

from bayesmens.tables.table import Array

_CELLS_PER_BATCH = 2_000_000


def spread_over(available: int, count: int) -> Array:
    """``count`` positions among the ``available`` draws: evenly thinned, or each repeated."""
    return np.arange(count) * available // count


def thinned_or_recycled(available: int, count: int) -> Array:
    """As `spread_over`, but too few draws are run through again from the start."""
    return spread_over(available, count) if count <= available else np.arange(count) % available


def batches(samples: int, cells_per_sample: int, most_cells: int = _CELLS_PER_BATCH) -> list[slice]:
    """Runs of samples whose arrays stay small."""
    step = max(1, most_cells // cells_per_sample)
    return [slice(first, first + step) for first in range(0, samples, step)]
