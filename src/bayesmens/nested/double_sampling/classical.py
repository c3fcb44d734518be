"""Wigton's regression estimate of each block's mean."""

import numpy as np

from bayesmens.errors import DataError
from bayesmens.inference.classical import Classical, Estimate, estimate_table, satterthwaite
from bayesmens.nested.description import RESIDUAL
from bayesmens.nested.double_sampling.data import MeasuredTrees
from bayesmens.nested.double_sampling.description import COVARIATE, DoubleSamplingDescription
from bayesmens.nested.pooling import block_sums


def regression_estimate(model: DoubleSamplingDescription, trees: MeasuredTrees) -> Classical:
    """One slope is pooled within the blocks."""
    large = block_sums(trees.codes, trees.x, trees.x)
    small = block_sums(*(values[trees.counted] for values in (trees.codes, trees.x, trees.y)))
    blocks, sxx = len(trees.blocks), small.sxx.sum()
    df, size_df = small.rows.sum() - blocks - 1, large.rows.sum() - blocks
    if df < 1 or sxx == 0:
        raise DataError(
            f"A slope within blocks needs at least {blocks + 2} counted trees, and "
            f"{model.covariate} must differ between those of some {model.block}."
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
    for prefix, value, own_df in (("", residual, df), (COVARIATE, size_variance, size_df)):
        error = value * np.sqrt(2 / own_df)
        rows[f"{prefix}variance[{RESIDUAL}]"] = Estimate(value, error, own_df, "variance")
    return Classical(estimates=estimate_table(rows))
