"""Draw every cell's amounts: the trees' errors first, and then the sampling error."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmens.cruise.budget import SOURCES
from bayesmens.cruise.cells import Cells
from bayesmens.cruise.compilation import Compilation
from bayesmens.cruise.layout import BASAL_AREA, RESPONSE, Factor
from bayesmens.cruise.products import Products
from bayesmens.cruise.propagation import Propagation
from bayesmens.cruise.sampling_error import SamplingError
from bayesmens.cruise.shares import adder, not_below_zero, quotient, strata_not_below_zero
from bayesmens.inference.progress import working
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array


class Measured(NamedTuple):
    """The cells as their plots have them, with axes (amount, cell, sample).

    ``errors`` are those of the tract's mean by source, with axes (amount, sample). ``widening`` is
    how much more the plots vary in each draw than their conventional values do.
    """

    amounts: Array
    errors: dict[str, Array]
    widening: Array


@dataclass(frozen=True, eq=False)
class Drawing:
    """A cruise with draws of its height model. Amounts are per unit of their stratum's area."""

    compilation: Compilation
    sampling: SamplingError
    height_draws: Mapping[str, Array]
    run: Run

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.compilation.tally)

    @cached_property
    def measured(self) -> Measured:
        return self._measured(self.cells)

    def amounts(self) -> Array:
        """With every error, and the axes (amount, cell, sample)."""
        compilation, cells, measured = self.compilation, self.cells, self.measured
        tract = compilation.tally.tract
        in_strata = adder(cells.stratum, len(tract.labels))
        wholes = []
        for amount, values in enumerate(compilation.on_plots[: RESPONSE + 1]):
            means = in_strata @ measured.amounts[amount]
            errors = self.sampling.errors(values) * (measured.widening if amount == RESPONSE else 1)
            wholes.append(strata_not_below_zero(means, errors, tract.weights))
        return self._shared_out(
            cells, measured.amounts, wholes, cells.stratum, cells.table.iloc[:, 1:]
        )

    def divisors(self, amounts: Array) -> dict[str, Array]:
        """What takes each domain's part of the tract's mean to its ratio to an estimated area.

        Each of the tract's `bases` has the axes (amount, domain, sample). The ratio is drawn with
        its own error, which is less than that of its numerator. Products follow the response.
        """
        tract, cells, measured = self.compilation.tally.tract, self.cells, self.measured
        found = {}
        for base, areas in tract.bases().items():
            domain = 0 * cells.stratum if base == "forest" else cells.table["domain"].to_numpy()
            sums = adder(domain, len(areas), tract.weights[cells.stratum])
            inside = np.ones_like(areas) if base == "forest" else tract.bases()["domain"]
            found[base] = np.full((len(amounts), len(areas), amounts.shape[-1]), np.nan)
            for amount, values in enumerate(self.compilation.on_plots[: RESPONSE + 1]):
                parts, means = sums @ amounts[amount], sums @ measured.amounts[amount]
                widening = measured.widening if amount == RESPONSE else 1
                for d in np.flatnonzero(areas @ tract.weights_in_tract):
                    errors = widening * self.sampling.ratio_errors(values * inside[d], areas[d])
                    ratio = not_below_zero(means[d] / (areas[d] @ tract.weights_in_tract), errors)
                    found[base][amount:, d] = np.where(parts[d] > 0, quotient(parts[d], ratio), 1)
        return found

    def split(self, factors: Mapping[str, Factor], whole: Array) -> tuple[Cells, Array]:
        """The cells split by further factors, and their amounts, which add up to ``whole``.

        The run's seed repeats every draw but the trees' scatter.
        """
        finer = Cells.of(self.compilation.tally, factors)
        parent = np.zeros(len(finer), dtype=int)
        parent[finer.of_tree] = self.cells.of_tree
        wholes = list(whole[:RESPONSE])
        if len(self.compilation.values):
            wholes.append(np.concatenate(whole[RESPONSE:][self._products.parts]))
        means = self._measured(finer).amounts
        return finer, self._shared_out(finer, means, wholes, parent, finer.table[list(factors)])

    @cached_property
    def _products(self) -> Products:
        return Products.of(self.compilation.model.equation, self.compilation.model.units)

    def _measured(self, cells: Cells) -> Measured:
        compilation, samples = self.compilation, self.run.samples
        tract = compilation.tally.tract
        tallied = [cells.on_plots(values) @ tract.plot_weights for values in compilation.amounts]
        amounts = np.repeat(np.array(tallied)[..., None], samples, axis=-1)
        if (values := compilation.drawn_values(self.run)) is None:
            return Measured(amounts, {}, np.ones(samples))
        in_tract, widening = tract.weights[cells.stratum], np.empty(samples)
        errors = {source: np.zeros((len(amounts), samples)) for source in SOURCES[1:]}
        with working("Carrying the errors to the tract", total=samples) as report:
            propagation = Propagation(compilation, cells, values, self.height_draws)
            for chunk in propagation.chunks(self.run):
                at, usual = chunk.samples, chunk.with_usual_heights
                rng = self.run.rng("scatter", at.start)
                drawn = self._products.with_scatter(chunk.cells, chunk.scatter, rng)
                amounts[RESPONSE:, :, at] = drawn
                errors["equation"][RESPONSE:, at] = usual
                errors["heights"][RESPONSE:, at] = in_tract @ chunk.cells - usual
                errors["residual"][RESPONSE:, at] = in_tract @ (drawn - chunk.cells)
                widening[at] = self.sampling.widening(chunk.plots)
                report(at.stop)
        return Measured(amounts, errors, widening)

    def _shared_out(
        self, cells: Cells, means: Array, wholes: list[Array], parent: Array, splits: pd.DataFrame
    ) -> Array:
        """The response's whole may come by product. If not, products are its first split."""
        tallied, share_out = self.compilation.amounts, self.sampling.shared_out
        codes = list(splits.to_numpy().T)
        amounts = np.empty_like(means)
        for amount, whole in enumerate(wholes[:RESPONSE]):
            on_plots = cells.on_plots(tallied[amount])
            amounts[amount] = share_out(
                whole, parent, codes, means[amount], on_plots, cells.stratum
            )
        if len(wholes) <= RESPONSE:
            return amounts
        parts = means[RESPONSE:][self._products.parts]
        product, cell = np.indices(parts.shape[:2]).reshape(2, -1)
        on_plots = sparse.vstack(
            list(map(cells.on_plots, tallied[RESPONSE:][self._products.parts]))
        )
        codes, parent = [column[cell] for column in codes], parent[cell]
        if len(wholes[RESPONSE]) > len(wholes[BASAL_AREA]):
            parent = parent + product * len(wholes[BASAL_AREA])
        else:
            codes.insert(0, product)
        drawn = share_out(
            wholes[RESPONSE], parent, codes, np.concatenate(parts), on_plots, cells.stratum[cell]
        )
        amounts[RESPONSE:] = self._products.following(drawn.reshape(parts.shape), means[RESPONSE:])
        return amounts
