"""The mean and variance of new stems' products, on a grid of dbh and height.

Products are not linear in the profile, so each cell cuts many stems about one central shape. A
posterior draw moves that shape by a small δ, and a mean m then becomes m · (1 + g · δ)², with
slopes g found by cutting the same stems again. That form is never negative, and is the one that
whole-stem volume has. An unseen group's δ is not small: the cell's stems then include such
groups, and m is scaled so that the average over them is right.
"""

from dataclasses import dataclass, field
from itertools import batched
from typing import NamedTuple

import numpy as np

from bayesmens.tables.table import Array
from bayesmens.taper.products import Plan
from bayesmens.taper.shapes import Shapes
from bayesmens.taper.stems import Stems, even_deviates

_STEMS, _STEMS_FOR_SLOPES = 256, 64
_STEP = 0.015  # of d/D, for the slopes
_CELLS_AT_ONCE = 8


class Axis(NamedTuple):
    """Sizes that rise by a constant factor."""

    least: float
    step: float
    nodes: int

    def sizes(self, nodes: Array) -> Array:
        return self.least * np.exp(self.step * nodes)

    def places(self, sizes: Array) -> Array:
        """Between which nodes each size lies. One off the grid is at its edge."""
        return np.clip(np.log(sizes / self.least) / self.step, 0, self.nodes - 1.001)


class Cells(NamedTuple):
    """The cells that are filled, along the last axis, per unit of dbh² · height.

    ``places`` has each node's place among them, or −1.
    """

    places: Array
    means: Array
    slopes: Array
    variances: Array


@dataclass(eq=False)
class SizeTable:
    """A grid whose cells are filled when they are first needed, to the same values in any order.

    Attributes
    ----------
    shift
        Added to the posterior mean shape, in the coordinates of `Basis.metric`.
    unseen
        The factors whose groups the fit has not seen.
    """

    shapes: Shapes
    plan: Plan
    volume_factor: float
    dbh: Axis
    height: Axis
    shift: Array
    unseen: tuple[int, ...]
    cells: Cells = field(init=False)

    def __post_init__(self) -> None:
        design, shapes = self.shapes.design, self.shapes
        self._worth = self.plan.mean_worth[:, 0]
        own = design.basis.directions * _root_mean_square(shapes.stem_sds)
        others = [design.group_directions * _root_mean_square(g.sds) for g in shapes.groups]
        loadings = np.hstack([own, *(others[k] for k in self.unseen)])
        self._between = design.basis.metric @ loadings[:, own.shape[1] :]
        # The stem's and the groups' effects are in the same few directions.
        vectors, lengths, _ = np.linalg.svd(design.basis.metric @ loadings, full_matrices=False)
        main = (vectors * lengths)[:, : own.shape[1]]
        size = len(self.shift)
        steps = _STEP * np.vstack([np.eye(size), -np.eye(size)])
        many, few = (even_deviates(n, main.shape[1]) @ main.T for n in (_STEMS, _STEMS_FOR_SLOPES))
        moves = self.shift + np.vstack([many, *(few + step for step in steps)])
        self._moves = moves @ np.linalg.inv(design.basis.metric).T
        measures, quantities = len(self._worth), len(self.plan.quantities)
        self.cells = Cells(
            np.full((self.dbh.nodes, self.height.nodes), -1, np.int32),
            np.empty((measures, 0)),
            np.empty((measures, size, 0)),
            np.empty((quantities, 0)),
        )

    def filled(self, cells: Cells, wanted: Array) -> Cells:
        """``cells`` and those that are ``wanted``. Threads share only tables that are whole."""
        across, along = np.nonzero(wanted & (cells.places < 0))
        index = cells.places.copy()
        index[across, along] = cells.means.shape[-1] + np.arange(len(across))
        dbh, height = self.dbh.sizes(across), self.height.sizes(along)
        parts: list[tuple[Array, ...]] = [cells[1:]]
        for at in map(list, batched(range(len(across)), _CELLS_AT_ONCE)):
            parts.append(tuple(np.moveaxis(v, 0, -1) for v in self._cut(dbh[at], height[at])))
        joined = [np.concatenate(p, axis=-1).copy(order="C") for p in zip(*parts, strict=True)]
        self.cells = whole = Cells(index, *joined)
        return whole

    def _cut(self, dbh: Array, height: Array) -> tuple[Array, Array, Array]:
        design = self.shapes.design
        centres = (design.features(dbh, height)[..., None] * self.shapes.centre).sum(axis=1)
        coefficients = centres[:, None] + self._moves
        stems = Stems.shaped(design.basis, dbh, height, coefficients, self.volume_factor)
        measures = stems.cut(self.plan).swapaxes(0, 1) / (dbh**2 * height)[:, None, None]
        central, stepped = np.split(measures, [_STEMS], axis=-1)
        means = central.mean(axis=-1, keepdims=True)
        by_step = stepped.reshape(*stepped.shape[:2], -1, _STEMS_FOR_SLOPES).mean(axis=-1)
        raised, lowered = np.split(by_step, 2, axis=-1)
        scale = np.maximum(np.abs(means), np.abs(raised + lowered) / 2)
        slopes = np.sign(means) * (raised - lowered) / (4 * _STEP * np.where(scale > 0, scale, 1))
        spread = np.square(slopes @ self._between).sum(axis=-1)
        means = means[..., 0] / (1 + spread)
        return means, slopes, self._variances(central, means, slopes)

    def _variances(self, measures: Array, means: Array, slopes: Array) -> Array:
        """Of stems within a group: that of all the cell's stems, less what lies between groups."""
        weights = np.eye(len(self.plan.volumes), len(self._worth))
        if self.plan.is_priced:
            weights = np.vstack([weights, self._worth])
        between = weights @ (2 * means[..., None] * slopes) @ self._between
        return np.maximum((weights @ measures).var(axis=-1) - np.square(between).sum(axis=-1), 0)


def _root_mean_square(draws: Array) -> Array:
    return np.sqrt(np.square(draws).mean(axis=0))
