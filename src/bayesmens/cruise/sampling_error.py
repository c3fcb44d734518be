"""The sampling error of a cruise, for whole strata and for their parts.

The main amount has the posterior that `Survey` gives its plots' values. A stratum's mean of any
other is ȳ + √(1/n − 1/N) · σ · z. The z of every amount, species and class comes from one draw of
noise for each plot, conditioned on the main amount's, so that they keep their correlations.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import sparse

from bayesmens.cruise.deviations import Deviations
from bayesmens.cruise.plot_survey import PlotSurvey, SurveyDraws
from bayesmens.cruise.shares import adder, log_normal, quotient, scaled_to
from bayesmens.cruise.tract import Tract
from bayesmens.errors import DataError, listing, warn
from bayesmens.inference.run import Run
from bayesmens.inference.tails import is_heavy
from bayesmens.surveys.sharing import BORROWED_DF, shared_sigmas, tail_dfs
from bayesmens.tables.table import Array

_DRAWS_AT_ONCE = 250  # part of what a seed means


@dataclass(frozen=True, eq=False)
class SamplingError:
    """``main`` is each plot's value of what matters most.

    In a draw in which its σ is large in some stratum, so is that of every other variable.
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
        dfs = self.deviations.dfs
        heavy = is_heavy(tail_dfs(dfs)) & (dfs > 0) & self._has(self.main)
        return (heavy | (self._drawn is not None and self._drawn.heavy)) & self.is_sampled

    @property
    def statistics(self) -> xr.Dataset | None:
        """What the sampler of a model with clusters recorded."""
        return None if self._drawn is None else self._drawn.statistics

    def check_lonely_strata(self) -> None:
        """Refuse if no stratum can lend a variance. The survey warns of those that borrow one."""
        lonely, strata = (self.deviations.dfs == 0) & self.is_sampled, self.tract.strata
        unit = "plot" if self.tract.clusters is None else "cluster"
        if lonely.any() and not self.deviations.dfs.any():
            names = [strata[h].name for h in np.flatnonzero(lonely)]
            raise DataError(
                f"There is only one {unit} in {listing(names)}, so there is no sampling variance "
                "to estimate. Measure at least two."
            )
        if names := [strata[h].name for h in np.flatnonzero(lonely & ~self._has(self.main))]:
            warn(
                f"There is only one {unit} in {listing(names)}, and its value is zero. The whole "
                "stratum is taken as zero, with no error. Measure more there."
            )

    @property
    def main_errors(self) -> Array:
        """The errors of the strata's means of the main amount, with axes (stratum, sample)."""
        if self._drawn is None:
            return np.zeros((len(self.tract.labels), self.run.samples))
        return self._drawn.errors * self.is_sampled[:, None]

    def errors(self, values: Array) -> Array:
        """Those of any one value for each plot. A stratum in which all are zero has none."""
        if np.array_equal(values, self.main):
            return self.main_errors
        by_stratum = self._by_stratum(values)
        sd = np.sqrt(self.deviations.variance(by_stratum))[:, None]
        z = np.where(sd > 0, quotient(self._noise(by_stratum), sd), self._main_z)
        return self._standard_errors(values) * z * self._has(values)[:, None]

    def ratio_errors(self, values: Array, area: Array) -> Array:
        """The errors of the tract's ratio of ``values`` to ``area``, by sample.

        They are those of the mean of the residuals about it, with the degrees of freedom of the
        plots that have some of that area. A lone plot borrows the relative scatter of all plots.
        """
        weights, count = self.tract.weights_in_tract, self.tract.units_with(area)
        ratio = weights @ values / (weights @ area)
        rng = self.run.rng("ratio", count)
        if count == 1:
            whole, mean = self.tract.measured, weights @ self.main
            cv = self.main[whole].std() / mean if mean and self.is_sampled.any() else 0
            return ratio * cv * rng.standard_t(BORROWED_DF, self.run.samples)
        residuals = (values - ratio * area) * self._in_tract / (weights @ area)
        df = max(min(count - 1, self.deviations.dfs.sum()), 1)
        # The strata's variances already allow for a mean that was fitted to all the units.
        unbiased = count / (count - 1) * (1 - 1 / self.deviations.counts.sum())
        inflation = unbiased * df / rng.chisquare(df, self.run.samples)
        return self._noise(sparse.csr_array(residuals[None]))[0] * np.sqrt(inflation)

    def widening(self, values: Array) -> Array:
        """The tract's standard error of (plot, sample) values, over that of the main ones."""
        usual = self.deviations.variance((self.main * self._in_tract)[None])[0]
        if not usual:
            return np.ones(values.shape[1])
        return np.sqrt(self.deviations.variance(values.T * self._in_tract) / usual)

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
    def _in_tract(self) -> Array:
        by_stratum = self.tract.weights * np.sqrt(self.deviations.corrections)
        return by_stratum[self.tract.stratum_of_plot]

    def _by_stratum(self, values: Array) -> sparse.csr_array:
        return adder(self.tract.stratum_of_plot, len(self.tract.labels), values)

    def _has(self, values: Array) -> Array:
        return np.bincount(self.tract.stratum_of_plot, np.abs(values) * self.tract.measured) > 0

    @cached_property
    def _drawn(self) -> SurveyDraws | None:
        survey = PlotSurvey.of(self.tract, self.main) if self.is_sampled.any() else None
        return None if survey is None else survey.draw(self.run)

    def _noise(self, variables: sparse.csr_array) -> Array:
        """Normal, with each variable's variance, and with `_main_z` as the main amount's score."""
        covariances = self._by_stratum(self.deviations.covariances(self.main))
        return self._free_noise(variables) + (variables @ covariances.T) @ self._shift

    def _free_noise(self, variables: sparse.csr_array) -> Array:
        chunks = []
        for first in range(0, self.run.samples, _DRAWS_AT_ONCE):
            count = min(_DRAWS_AT_ONCE, self.run.samples - first)
            chunks.append(variables @ self.deviations.noise(count, self.run.rng("plots", first)))
        return np.hstack(chunks)

    @cached_property
    def _main_z(self) -> Array:
        scale = self._standard_errors(self.main)
        spare = self.run.rng("alike plots").standard_normal(scale.shape)
        return np.where(self.main_errors != 0, quotient(self.main_errors, scale), spare)

    @cached_property
    def _shift(self) -> Array:
        by_stratum = self._by_stratum(self.main)
        variance = self.deviations.variance(by_stratum)[:, None]
        return quotient(self._main_z * np.sqrt(variance) - self._free_noise(by_stratum), variance)

    def _standard_errors(self, values: Array) -> Array:
        counts, dfs = self.deviations.counts, self.deviations.dfs
        squares = self.deviations.variance(self._by_stratum(values)) * counts * dfs
        sigma = shared_sigmas(squares, dfs, self.run).reshape(self.run.samples, -1).T
        return np.sqrt(self.deviations.corrections / counts)[:, None] * self._in_step(sigma)

    @cached_property
    def _ranks(self) -> Array:
        order = self.run.rng("order").random((len(self.tract.labels), self.run.samples))
        sigma = 0 * order if self._drawn is None else self._drawn.sigma
        return np.lexsort((order, sigma)).argsort(axis=1)

    def _in_step(self, draws: Array) -> Array:
        """Each stratum's draws, in the order of those of the main amount's σ."""
        return np.take_along_axis(np.sort(draws, axis=1), self._ranks, axis=1)

    @cached_property
    def _inflation(self) -> Array:
        """A part's variance over its estimate, with axes (stratum, sample).

        A part is mostly read as a sum over the strata, so other strata thin its tails.
        """
        own = self.deviations.dfs
        dfs = np.minimum(own + BORROWED_DF, own.sum()).clip(1)[:, None]
        chi2 = self.run.rng("inflation").chisquare(dfs, (len(dfs), self.run.samples))
        return self._in_step(dfs / chi2)
