"""The smooth trend along a systematic sample.

It is a sum of the slowest cosines over the field order. These sum to zero over the sample and over
the population, so a trend moves no estimate: it only keeps gradual change out of the variance, as
successive differences do. They are the first terms of the discrete cosine transform.
"""

import numpy as np

from bayesmens.tables.table import Array

_UNITS_PER_TERM = 4
_MOST_TERMS = 50
_LEAST_DF = 4


def trend_terms(count: int, *, alone: bool = True) -> int:
    """How many cosines a run of ``count`` units gets; ``alone`` if no others share its variance."""
    spare = count - 1 - _LEAST_DF if alone else count
    return max(min(count // _UNITS_PER_TERM, _MOST_TERMS, spare), 0)


def without_trend(y: Array, terms: int) -> Array:
    """The orthonormal components of ``y`` other than the trend's. The first is √n · mean."""
    from scipy.fft import dct

    return np.delete(dct(y, norm="ortho"), slice(1, terms + 1))


def cosines(count: int, terms: int) -> Array:
    """The trend's orthonormal columns, with axes (unit, term)."""
    angles = np.pi * np.outer(np.arange(count) + 0.5, np.arange(1, terms + 1)) / count
    return np.sqrt(2 / count) * np.cos(angles)
