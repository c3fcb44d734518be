"""Carry the errors of the equation and the heights from the trees to the plots and the cells.

The work is done a few draws and a few trees at a time. The sampling error is not added here.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesmens.cruise.cells import Cells
from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.shares import adder
from bayesmens.cruise.tree_values import TreeValues, blocks_of_trees
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

# Both are part of what a seed means. Their product fits a processor's cache.
_DRAWS_AT_ONCE = 250
_TREES_AT_ONCE = 256


class Propagated(NamedTuple):
    """The trees' quantities per unit area, for some ``samples``. The quantity is the first axis.

    ``cells`` has their means, and ``scatter`` the variance that single trees add in the whole
    stratum, with axes (quantity, cell, sample). ``with_usual_heights`` is the tract's mean if
    missing heights were as conventionally predicted. ``plots`` is the response alone, with axes
    (plot, sample).
    """

    samples: slice
    cells: Array
    scatter: Array
    with_usual_heights: Array
    plots: Array


class _Sum(NamedTuple):
    """The rows that some trees add to, and the matrix that adds."""

    rows: Array
    matrix: sparse.csr_array

    @classmethod
    def of(cls, targets: Array, weights: Array) -> "_Sum":
        rows, own = np.unique(targets, return_inverse=True)
        return cls(rows, adder(own, len(rows), weights))


class _Block(NamedTuple):
    trees: Array
    lack_height: bool
    to_cells: _Sum
    to_plots: _Sum


@dataclass(frozen=True, eq=False)
class Propagation:
    """A cruise with draws of its equation and of its height model's parameters, by sample."""

    compilation: Compilation
    cells: Cells
    values: TreeValues
    height_draws: Mapping[str, Array]

    def chunks(self, run: Run) -> Iterator[Propagated]:
        """The run's samples, in order. Its seed decides the heights, and not the equation."""
        count, model = run.samples, self.compilation.height_model
        for first in range(0, count, _DRAWS_AT_ONCE):
            at = slice(first, min(first + _DRAWS_AT_ONCE, count))
            own = {name: draws[at] for name, draws in self.height_draws.items()}
            heights = model.simulator(own, run.rng("tract", first)) if model else None
            with np.errstate(over="ignore", invalid="ignore"):  # flagged as heavy tails
                chunk = self._chunk(at, heights)
            yield chunk

    @cached_property
    def _blocks(self) -> list[_Block]:
        tally, blocks = self.compilation.tally, []
        stems = tally.expansion * tally.tract.plot_weights[tally.plot]
        for trees, lack_height in blocks_of_trees(
            tally.has_response, tally.lacks_height, _TREES_AT_ONCE
        ):
            to_cells = _Sum.of(self.cells.of_tree[trees], stems[trees])
            to_plots = _Sum.of(tally.plot[trees], tally.expansion[trees])
            blocks.append(_Block(trees, lack_height, to_cells, to_plots))
        return blocks

    def _chunk(self, at: slice, heights: Callable[[Array], Array] | None) -> Propagated:
        values = self.values.take(at)
        samples = at.stop - at.start
        tally, usual_heights = self.compilation.tally, self.compilation.heights
        tract, quantities = tally.tract, len(self.compilation.values)
        cells, scatter = np.zeros((2, quantities, len(self.cells), samples))
        with_usual_heights = np.zeros((quantities, samples))
        plots = np.zeros((len(tract.measured), samples))
        stems = tally.expansion * tract.weights_in_tract[tally.plot]
        for trees, lack_height, to_cells, to_plots in self._blocks:
            drawn = heights(trees) if heights and lack_height else None
            mean, variance = values.moments(trees, drawn)
            for quantity in range(quantities):
                cells[quantity, to_cells.rows] += to_cells.matrix @ mean[quantity]
                scatter[quantity, to_cells.rows] += to_cells.matrix @ variance[quantity]
            plots[to_plots.rows] += to_plots.matrix @ mean[0]
            if drawn is not None and usual_heights is not None:
                mean = values.mean(trees, usual_heights[trees, None])
            with_usual_heights += stems[trees] @ mean
        # The trees' scatter about the equation is summed over the whole tract, not just the plots.
        scatter /= tract.areas[self.cells.stratum, None]
        return Propagated(at, cells, scatter, with_usual_heights, plots)
