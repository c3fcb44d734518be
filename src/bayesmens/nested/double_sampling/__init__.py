"""Double sampling: many trees are measured, and a few of them counted."""

from bayesmens.nested.double_sampling.fit import DoubleSamplingFit
from bayesmens.nested.double_sampling.model import DoubleSampling

__all__ = ["DoubleSampling", "DoubleSamplingFit"]
