"""Forest inventory: twenty sampling schemes, each with a classical and a Bayesian answer."""

from bayesmens.surveys.design import Design
from bayesmens.surveys.survey import Survey

__all__ = ["Design", "Survey"]
