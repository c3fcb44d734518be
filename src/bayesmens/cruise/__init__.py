"""From a tree list to the tract's total, with the errors of sampling, equation and heights."""

from bayesmens.cruise.breakdown import Breakdown
from bayesmens.cruise.classical import CruiseClassical
from bayesmens.cruise.fit import CruiseFit
from bayesmens.cruise.model import Cruise

__all__ = ["Breakdown", "Cruise", "CruiseClassical", "CruiseFit"]
