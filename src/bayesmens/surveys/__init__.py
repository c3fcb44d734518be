"""Forest inventory: twenty sampling schemes, each with a classical and a Bayesian answer."""

from bayesmens.surveys.change import Change, ChangeClassical
from bayesmens.surveys.classical import SurveyClassical
from bayesmens.surveys.design import Design
from bayesmens.surveys.fit import SurveyFit
from bayesmens.surveys.model import Survey
from bayesmens.surveys.small_areas import SmallAreas, SmallAreasClassical, SmallAreasFit

__all__ = [
    "Change",
    "ChangeClassical",
    "Design",
    "SmallAreas",
    "SmallAreasClassical",
    "SmallAreasFit",
    "Survey",
    "SurveyClassical",
    "SurveyFit",
]
