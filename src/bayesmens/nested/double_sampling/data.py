"""From a table of measured trees to checked arrays, and to their two regressions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmens.errors import DataError
from bayesmens.inference.linear.regression import GroupEffects, Regression, RowNames
from bayesmens.nested.description import RESIDUAL, component_rows
from bayesmens.nested.double_sampling.description import COVARIATE, DoubleSamplingDescription
from bayesmens.nested.pooling import block_sums
from bayesmens.tables.table import Array, Table


class MeasuredTrees(NamedTuple):
    """Each tree's block, size x and count y, which is NaN unless it is ``counted``."""

    blocks: tuple[str, ...]
    codes: Array
    x: Array
    y: Array
    counted: Array
    mean_x: Array  # of each block's measured trees


def read_trees(model: DoubleSamplingDescription, table: Table) -> MeasuredTrees:
    """Check that there are several blocks, each with a counted tree."""
    codes, blocks = table.groups(model.block)
    x = table.numbers(model.covariate)
    y = table.numbers(model.response, allow_blank=True)
    counted = ~np.isnan(y)
    uncounted = np.bincount(codes, counted)[codes] == 0
    table.refuse(uncounted, model.response, f"is blank for a whole {model.block}")
    if len(blocks) < 2:
        raise DataError(
            f"There is only one {model.block}. For one population, use Survey with "
            "estimator='regression' and a two-phase Design."
        )
    return MeasuredTrees(blocks, codes, x, y, counted, block_sums(codes, x, x).mean_x)


def as_regressions(model: DoubleSamplingDescription, trees: MeasuredTrees) -> dict[str, Regression]:
    """Of the counts on the sizes, and of the sizes on nothing."""
    between, within = component_rows([model.block, RESIDUAL])

    def by_block(codes: Array, terms: int) -> GroupEffects:
        return replace(GroupEffects.on_first_term(codes, terms), name="block", labels=trees.blocks)

    # Centred by block, the sizes say nothing between blocks, so the slope is the one within.
    design = np.column_stack([np.ones(len(trees.x)), trees.x - trees.mean_x[trees.codes]])
    counts = Regression(
        design=design[trees.counted],
        response=trees.y[trees.counted],
        terms=("mean", "slope"),
        groups=by_block(trees.codes[trees.counted], 2),
        what="counted trees",
        names=RowNames("{}", within, (between,)),
    )
    sizes = Regression(
        design=np.ones((len(trees.x), 1)),
        response=trees.x,
        terms=("mean",),
        groups=by_block(trees.codes, 1),
        what="measured trees",
        names=RowNames(COVARIATE + "{}", within, (between,)),
    )
    return {
        "response": counts.with_priors(model.priors),
        "covariate": sizes.with_priors(model.priors),
    }


def with_pymc_names(regression: Regression) -> Regression:
    """The summary's rows are variances, and the variables of `to_pymc` are SDs."""
    names = replace(regression.names, sigma="sigma", group_sds=("block_sd",))
    return replace(regression, names=names)
