"""Small areas: their entry in the registry, and their model file."""

from bayesmens.presentation.family import Family, packaged_example
from bayesmens.surveys.small_areas.model import SmallAreas
from bayesmens.surveys.small_areas.report import SmallAreasReport

FAMILY = Family(model=SmallAreas, example=packaged_example(__package__), report=SmallAreasReport)
