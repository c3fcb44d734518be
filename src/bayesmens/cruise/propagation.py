"""Carry every error from the trees to the strata, a few draws and a few trees at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmens.cruise.budget import SOURCES
from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.data import Tally
from bayesmens.cruise.heights import HeightModel
from bayesmens.cruise.layout import RESPONSE, Factor
from bayesmens.cruise.sampling_error import SamplingError
from bayesmens.cruise.stems import TreeCurves
from bayesmens.inference.progress import working
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

# Both are part of what a seed means. Their product fits a processor's cache.
_DRAWS_AT_ONCE = 250
_TREES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Block:
    """Some trees, and for each set of weights the cells they add to and the matrix that adds."""

    trees: Array
    lack_height: bool
    adders: list[tuple[Array, sparse.csr_array]]


class Propagated(NamedTuple):
    """``amounts`` has the axes (amount, cell, sample), and ``errors`` (source, sample).

    ``scatter`` is the variance that single trees add to the response, with axes (cell, sample).
    """

    amounts: Array
    errors: Array
    scatter: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Propagation:
    """Draws of each cell's amounts per unit area of its stratum.

    A cell is a stratum, species and diameter class that has trees. ``usual_heights`` has the
    conventional prediction where there is no measurement; the heights' error is measured from it.
    With no ``curves``, the trees' own ``values`` are summed as their basal areas are.
    """

    tally: Tally
    sampling: SamplingError
    curves: TreeCurves | None
    heights: HeightModel | None
    usual_heights: Array | None
    values: Array

    @classmethod
    def of(cls, compilation: Compilation, sampling: SamplingError, run: Run) -> Self:
        return cls(
            tally=compilation.tally,
            sampling=sampling,
            curves=compilation.drawn_curves(run),
            heights=compilation.height_model,
            usual_heights=compilation.heights,
            values=compilation.values,
        )

    @cached_property
    def _layout(self) -> tuple[pd.DataFrame, Array]:
        """The cells, and the one that each tree adds to under each set of weights."""
        factors = self.tally.factors
        codes = {name: factor.codes for name, factor in factors.items()}
        own = pd.DataFrame({"stratum": 0 * self.tally.plot} | codes)
        stacked = pd.concat([own, *(own.assign(stratum=h) for h in self.sampling.borrowers)])
        cells, targets = np.unique(stacked.to_numpy(), axis=0, return_inverse=True)
        sets = 1 + len(self.sampling.borrowers)
        return pd.DataFrame(cells, columns=own.columns), targets.reshape(sets, len(own))

    @property
    def cells(self) -> pd.DataFrame:
        """Each cell's number among the strata, species and classes."""
        return self._layout[0]

    def run(self, height_draws: Mapping[str, Array], run: Run) -> Propagated:
        """Draw the stems, basal area and response of every cell."""
        count, tally = run.chains * run.draws, self.tally
        amounts = np.zeros((3, len(self.cells), count))
        errors = np.zeros((len(SOURCES), count))
        scatter = np.zeros((len(self.cells), count))
        blocks = self._blocks()
        known = [tally.expansion, tally.expansion * tally.basal_area]
        if self.curves is None:
            known.append(tally.expansion * self.values)
        shape = len(self.cells), len(tally.tract.stratum_of_plot)
        tallied = [
            [sparse.csr_array((values, (cells, tally.plot)), shape) for cells in self._layout[1]]
            for values in known
        ]
        with working("Carrying the errors to the tract", total=count) as report:
            for first in range(0, count, _DRAWS_AT_ONCE):
                at = slice(first, min(first + _DRAWS_AT_ONCE, count))
                rng = run.rng("tract", first)
                weights = self.sampling.draw(at.stop - first, rng)
                weights[0] += tally.tract.plot_weights()[:, None]
                for amount, matrices in zip(amounts, tallied, strict=False):
                    amount[:, at] = sum(m @ w for m, w in zip(matrices, weights, strict=True))
                if self.curves is not None:
                    own = {name: draws.ravel()[at] for name, draws in height_draws.items()}
                    heights = self.heights.simulator(own, rng) if self.heights else None
                    with np.errstate(over="ignore", invalid="ignore"):  # flagged as heavy tails
                        amounts[RESPONSE, :, at], errors[:, at], scatter[:, at] = self._response(
                            blocks, self.curves.take(at), heights, weights, rng
                        )
                report(at.stop)
        return Propagated(amounts, errors, scatter)

    def split(
        self,
        factors: Mapping[str, Factor],
        whole: Array,
        height_draws: Mapping[str, Array],
        run: Run,
    ) -> tuple[pd.DataFrame, Array]:
        """The cells split by further factors, and their amounts, which add up to ``whole``.

        The run's seed repeats every draw but the trees' scatter. That is drawn anew, and then
        conditioned on its known sum over each cell.
        """
        finer = replace(self, tally=replace(self.tally, factors={**self.tally.factors, **factors}))
        amounts, _, scatter = finer.run(height_draws, run)
        coarse = finer.cells[self.cells.columns].to_numpy()
        _, parent = np.unique(coarse, axis=0, return_inverse=True)
        adder = sparse.csr_array((np.ones(len(parent)), (parent, np.arange(len(parent)))))
        of_parent = (adder @ scatter)[parent]
        share = np.divide(scatter, of_parent, out=np.zeros_like(scatter), where=of_parent > 0)
        amounts[RESPONSE] += share * (whole[RESPONSE] - adder @ amounts[RESPONSE])[parent]
        return finer.cells, amounts

    def _blocks(self) -> list[Block]:
        blocks = []
        for lack_height in (False, True):
            chosen = np.flatnonzero(
                self.tally.has_response & (self.tally.lacks_height == lack_height)
            )
            for first in range(0, len(chosen), _TREES_AT_ONCE):
                trees, adders = chosen[first : first + _TREES_AT_ONCE], []
                for targets in self._layout[1]:
                    cells, rows = np.unique(targets[trees], return_inverse=True)
                    entries = self.tally.expansion[trees], (rows, np.arange(len(trees)))
                    adders.append((cells, sparse.csr_array(entries)))
                blocks.append(Block(trees, lack_height, adders))
        return blocks

    def _response(
        self,
        blocks: list[Block],
        curves: TreeCurves,
        heights: Callable[[Array], Array] | None,
        weights: list[Array],
        rng: np.random.Generator,
    ) -> tuple[Array, Array, Array]:
        tally, tract, samples = self.tally, self.tally.tract, weights[0].shape[1]
        amount, scatter = np.zeros((2, len(self.cells), samples))
        with_usual_heights, with_drawn_heights = np.zeros((2, samples))
        in_stratum = tract.plot_weights()
        in_tract = in_stratum * tract.weights[tract.stratum_of_plot]
        for block in blocks:
            trees, plot = block.trees, tally.plot[block.trees]
            drawn = heights(trees) if heights and block.lack_height else None
            own, columns = curves.at(trees, drawn)
            mean, variance = own.moments(columns)
            for (cells, adder), weight in zip(block.adders, weights, strict=True):
                amount[cells] += adder @ (weight[plot] * mean)
            cells, adder = block.adders[0]
            scatter[cells] += adder @ (in_stratum[plot, None] * variance)
            stems = in_tract[plot] * tally.expansion[trees]
            with_drawn_heights += stems @ mean
            if drawn is not None and self.usual_heights is not None:
                mean = own.mean(columns | {"height": self.usual_heights[trees, None]})
            with_usual_heights += stems @ mean
        # The trees' scatter about the equation is summed over the whole tract, not just the plots.
        strata = self.cells["stratum"].to_numpy()
        scatter /= tract.areas[strata, None]
        residual = np.sqrt(scatter) * rng.standard_normal(scatter.shape)
        errors = [
            tract.weights[strata] @ amount - with_drawn_heights,
            with_usual_heights,
            with_drawn_heights - with_usual_heights,
            tract.weights[strata] @ residual,
        ]
        return amount + residual, np.array(errors), scatter
