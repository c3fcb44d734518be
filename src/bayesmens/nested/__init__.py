"""Multistage crop surveys: variance components, double sampling and the best design."""

from bayesmens.nested.anova import variance_components
from bayesmens.nested.combination import combine
from bayesmens.nested.double_sampling import DoubleSampling
from bayesmens.nested.expansion import expand
from bayesmens.nested.model import NestedSurvey
from bayesmens.nested.planning import allocate
from bayesmens.nested.pooling import pooling_tests, pooling_tests_from_sums
from bayesmens.nested.ratio_rule import ratio_or_regression
from bayesmens.nested.undercount import Undercount

__all__ = [
    "DoubleSampling",
    "NestedSurvey",
    "Undercount",
    "allocate",
    "combine",
    "expand",
    "pooling_tests",
    "pooling_tests_from_sums",
    "ratio_or_regression",
    "variance_components",
]
