"""The height–diameter model that fills in the heights that were not measured.

    ln H = intercept + slope · s + curvature · s² + species + plot + error

where s = 2(1 − √(D₀ / D)) and D₀ is the geometric mean dbh of the height trees. Near D₀, s is
ln(D / D₀); for large trees it levels off, as height does.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmens.cruise.tally import Tally
from bayesmens.errors import DataError, warn
from bayesmens.inference.linear import GroupEffects, Regression, least_squares, sample_regressions
from bayesmens.inference.priors import Prior, location_prior, scale_prior
from bayesmens.inference.run import Run
from bayesmens.tables.table import Array

LOCATIONS = ("height[intercept]", "height[slope]", "height[curvature]")
SCALES = ("height[sigma]", "height[plot_sd]")

_LEAST_HEIGHTS = 4
_HEIGHTS_FOR_CURVATURE = 30
_HEIGHTS_FOR_SPECIES = 5
_MOST_SPECIES = 20


@dataclass(frozen=True, eq=False)
class HeightModel:
    """The regression on the measured heights. ``design`` and ``plot`` cover every tree."""

    regression: Regression
    design: Array
    plot: Array
    measured: Array
    plot_count: int

    @classmethod
    def of(cls, tally: Tally, priors: Mapping[str, Prior]) -> "HeightModel":
        measured, height = ~tally.lacks_height, tally.predictors["height"]
        if measured.sum() < _LEAST_HEIGHTS:
            raise DataError(
                f"Column 'height' has {measured.sum()} values, and a height model needs at least "
                f"{_LEAST_HEIGHTS}. Measure more, or use an equation in dbh alone."
            )
        columns = _columns(tally, measured, LOCATIONS[2] in priors)
        design = np.column_stack(list(columns.values()))
        plots, codes = np.unique(tally.plot[measured], return_inverse=True)
        groups = None
        if 1 < len(plots) < len(codes):
            prior = scale_prior(priors, SCALES[1])
            groups = GroupEffects(codes, len(plots), np.eye(len(columns), 1), (prior,))
        else:
            warn(
                "Heights were measured in one plot only, or on one tree in each, so the height "
                "model has no plot effects and its error is understated."
            )
        regression = Regression(
            design=design[measured],
            response=np.log(height[measured]),
            terms=tuple(columns),
            priors=tuple(location_prior(priors, name) for name in columns),
            sigma_prior=scale_prior(priors, SCALES[0]),
            groups=groups,
            what="measured heights",
        )
        return cls(regression, design, tally.plot, measured, len(tally.tract.stratum_of_plot))

    @cached_property
    def _plot_sums(self) -> tuple[Array, Array]:
        """For each plot: the number of heights, and the sums of [design, ln H]."""
        plot, regression = self.plot[self.measured], self.regression
        columns = [*regression.design.T, regression.response]
        sums = np.column_stack([np.bincount(plot, column, self.plot_count) for column in columns])
        return np.bincount(plot, minlength=self.plot_count), sums

    def conventional(self) -> Array:
        """Every tree's mean height, by generalised least squares with variances from moments."""
        regression, (counts, sums) = self.regression, self._plot_sums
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

    def sample(self, run: Run) -> tuple[dict[str, Array], xr.Dataset | None]:
        """Draws of each parameter by name, and the sampler's statistics."""
        chains, statistics = [], []
        # Chain by chain, because the block also returns an effect for every plot and draw.
        for chain in range(run.chains):
            one_chain = replace(run.part(chain), chains=1)
            (draws,), stats = sample_regressions([self.regression], one_chain)
            plot_sd = [] if draws.group_sds is None else [draws.group_sds]
            chains.append(np.dstack([draws.coefficients, draws.sigma, *plot_sd]))
            statistics += [] if stats is None else [stats.assign_coords(chain=[chain])]
            del draws
        values = np.moveaxis(np.concatenate(chains), -1, 0)
        named = dict(zip([*self.regression.terms, *SCALES], values, strict=False))
        return named, xr.concat(statistics, "chain") if statistics else None

    def simulator(
        self, draws: Mapping[str, Array], rng: np.random.Generator
    ) -> Callable[[Array], Array]:
        """Draw each plot's effect, and give a function from trees to heights (tree, sample)."""
        coefficients = np.stack([draws[term] for term in self.regression.terms])
        sigma, (counts, sums) = draws[SCALES[0]], self._plot_sums
        between = draws.get(SCALES[1], np.zeros_like(sigma)) ** 2
        variance = between / (1 + counts[:, None] * between / sigma**2)
        effects = variance / sigma**2 * (sums[:, -1:] - sums[:, :-1] @ coefficients)
        effects += np.sqrt(variance) * rng.standard_normal(effects.shape)

        def heights(trees: Array) -> Array:
            noise = sigma * rng.standard_normal((len(trees), len(sigma)))
            return np.exp(self.design[trees] @ coefficients + effects[self.plot[trees]] + noise)

        return heights


def _columns(tally: Tally, measured: Array, curved: bool) -> dict[str, Array]:
    dbh = tally.predictors["dbh"]
    size = 2 * (1 - np.sqrt(np.exp(np.log(dbh[measured]).mean()) / dbh))
    columns = {LOCATIONS[0]: np.ones(len(dbh)), LOCATIONS[1]: size}
    if curved or (measured.sum() >= _HEIGHTS_FOR_CURVATURE and len(set(dbh[measured])) > 3):
        # Beyond the measured trees the parabola goes on as its tangent.
        held = size.clip(size[measured].min(), size[measured].max())
        columns[LOCATIONS[2]] = held * (2 * size - held)
    if species := tally.factors.get("species"):
        counts = np.bincount(species.codes[measured], minlength=len(species.labels))
        for code in np.argsort(-counts, kind="stable")[1:_MOST_SPECIES]:
            if counts[code] >= _HEIGHTS_FOR_SPECIES:
                columns[f"height[species {species.labels[code]}]"] = (species.codes == code) * 1.0
    return columns
