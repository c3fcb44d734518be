"""The sampling error of a cruise, for whole strata and for their parts.

A stratum's mean has the posterior that `Survey` gives it, ȳ + √(1/n − 1/N) · σ · z. The z of every
amount, species and class comes from one draw of noise for each plot, so they keep their
correlations.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bayesmens.cruise.deviations import Deviations
from bayesmens.cruise.shares import adder, log_normal, quotient, scaled_to
from bayesmens.cruise.tract import Tract
from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.run import Run
from bayesmens.inference.tails import is_heavy
from bayesmens.surveys.sharing import BORROWED_DF
from bayesmens.tables.table import Array

_DRAWS_AT_ONCE = 250  # part of what a seed means


@dataclass(frozen=True, eq=False)
class SamplingError:
    """``main`` is each plot's value of what matters most.

    In a draw in which its strata's σ is large, so is that of every other variable.
    """

    tract: Tract
    main: Array
    run: Run

    @cached_property
    def deviations(self) -> Deviations:
        return Deviations.of(self.tract)

    @property
    def is_sampled(self) -> Array:
        """By stratum, whether it is less than a census."""
        return self.deviations.corrections > 0

    @property
    def has_heavy_tails(self) -> Array:
        """By stratum, whether its t has no SD."""
        return is_heavy(self._tail_dfs) & self.is_sampled

    def check_lonely_strata(self) -> None:
        """Warn of a stratum that must borrow its variance, and refuse if none can lend it."""
        lonely = np.flatnonzero((self.deviations.dfs == 0) & self.is_sampled)
        if not (names := [self.tract.strata[h].name for h in lonely]):
            return
        unit = "plot" if self.tract.clusters is None else "cluster"
        if not self.deviations.dfs.any():
            raise DataError(
                f"There is only one {unit} in {listing(names)}, so there is no sampling variance "
                "to estimate. Measure at least two."
            )
        warn(
            f"There is only one {unit} in {listing(names)}. The model borrows the variance from "
            "the other strata."
        )

    def errors(self, values: Array) -> Array:
        """The errors of the strata's means of one value for each plot: axes (stratum, sample)."""
        by_stratum = self._by_stratum(values)
        sd = np.sqrt(self.deviations.variance(by_stratum))[:, None]
        spare = self.run.rng("alike plots").standard_normal((len(sd), self._samples))
        z = np.where(sd > 0, quotient(self._noise(by_stratum), sd), spare)
        return self._in_step(self._standard_errors(values)) * z

    def variance(self, values: Array) -> Array:
        """The usual variance of the tract's mean, for each column of (plot, column) values."""
        return self.deviations.variance(values.T * self._in_tract)

    def shared_out(
        self,
        whole: Array,
        parent: Array,
        splits: Iterable[Array],
        means: Array,
        on_plots: sparse.csr_array,
        stratum: Array,
    ) -> Array:
        """Share each row of ``whole`` among its cells, by one factor after another.

        By cell there are its ``parent`` in ``whole``, its number in each of the ``splits``, its
        ``means`` with no sampling error, its conventional values ``on_plots``, and its ``stratum``.
        """
        noise = self._noise(on_plots)
        inflation = self.deviations.corrections[:, None] * self._inflation
        for codes in splits:
            keys = parent * (codes.max(initial=0) + 1) + codes
            _, first, part = np.unique(keys, return_index=True, return_inverse=True)
            sums = adder(part, len(first))
            values = sums @ on_plots
            sd = np.sqrt(self.deviations.variance(values))[:, None]
            cv = quotient(sd, (values @ self.tract.plot_weights)[:, None])
            z = quotient(sums @ noise, sd)
            drawn = log_normal(sums @ means, cv**2 * inflation[stratum[first]], z)
            whole, parent = scaled_to(whole, parent[first], drawn), part
        return whole[parent]

    @property
    def _samples(self) -> int:
        return self.run.chains * self.run.draws

    @property
    def _in_tract(self) -> Array:
        by_stratum = self.tract.weights * np.sqrt(self.deviations.corrections)
        return by_stratum[self.tract.stratum_of_plot]

    def _by_stratum(self, values: Array) -> sparse.csr_array:
        return adder(self.tract.stratum_of_plot, len(self.tract.labels), values)

    def _noise(self, variables: sparse.csr_array) -> Array:
        chunks = []
        for first in range(0, self._samples, _DRAWS_AT_ONCE):
            count = min(_DRAWS_AT_ONCE, self._samples - first)
            chunks.append(variables @ self.deviations.noise(count, self.run.rng("plots", first)))
        return np.hstack(chunks)

    @cached_property
    def _tail_dfs(self) -> Array:
        return np.where(self.deviations.dfs > 0, self.deviations.dfs, BORROWED_DF)

    def _standard_errors(self, values: Array) -> Array:
        counts, dfs = self.deviations.counts, self.deviations.dfs
        squares = self.deviations.variance(self._by_stratum(values)) * counts * dfs
        squares = np.where(dfs > 0, squares, BORROWED_DF * squares.sum() / max(dfs.sum(), 1))
        chi2 = self.run.rng("sigma").chisquare(self._tail_dfs[:, None], (len(dfs), self._samples))
        return np.sqrt((self.deviations.corrections / counts * squares)[:, None] / chi2)

    @cached_property
    def _ranks(self) -> Array:
        return self._standard_errors(self.main).argsort(axis=1).argsort(axis=1)

    def _in_step(self, draws: Array) -> Array:
        """Each stratum's draws, in the order of those of the main variable's σ."""
        return np.take_along_axis(np.sort(draws, axis=1), self._ranks, axis=1)

    @cached_property
    def _inflation(self) -> Array:
        """A variance over its estimate, with axes (stratum, sample)."""
        dfs = self._tail_dfs[:, None]
        chi2 = self.run.rng("inflation").chisquare(dfs, (len(dfs), self._samples))
        return self._in_step(dfs / chi2)
