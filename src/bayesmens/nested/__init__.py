"""Multistage crop surveys: variance components, double sampling and the best design."""

from bayesmens.nested.allocation import Allocation, PosteriorAllocation
from bayesmens.nested.classical import NestedAnova, variance_components
from bayesmens.nested.combination import Combination, combine
from bayesmens.nested.double_sampling import DoubleSampling, DoubleSamplingFit
from bayesmens.nested.expansion import expand
from bayesmens.nested.fit import NestedFit
from bayesmens.nested.limb_size import tree_totals
from bayesmens.nested.model import NestedSurvey
from bayesmens.nested.planning import allocate
from bayesmens.nested.pooling import PoolingTests, pooling_tests, pooling_tests_from_sums
from bayesmens.nested.ratio_rule import EstimatorChoice, ratio_or_regression
from bayesmens.nested.undercount import Undercount, UndercountFit, UndercountRatio

__all__ = [
    "Allocation",
    "Combination",
    "DoubleSampling",
    "DoubleSamplingFit",
    "EstimatorChoice",
    "NestedAnova",
    "NestedFit",
    "NestedSurvey",
    "PoolingTests",
    "PosteriorAllocation",
    "Undercount",
    "UndercountFit",
    "UndercountRatio",
    "allocate",
    "combine",
    "expand",
    "pooling_tests",
    "pooling_tests_from_sums",
    "ratio_or_regression",
    "tree_totals",
    "variance_components",
]
