"""What new stems of any size yield, for every posterior draw, about as fast as an equation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesmens.errors import DataError, listing
from bayesmens.inference.samples import thinned_or_recycled
from bayesmens.tables.table import Array
from bayesmens.tables.units import UnitsLike, conversion
from bayesmens.taper.description import TaperDescription
from bayesmens.taper.design import StemContext
from bayesmens.taper.products import Plan
from bayesmens.taper.shapes import Shapes
from bayesmens.taper.size_table import Axis, SizeTable
from bayesmens.taper.sizes import size_terms
from bayesmens.taper.stems import Stems

# In metric units: dbh from 1 to 400 cm by 1.5%, and height from 1 to 130 m by 4%.
_DBH, _HEIGHT = Axis(1.0, 0.015, 401), Axis(1.0, 0.04, 123)
_SHAPE_STEP = 0.01  # of d/D: groups whose mean shapes are closer than this can share a table
_LEAST_JUMP = 0.01  # of the stem's volume, between trees 0.1% apart in dbh


class _Tables(dict[Any, SizeTable]):
    """Tables by central shape. A worker fills its own."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()


class _Kinds(NamedTuple):
    """Each row's kind, and each kind's table and shift from it, with axes (kind, basis, sample)."""

    of_row: Array
    tables: list[SizeTable]
    shifts: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Yields:
    """Draws of a taper equation and its products, ready to evaluate.

    The sample is the last axis of every result. A tree's ``dbh`` and ``height`` broadcast against
    it: give them a last axis of length 1, or a full one where each draw has its own.

    Attributes
    ----------
    units
        The caller's. Prices stay per unit of the taper's own volume.
    chosen
        The posterior draw that each sample is.
    context
        The groups and covariates of the rows, which are the axis before the sample's.
    """

    model: TaperDescription
    shapes: Shapes
    plan: Plan
    units: UnitsLike
    chosen: Array
    context: StemContext | None = None
    seed: int = 0
    is_central: bool = False
    tables: _Tables = field(default_factory=_Tables, repr=False)

    @property
    def quantities(self) -> tuple[str, ...]:
        return self.plan.quantities

    @property
    def samples(self) -> int:
        return len(self.chosen)

    @property
    def flat_prices(self) -> dict[str, Array]:
        """The draws of each product's price; empty if none has one, or one depends on the top."""
        if not self.plan.is_priced or self.plan.rules.weighted.any():
            return {}
        return dict(zip(self.plan.volumes[1:], self._worth[1:], strict=True))

    def moments(self, trees: Mapping[str, Array]) -> tuple[Array, Array]:
        """The mean and variance over new stems of each size, with axes (quantity, ..., sample)."""
        return self._evaluate(trees, len(self.quantities))

    def mean(self, trees: Mapping[str, Array]) -> Array:
        """The first of the `moments`."""
        return self._evaluate(trees, 0)[0]

    def take(self, samples: Array | slice) -> Self:
        """Some of the draws."""
        return replace(self, chosen=self.chosen[samples])

    def resized(self, count: int) -> Self:
        """Exactly ``count`` draws, to pair with another fit's: evenly thinned, or recycled."""
        return self.take(thinned_or_recycled(self.samples, count))

    def central(self) -> Self:
        """Every sample at the posterior mean, with mean prices and no effect of unseen groups."""
        return replace(self, is_central=True)

    def for_rows(self, labels: Sequence[Array], covariates: Mapping[str, Array], seed: int) -> Self:
        """For rows with these labels in each grouping factor, and these covariates' terms."""
        design = self.shapes.design
        if not design.factors and not design.covariates:
            return self
        return replace(self, context=design.context_of(labels, covariates), seed=seed)

    def rows(self, chosen: Array | slice) -> Self:
        """For some of those rows."""
        return self if self.context is None else replace(self, context=self.context.rows(chosen))

    def breaks(self, height_of: Callable[[Array], Array]) -> Array:
        """The dbh at which the typical stem starts a product or gains a log, in ascending order.

        ``height_of`` gives the heights of trees of any dbh.
        """
        design, to_own = self.shapes.design, self._to_own
        dbh = _DBH.sizes(np.arange(0, _DBH.nodes, 1 / 15)) * self._from_metric("dbh")
        height = np.fmax(height_of(dbh / to_own["dbh"]) * to_own["height"], self.model.dbh_level)
        coefficients = design.features(dbh, height) @ self.shapes.centre
        if self.context is not None:
            shift = np.mean([self._expected(k)[0] for k in self._distinct[1]], axis=0)
            coefficients += shift
        stems = Stems.shaped(design.basis, dbh, height, coefficients[:, None], 1.0)
        whole, *parts = stems.cut(self.plan)[: len(self.plan.volumes), :, 0]
        shares = np.array(parts[:-1]).reshape(-1, len(dbh)) / np.where(whole > 0, whole, 1)
        starts = (shares[:, :-1] == 0) & (shares[:, 1:] > 0)
        jumps = (starts | (np.abs(np.diff(shares)) > _LEAST_JUMP)).any(axis=0)
        jumps[1:] &= ~jumps[:-1]
        return np.sqrt(dbh[:-1] * dbh[1:])[jumps] / to_own["dbh"]

    def _evaluate(self, trees: Mapping[str, Array], variances: int) -> tuple[Array, Array]:
        from bayesmens.taper.interpolation import interpolate

        dbh, height = (np.asarray(trees[n], float) * self._to_own[n] for n in ("dbh", "height"))
        kinds = self._kinds
        rows = () if self.context is None else (len(kinds.of_row),)
        shape = np.broadcast_shapes(dbh.shape, height.shape, (*rows, self.samples))

        kind = np.broadcast_to(kinds.of_row if rows else 0, shape[:-1]).flatten()
        sizes = self._sizes(dbh, height, shape)
        # One allocation: the allocator then keeps its pages from one block of trees to the next.
        both = np.empty((len(self.quantities) + variances, len(kind), self.samples))
        mean, variance = np.split(both, [len(self.quantities)])
        draws = (self._gaps, kinds.shifts, self._worth, len(self.plan.volumes))
        for table in dict.fromkeys(kinds.tables):
            own = np.flatnonzero(np.array([t is table for t in kinds.tables])[kind])
            cells, wanted = table.cells, np.zeros(table.cells.places.shape, bool)
            given = (wanted, own, kind, *sizes, *draws, mean, variance)
            while not interpolate(*cells, *given):
                cells = table.filled(cells, wanted)
        variance[len(self.plan.volumes) :] *= self._to_own["volume"] ** 2  # money has no unit
        return mean.reshape(-1, *shape), variance.reshape(variances, *shape)

    def _sizes(self, dbh: Array, height: Array, shape: tuple[int, ...]) -> list[Array]:
        """What the kernel needs of each size, with axes (row, sample) or (row, 1)."""
        width = np.broadcast_shapes(dbh.shape, height.shape, (1,))[-1]
        cylinders = dbh**2 / self._to_own["volume"] * height
        # A size that is not a number is looked up anywhere, and its cylinder gives NaN.
        dbh, height = np.fmax(dbh, 1e-9), np.fmax(height, 1e-9)
        table, terms = self._kinds.tables[0], size_terms(self.shapes.design.sizes, dbh, height)
        parts = [table.dbh.places(dbh), table.height.places(height), cylinders, *terms]
        whole = np.empty((len(parts), *shape[:-1], width))
        for place, values in enumerate(parts):
            whole[place] = values
        whole = whole.reshape(len(parts), -1, width)
        return [*whole[:3], whole[3:]]

    @cached_property
    def _to_own(self) -> dict[str, float]:
        return {q: conversion(q, self.units, self.model.units) for q in ("dbh", "height", "volume")}

    def _from_metric(self, quantity: str) -> float:
        return conversion(quantity, "metric", self.model.units)

    @cached_property
    def _gaps(self) -> Array:
        """Each draw's coefficients less their mean, with axes (feature, basis, sample)."""
        centred = self.shapes.by_feature[:, self.chosen] - self.shapes.centre[:, None]
        gaps = self.shapes.design.basis.metric @ centred.mT
        return np.zeros_like(gaps) if self.is_central else gaps

    @cached_property
    def _worth(self) -> Array:
        if self.is_central:
            worth = np.repeat(self.plan.mean_worth, self.samples, axis=1)
        else:
            worth = self.plan.worth(self.shapes.samples)[:, self.chosen]
        return np.ascontiguousarray(worth * self._to_own["volume"])

    @cached_property
    def _distinct(self) -> tuple[Array, list[StemContext]]:
        """Each row's kind, and a row of each kind. With no rows, all are in one unseen group."""
        design, context = self.shapes.design, self.context
        if context is None:
            if design.covariates:
                raise DataError(f"The taper equation needs {listing(self.model.covariates)}.")
            context = StemContext(
                tuple(np.array([""], object) for _ in design.factors), np.empty((1, 0))
            )
        codes = [pd.factorize(labels)[0] for labels in context.labels]
        keys = np.column_stack([np.zeros(len(context.covariates)), context.covariates, *codes])
        _, first, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return kinds, [context.rows(slice(row, row + 1)) for row in first]

    def _expected(self, kind: StemContext) -> tuple[Array, tuple[int, ...]]:
        """A kind's posterior mean shift, and the factors in which it is unseen."""
        shapes, unseen = self.shapes, []
        shift = kind.covariates[0] @ shapes.covariate_centre
        for k, (group, (label,)) in enumerate(zip(shapes.groups, kind.labels, strict=False)):
            if label in group.labels:
                effects = group.of_group(label, self.seed).mean(axis=0)
                shift = shift + shapes.design.group_directions @ effects
            else:
                unseen.append(k)
        return shift, tuple(unseen)

    @cached_property
    def _kinds(self) -> _Kinds:
        metric, (of_row, kinds) = self.shapes.design.basis.metric, self._distinct
        tables = []
        shifts = np.empty((len(kinds), len(metric), self.samples))
        for place, kind in enumerate(kinds):
            shift, unseen = self._expected(kind)
            tables.append(self._table(np.round(metric @ shift / _SHAPE_STEP), unseen))
            if not self.is_central:
                (shift,) = self.shapes.shifts(kind, self.seed, self.chosen)
            shifts[place] = np.atleast_2d(shift @ metric.T - tables[-1].shift).T
        return _Kinds(of_row, tables, shifts)

    def _table(self, steps: Array, unseen: tuple[int, ...]) -> SizeTable:
        key = (tuple(steps), unseen)
        if key not in self.tables:
            self.tables[key] = SizeTable(
                self.shapes,
                self.plan,
                self.model.volume_factor,
                _DBH._replace(least=_DBH.least * self._from_metric("dbh")),
                _HEIGHT._replace(least=_HEIGHT.least * self._from_metric("height")),
                steps * _SHAPE_STEP,
                unseen,
            )
        return self.tables[key]
