"""One stand's Weibull: its entry in the registry, and its model file."""

from bayesmens.presentation.family import Family, packaged_example
from bayesmens.stands.diameters.model import DiameterDistribution
from bayesmens.stands.diameters.report import DiameterReport

FAMILY = Family(
    model=DiameterDistribution,
    example=packaged_example(__package__),
    report=DiameterReport,
)
