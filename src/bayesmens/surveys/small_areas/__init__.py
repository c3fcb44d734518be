"""Small areas: an interval for every stand or district, from few plots and a known covariate."""

from bayesmens.surveys.small_areas.classical import SmallAreasClassical
from bayesmens.surveys.small_areas.fit import SmallAreasFit
from bayesmens.surveys.small_areas.model import SmallAreas

__all__ = ["SmallAreas", "SmallAreasClassical", "SmallAreasFit"]
