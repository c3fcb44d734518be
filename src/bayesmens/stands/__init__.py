"""Stand yield by diameter distribution, and the Weibull of one measured stand."""

from bayesmens.stands.diameters import DiameterDistribution
from bayesmens.stands.model import YieldModel
from bayesmens.stands.weibull import recover_weibull

__all__ = ["DiameterDistribution", "YieldModel", "recover_weibull"]
