"""Regressions by NUTS: their densities for nutpie, and their draws from its points."""

from collections.abc import Sequence
from itertools import batched

import numpy as np
import xarray as xr

from bayesmens.inference.linear.regression import Regression, RegressionDraws
from bayesmens.inference.linear.sparse.density import log_density
from bayesmens.inference.linear.sparse.density_tables import (
    density_tables,
    first_scales,
    kept_unknowns,
)
from bayesmens.inference.linear.sparse.layout import lay_out
from bayesmens.inference.native import NativeDensity
from bayesmens.inference.nuts import join_statistics, loading, sample_points
from bayesmens.inference.priors import is_bounded
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

# A run has a fixed cost, so regressions whose gradients are cheap share one.
_REGRESSIONS_PER_RUN = 16
_DRAWS_PER_BATCH = 250


class SparseDensity:
    """A regression's log density, and the meaning of its points."""

    def __init__(self, regression: Regression) -> None:
        self.layout = lay_out(regression)
        with loading(log_density):
            self.tables = density_tables(self.layout)
            scales = first_scales(self.layout, self.tables)
            self.start = np.concatenate([scales, np.zeros(kept_unknowns(self.layout))])
            self.evaluate(self.start)
        self._first_z = len(scales)

    def evaluate(self, point: Array) -> tuple[Array, Array, Array]:
        """As `log_density`."""
        return log_density(point, *self.tables)

    def draws(self, points: Array, rng: np.random.Generator) -> RegressionDraws:
        """From points with axes (chain, draw, …). The z that they leave out are drawn here."""
        native = NativeDensity.of(log_density, [self.tables], [self.start])
        scales, effects = len(self.tables.scale_priors), len(self.layout.effect_of)
        unknowns, first_z = effects + len(self.tables.centre), self._first_z
        values = np.empty((*points.shape[:2], scales + 1 + unknowns))
        for chain, out in zip(points, values, strict=True):
            for first in range(0, len(chain), _DRAWS_PER_BATCH):
                at = slice(first, first + _DRAWS_PER_BATCH)
                raw, kept = chain[at, :first_z], chain[at, first_z:]
                left_out = rng.standard_normal((len(raw), unknowns - kept.shape[1]))
                native.last_results(0, np.hstack([raw, left_out, kept]), out[at])
        own, power, of_groups, coefficients = np.split(values, np.cumsum([scales, 1, effects]), -1)
        return self.layout.draws(coefficients, own, power[..., 0].copy(), of_groups)


def sample_by_nuts(
    regressions: Sequence[Regression], run: Run
) -> tuple[list[RegressionDraws], xr.Dataset | None]:
    """Draws for each regression, and the joint sample statistics."""
    cheap = [i for i, regression in enumerate(regressions) if _is_cheap(regression)]
    alone = [(i,) for i, regression in enumerate(regressions) if not _is_cheap(regression)]
    draws: dict[int, RegressionDraws] = {}
    statistics = []
    for batch in (*batched(cheap, _REGRESSIONS_PER_RUN), *alone):
        own, stats = _sample_together([regressions[i] for i in batch], run.part(batch[0]))
        draws |= zip(batch, own, strict=True)
        statistics.append(stats)
    return [draws[i] for i in range(len(regressions))], join_statistics(statistics)


def _is_cheap(regression: Regression) -> bool:
    return regression.groups is None and regression.power is None and regression.error_df is None


def _has_walls(regression: Regression) -> bool:
    """Whether bounds hold what the rows leave loose. That needs small steps, which cost little."""
    return not regression.has_least_squares and any(map(is_bounded, regression.priors))


def _sample_together(
    regressions: Sequence[Regression], run: Run
) -> tuple[list[RegressionDraws], xr.Dataset]:
    densities = [SparseDensity(regression) for regression in regressions]
    starts = [density.start for density in densities]
    native = NativeDensity.of(log_density, [density.tables for density in densities], starts)
    has_walls = any(map(_has_walls, regressions))
    points, statistics = sample_points(native, run, target_accept=0.99 if has_walls else 0.9)
    pieces = np.split(points, np.cumsum(list(map(len, starts)))[:-1], axis=-1)
    rng = run.rng("normals")
    return [one.draws(own, rng) for one, own in zip(densities, pieces, strict=True)], statistics
