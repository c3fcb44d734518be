"""The three-parameter Weibull of one measured stand."""

from bayesmens.stands.diameters.model import DiameterDistribution

__all__ = ["DiameterDistribution"]
