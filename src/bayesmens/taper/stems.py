"""Stems as solids: their diameters, heights, volumes and products."""

from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Self

import numpy as np

from bayesmens.tables.table import Array
from bayesmens.taper.basis import Basis
from bayesmens.taper.data import Sections
from bayesmens.taper.products import Plan

# Where a predicted profile is evaluated, as shares of the butt (up to breast height) and of the
# bole. They crowd towards the ends, where it bends most.
_BUTT = np.linspace(0, 1, 8, endpoint=False) ** 1.3
_BOLE = (1 - np.cos(np.linspace(0.1 * np.pi, np.pi, 33))) / 2
_BOLE = (_BOLE - _BOLE[0]) / (1 - _BOLE[0])


@dataclass(frozen=True, eq=False)
class Stems:
    """Stacks of frustums. Every result has axes (tree, sample).

    Attributes
    ----------
    levels, diameters
        With axes (tree, node) and (tree, sample, node).
    volume_factor
        A cylinder's volume over its diameter² · length.
    """

    levels: Array
    diameters: Array
    volume_factor: float

    @classmethod
    def shaped(
        cls, basis: Basis, dbh: Array, height: Array, coefficients: Array, volume_factor: float
    ) -> Self:
        """The stems whose ``coefficients`` have axes (tree, sample, term). None widens upwards."""
        pin = basis.pin(height)[:, None]
        z = np.minimum(np.hstack([pin * _BUTT, pin + (1 - pin) * _BOLE]), 1)
        offset, columns = basis.predicted(z, height[:, None])
        diameters = coefficients @ (columns.mT * dbh[:, None, None])
        diameters += (offset * dbh[:, None])[:, None]
        _kernels().settle(diameters, len(_BUTT))
        return cls(z * height[:, None], diameters, volume_factor)

    @classmethod
    def measured(cls, sections: Sections, volume_factor: float) -> Self:
        """Straight lines between the sections, a cylinder below them and a cone above."""
        stems = sections.by_stem()
        nodes = max(map(len, stems)) + 2
        levels = np.repeat(sections.height[sections.first, None], nodes, axis=1)
        diameters = np.zeros_like(levels)
        for k, rows in enumerate(stems):
            levels[k, : len(rows) + 1] = 0, *sections.level[rows]
            diameters[k, : len(rows) + 1] = sections.diameter[[rows[0], *rows]]
        return cls(levels, diameters[:, None], volume_factor)

    def diameter_at(self, heights: Array) -> Array:
        return self._measures_at(heights)[0]

    def height_at(self, diameters: Array) -> Array:
        """Zero for a stem that is nowhere so thick."""
        return _kernels().heights_at(self.levels, self.diameters, np.array(diameters, float))

    def volume_between(self, lower: Array, upper: Array) -> Array:
        return self.volume_factor * (self._measures_at(upper)[1] - self._measures_at(lower)[1])

    def cut(self, plan: Plan) -> Array:
        """The measures that `Plan.worth` lists, along a first axis."""
        measures = _kernels().cut(self.levels, self.diameters, plan.stump, *plan.rules)
        return self.volume_factor * measures

    def _measures_at(self, heights: Array) -> Array:
        return _kernels().measures_at(self.levels, self.diameters, np.array(heights, float))


@cache
def even_deviates(count: int, size: int) -> Array:
    """Evenly spread standard normal vectors, whose mean and covariance are exact."""
    from scipy import special
    from scipy.stats import qmc

    half = special.ndtri(qmc.Sobol(size, rng=0).random(count // 2))
    both = np.vstack([half, -half])
    return both @ np.linalg.inv(np.linalg.cholesky(both.T @ both / count)).T


def _kernels() -> ModuleType:
    from bayesmens.taper import cutting  # and Numba, which loading and least squares do without

    return cutting
