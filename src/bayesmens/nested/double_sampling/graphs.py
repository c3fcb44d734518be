"""A double sample in PyMC, for `to_pymc`."""

import numpy as np
import pymc as pm

from bayesmens.inference.linear.generative import add_regression
from bayesmens.nested.double_sampling.data import MeasuredTrees, as_regressions, with_pymc_names
from bayesmens.nested.double_sampling.description import DoubleSamplingDescription

_ROW_DIMS = {"response": "counted_tree", "covariate": "tree"}


def double_sampling_model(model: DoubleSamplingDescription, trees: MeasuredTrees) -> pm.Model:
    """Both regressions, and the block means that follow from them."""
    coords = {"block": trees.blocks, "counted_tree": np.flatnonzero(trees.counted)}
    with pm.Model(coords=coords, model=None) as generative:
        means = {}
        for observed, regression in as_regressions(model, trees).items():
            own = add_regression(with_pymc_names(regression), observed, row_dim=_ROW_DIMS[observed])
            means[observed] = own["mean"] + own["block_sd"] * own["block_sd_z"]
        by_block = means["response"] + generative["slope"] * (means["covariate"] - trees.mean_x)
        pm.Deterministic("block_mean", by_block, dims="block")
    return generative
