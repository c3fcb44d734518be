"""The height–diameter model that fills in the heights that were not measured.

    ln H = intercept + slope · s + curvature · s² + species + plot + plot slope · s + error

where s = 2(1 − √(D₀ / D)) and D₀ is the geometric mean dbh of the height trees. Near D₀, s is
ln(D / D₀); for large trees it levels off, as height does.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmens.cruise.data import Tally
from bayesmens.errors import DataError, warn
from bayesmens.inference.linear import GroupEffects, Regression, least_squares
from bayesmens.inference.linear.effects import level_effects
from bayesmens.inference.linear.posterior import RegressionPosterior, SystemPosterior, sample_system
from bayesmens.inference.linear.regression import RowNames
from bayesmens.inference.linear.suspects import find_suspects, warn_of_suspects
from bayesmens.inference.priors import Prior
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array, Table

_NAMES = RowNames("height[{}]", group_sds=("plot_sd", "plot_slope_sd"))
_LEAST_HEIGHTS = 4
_HEIGHTS_FOR_CURVATURE = 30
_HEIGHTS_FOR_SPECIES = 5
_MOST_SPECIES = 20
_PLOTS_FOR_SLOPES, _HEIGHTS_FOR_A_SLOPE = 5, 3


@dataclass(frozen=True, eq=False)
class HeightModel:
    """The regression on the heights of unbroken trees. ``design`` and ``plot`` cover every tree."""

    regression: Regression
    design: Array
    plot: Array
    measured: Array
    plot_count: int

    @classmethod
    def of(cls, tally: Tally, priors: Mapping[str, Prior]) -> "HeightModel":
        height = tally.predictors["height"]
        measured = np.isfinite(height) & ~tally.broken
        if measured.sum() < _LEAST_HEIGHTS:
            raise DataError(
                f"Column 'height' has {measured.sum()} values of whole trees, and a height model "
                f"needs at least {_LEAST_HEIGHTS}. Measure more, or use an equation in dbh alone."
            )
        columns = _columns(tally, measured, _NAMES.row("curvature") in priors)
        design = np.column_stack(list(columns.values()))
        has_slopes = _NAMES.row("plot_slope_sd") in priors or _can_tell_slopes(tally.plot[measured])
        plots, codes = np.unique(tally.plot[measured], return_inverse=True)
        directions = np.eye(len(columns), 1 + has_slopes)
        labels = list(tally.plots.labels[plots])
        groups: GroupEffects | None = None
        if 1 < len(plots) < measured.sum():
            groups = GroupEffects(codes, len(plots), directions, name="height_plot", labels=labels)
        else:
            warn(
                "Heights were measured in one plot only, or on one tree in each, so the height "
                "model has no plot effects and its error is understated."
            )
        regression = Regression(
            design=design[measured],
            response=np.log(height[measured]),
            terms=tuple(columns),
            groups=groups,
            what="measured heights",
            names=replace(_NAMES, group_sds=_NAMES.group_sds[: 1 + has_slopes]),
        ).with_priors(priors)
        return cls(regression, design, tally.plot, measured, len(tally.tract.stratum_of_plot))

    def without_slopes(self) -> Regression:
        """The regression in which plots differ only in level."""
        regression, groups = self.regression, self.regression.groups
        assert groups is not None
        levels = replace(groups, directions=groups.directions[:, :1], priors=groups.priors[:1])
        return replace(regression, groups=levels, names=replace(_NAMES, group_sds=("plot_sd",)))

    def suspects(self, trees: Table) -> pd.DataFrame:
        """The heights that the others contradict, as `find_suspects` gives them."""
        found = self._suspects.set_axis(trees.index[self._suspects.index])
        found[["observed", "expected"]] = np.exp(found[["observed", "expected"]])
        return found

    def warn_of_suspects(self, trees: Table) -> None:
        """Name the heights that the others contradict."""
        if len(self._suspects):
            where = trees.where(np.sort(self._suspects.index))
            remedy = "Mark a broken top in a column 'broken', which keeps it out of the curve."
            warn_of_suspects(self._suspects, self.regression, "height", remedy, where=where)

    @cached_property
    def _suspects(self) -> pd.DataFrame:
        return find_suspects(self.regression, pd.Index(np.flatnonzero(self.measured)))

    def _sums(self, weights: Array) -> Array:
        """For each plot, the weighted sums of [design, ln H] over its height trees."""
        plot, regression = self.plot[self.measured], self.regression
        columns = [*regression.design.T, regression.response]
        return np.column_stack([np.bincount(plot, weights * c, self.plot_count) for c in columns])

    @cached_property
    def _plot_sums(self) -> tuple[Array, Array]:
        """The plain `_sums`, and those times s."""
        return self._sums(self.regression.design[:, 0]), self._sums(self.regression.design[:, 1])

    def conventional(self) -> Array:
        """Every tree's mean height, by generalised least squares with a level for each plot."""
        regression, sums = self.regression, self._plot_sums[0]
        counts = sums[:, 0]
        fit, plot = regression.least_squares, self.plot[self.measured]
        coefficients, within, between = fit.coefficients, fit.variance, 0.0
        means = sums / counts.clip(1)[:, None]
        if regression.groups is not None and fit.residual_ss:
            rows = np.column_stack([regression.design, regression.response])
            residual, offsets = (v @ np.append(-coefficients, 1) for v in (rows, means))
            df = fit.count - regression.groups.count
            within = max(np.square(residual - offsets[plot]).sum() / df, 1e-6 * fit.variance)
            between = max(fit.variance - within, 0)
            rows -= ((1 - (1 + counts * between / within) ** -0.5)[:, None] * means)[plot]
            coefficients = least_squares(rows[:, :-1], rows[:, -1], regression.terms).coefficients
        shrinkage = 1 - within / (counts * between + within) if between else 0 * counts
        effects = shrinkage * (means @ np.append(-coefficients, 1))
        variance = within + between * (1 - shrinkage)
        return np.exp(self.design @ coefficients + (effects + variance / 2)[self.plot])

    def sample(self, run: Run) -> SystemPosterior:
        """The parameters' draws, without the plots' effects."""
        chains, statistics = [], []
        # Chain by chain, because the block also returns an effect for every plot and draw.
        for chain in range(run.chains):
            system = sample_system({"height": self.regression}, replace(run.part(chain), chains=1))
            chains.append(system.parts["height"].columns())
            if system.statistics is not None:
                statistics.append(system.statistics.assign_coords(chain=[chain]))
            del system
        whole = RegressionPosterior.from_columns(self.regression, np.concatenate(chains))
        return SystemPosterior(
            {"height": whole}, xr.concat(statistics, "chain") if statistics else None
        )

    def simulator(
        self, draws: Mapping[str, Array], rng: np.random.Generator, plots: Array | None = None
    ) -> Callable[[Array], Array]:
        """Draw each plot's effect, and give a function from trees to heights (tree, sample).

        It serves the trees of ``plots``, which are in increasing order; by default all.
        """
        plots = np.arange(self.plot_count) if plots is None else plots
        coefficients = np.stack([draws[row] for row in self.regression.parameters.locations])
        sigma = draws[_NAMES.row("sigma")]
        sds = [draws.get(_NAMES.row(name), np.zeros_like(sigma)) for name in _NAMES.group_sds]
        sums, with_size = (values[plots] for values in self._plot_sums)
        counts, sizes, squares = sums[:, :1], sums[:, 1:2], with_size[:, 1:2]
        residuals, tilts = (v[:, -1:] - v[:, :-1] @ coefficients for v in (sums, with_size))

        def drawn(information: Array, scores: Array, sd: Array) -> Array:
            mean, variance = level_effects(information, scores, sigma, sd)
            return mean + np.sqrt(variance) * rng.standard_normal(mean.shape)

        # First the slope, with the level integrated out; then the level, given the slope.
        absorbed = sizes * sds[0] ** 2 / (sigma**2 + counts * sds[0] ** 2)
        slopes = drawn(squares - absorbed * sizes, tilts - absorbed * residuals, sds[1])
        levels = drawn(counts, residuals - slopes * sizes, sds[0])

        def heights(trees: Array) -> Array:
            noise = sigma * rng.standard_normal((len(trees), len(sigma)))
            own, design = np.searchsorted(plots, self.plot[trees]), self.design[trees]
            return np.exp(
                design @ coefficients + levels[own] + slopes[own] * design[:, 1:2] + noise
            )

        return heights


def _can_tell_slopes(plot: Array) -> bool:
    enough = np.bincount(plot) >= _HEIGHTS_FOR_A_SLOPE
    return len(plot) >= _HEIGHTS_FOR_CURVATURE and bool(enough.sum() >= _PLOTS_FOR_SLOPES)


def _columns(tally: Tally, measured: Array, curved: bool) -> dict[str, Array]:
    dbh = tally.dbh
    size = 2 * (1 - np.sqrt(np.exp(np.log(dbh[measured]).mean()) / dbh))
    columns = {"intercept": np.ones(len(dbh)), "slope": size}
    if curved or (measured.sum() >= _HEIGHTS_FOR_CURVATURE and len(set(dbh[measured])) > 3):
        # Beyond the measured trees the parabola goes on as its tangent.
        held = size.clip(size[measured].min(), size[measured].max())
        columns["curvature"] = held * (2 * size - held)
    if species := tally.factors.get("species"):
        counts = np.bincount(species.codes[measured], minlength=len(species.labels))
        for code in np.argsort(-counts, kind="stable")[1:_MOST_SPECIES]:
            if counts[code] >= _HEIGHTS_FOR_SPECIES:
                columns[f"species {species.labels[code]}"] = (species.codes == code) * 1.0
    return columns
