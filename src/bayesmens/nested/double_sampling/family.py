"""A double sample: its entry in the registry, and its model file."""

from bayesmens.nested.double_sampling.model import DoubleSampling
from bayesmens.nested.double_sampling.report import DoubleSamplingReport
from bayesmens.presentation.family import Family, packaged_example

FAMILY = Family(
    model=DoubleSampling,
    example=packaged_example(__package__),
    report=DoubleSamplingReport,
)
