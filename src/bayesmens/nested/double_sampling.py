"""Double sampling: many trees are measured, and a few of them counted."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from bayesmens.errors import DataError
from bayesmens.inference.classical import Classical, Estimate, estimate_table, satterthwaite
from bayesmens.inference.codec import stored
from bayesmens.inference.fit import Fit
from bayesmens.inference.linear import GroupEffects, Regression, RegressionDraws, sample_regressions
from bayesmens.inference.model import Model
from bayesmens.inference.priors import check_priors, location_prior, scale_prior
from bayesmens.inference.quantities import quantity
from bayesmens.inference.run import Run
from bayesmens.nested.anova import component_rows
from bayesmens.nested.nesting import RESIDUAL, level_names
from bayesmens.nested.pooling import block_sums
from bayesmens.tables.table import Array, Table, TableLike

if TYPE_CHECKING:
    import pymc as pm

_COVARIATE = "covariate."


class _Trees(NamedTuple):
    table: Table
    blocks: tuple[str, ...]
    codes: Array
    x: Array
    y: Array
    counted: Array
    mean_x: Array  # of each block's measured trees


@stored("double_sampling")
@dataclass(frozen=True, repr=False)
class DoubleSampling(Model[Fit, Classical]):
    """Block means of a costly count, improved by a cheap size that is measured on more trees.

    The classical block mean is ȳ + b(x̄ of the measured − x̄ of the counted), with one slope pooled
    within blocks (Wigton, section V). The hierarchical model has normal block effects on both
    variables: y = mean + effect + slope · (x − x̄ of the block's measured trees) + residual. Which
    trees are counted may depend on their size, but not otherwise on their crop.

    The rows are ``mean`` (of the block means), ``slope``, ``mean[<block>]`` (per tree),
    ``variance[<block column>]`` and ``variance[residual]``, and the size's as ``covariate.…``.

    Parameters
    ----------
    response
        The count, in a table with one row for each measured tree. It is blank where not counted.
    covariate, block
        The columns of sizes and of block labels.
    priors
        On any row but a block's mean. Block SDs default to a half-t with 3 df, whose scale is the
        residual SD without blocks.

    Examples
    --------
    >>> import bayesmens as bm
    >>> model = DoubleSampling("clusters", "limb_area", "block")
    >>> result = model.classical(bm.datasets.load("simulated_orchard_trees"))
    """

    response: str
    covariate: str
    block: str

    table_names = ("trees",)

    def __post_init__(self) -> None:
        super().__post_init__()
        names = [self.response, self.covariate, self.block]
        if not all(isinstance(name, str) for name in names) or len(set(names)) < 3:
            raise DataError(f"response, covariate and block must name three columns, not {names}.")
        variances = component_rows([*level_names(self.block), RESIDUAL])
        check_priors(
            self.priors,
            locations=["mean", "slope", f"{_COVARIATE}mean"],
            scales=[*variances, *(_COVARIATE + row for row in variances)],
        )

    def classical(self, trees: TableLike) -> Classical:
        """The regression estimate of each block's mean, and the mean of those.

        A block's variance is b²s²ₓ/n′ + s²ₑ/n, which is the report's with the limb stages inside
        s²ₑ, plus the part that is due to the slope's own error.
        """
        return self._estimate(self._read(trees))

    def to_pymc(self, trees: TableLike) -> "pm.Model":
        """The model with the sizes and the counts observed, and ``block_mean`` by block."""
        read = self._read(trees)
        self._estimate(read)
        counts, sizes = self._regressions(read)
        import pymc as pm

        from bayesmens.inference.linear.generative import add_regression

        coords = {"block": read.blocks, "counted_tree": np.flatnonzero(read.counted)}
        with pm.Model(coords=coords) as model:
            means = []
            for regression, observed, dim, prefix in (
                (counts, "response", "counted_tree", ""),
                (sizes, "covariate", "tree", _COVARIATE),
            ):
                own = add_regression(
                    regression,
                    observed,
                    row_dim=dim,
                    template=prefix + "{}",
                    group_dim="block",
                    effect_names=["block_sd"],
                )
                means.append(own["mean"] + own["block_sd"] * model[f"{prefix}block_sd_z"])
            by_block = means[0] + model["slope"] * (means[1] - read.mean_x)
            pm.Deterministic("block_mean", by_block, dims="block")
        return model

    def _fit(self, run: Run, trees: TableLike) -> Fit:
        read = self._read(trees)
        classical = self._estimate(read)
        (counts, sizes), statistics = sample_regressions(self._regressions(read), run)
        slope = counts.coefficients[..., 1]
        by_block = _block_means(counts) + slope[..., None] * (_block_means(sizes) - read.mean_x)
        posterior = {
            "mean": quantity(counts.coefficients[..., 0]),
            "slope": quantity(slope),
            "block_mean": quantity(by_block, {"block": read.blocks}, row="mean"),
            "variance": self._variances(counts),
            f"{_COVARIATE}mean": quantity(sizes.coefficients[..., 0]),
            f"{_COVARIATE}variance": self._variances(sizes),
        }
        return Fit(
            model=self,
            run=run,
            posterior=xr.Dataset(posterior),
            classical=classical,
            sample_stats=statistics,
            data={"trees": read.table.checked()},
        )

    def _read(self, trees: TableLike) -> _Trees:
        table = Table(trees, "trees", self.columns)
        (codes, blocks), x = table.groups(self.block), table.numbers(self.covariate)
        y = table.numbers(self.response, allow_blank=True)
        counted = ~np.isnan(y)
        uncounted = np.bincount(codes, counted)[codes] == 0
        table.refuse(uncounted, self.response, f"is blank for a whole {self.block}")
        if len(blocks) < 2:
            raise DataError(
                f"There is only one {self.block}. For one population, use Survey with "
                "estimator='regression' and a two-phase Design."
            )
        return _Trees(table, blocks, codes, x, y, counted, block_sums(codes, x, x).mean_x)

    def _estimate(self, trees: _Trees) -> Classical:
        large = block_sums(trees.codes, trees.x, trees.x)
        small = block_sums(*(values[trees.counted] for values in (trees.codes, trees.x, trees.y)))
        blocks, sxx = len(trees.blocks), small.sxx.sum()
        df, size_df = small.rows.sum() - blocks - 1, large.rows.sum() - blocks
        if df < 1 or sxx == 0:
            raise DataError(
                f"A slope within blocks needs at least {blocks + 2} counted trees, and "
                f"{self.covariate} must differ between those of some {self.block}."
            )
        slope = small.sxy.sum() / sxx
        residual = max(small.syy.sum() - slope**2 * sxx, 0) / df
        size_variance, gap = large.sxx.sum() / size_df, large.mean_x - small.mean_x
        means = small.mean_y + slope * gap
        from_counts = residual * (1 / small.rows + gap**2 / sxx)
        from_sizes = slope**2 * size_variance / large.rows
        variances = from_counts + from_sizes
        block_df = np.fmax(satterthwaite([from_counts, from_sizes], [[df], [size_df]]), df)
        # The blocks share the slope's error, so their spread does not show it.
        of_mean = means.var(ddof=1) / blocks + gap.mean() ** 2 * residual / sxx
        rows = {
            "mean": Estimate(means.mean(), np.sqrt(of_mean), blocks - 1),
            "slope": Estimate(slope, np.sqrt(residual / sxx), df),
        }
        by_block = map(Estimate, means, np.sqrt(variances), block_df)
        rows |= zip((f"mean[{label}]" for label in trees.blocks), by_block, strict=True)
        for prefix, value, own_df in (("", residual, df), (_COVARIATE, size_variance, size_df)):
            error = value * np.sqrt(2 / own_df)
            rows[f"{prefix}variance[{RESIDUAL}]"] = Estimate(value, error, own_df, "variance")
        return Classical(estimates=estimate_table(rows))

    def _regressions(self, trees: _Trees) -> list[Regression]:
        """Of the counts on the sizes, and of the sizes on nothing."""
        between, within = component_rows([self.block, RESIDUAL])
        # Centred by block, the sizes say nothing between blocks, so the slope is the one within.
        design = np.column_stack([np.ones(len(trees.x)), trees.x - trees.mean_x[trees.codes]])
        return [
            Regression(
                design=design[rows, : len(terms)],
                response=response[rows],
                terms=terms,
                priors=tuple(location_prior(self.priors, prefix + term) for term in terms),
                sigma_prior=scale_prior(self.priors, prefix + within),
                groups=GroupEffects(
                    trees.codes[rows],
                    len(trees.blocks),
                    np.eye(len(terms), 1),
                    (scale_prior(self.priors, prefix + between),),
                ),
                what=what,
            )
            for prefix, response, rows, terms, what in (
                ("", trees.y, trees.counted, ("mean", "slope"), "counted trees"),
                (_COVARIATE, trees.x, np.ones_like(trees.counted), ("mean",), "measured trees"),
            )
        ]

    def _variances(self, draws: RegressionDraws) -> xr.DataArray:
        assert draws.group_sds is not None
        sds = np.dstack([draws.group_sds, draws.sigma])
        return quantity(sds**2, {"component": [self.block, RESIDUAL]})

    def _describe(self) -> list[str]:
        return [f"Double sampling: {self.response} on {self.covariate}, within {self.block}"]


def _block_means(draws: RegressionDraws) -> Array:
    assert draws.effects is not None
    return draws.coefficients[..., :1] + draws.effects[..., 0]
